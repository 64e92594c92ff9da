"""The work that a worker does: transmission → receiver → metrics → counts, a block of frames at a time."""

import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise

from detectors.base import machine
from detectors.base.arrays import Array
from detectors.base.errors import BudgetExhaustedError, DetectorError, InputError
from linksim import rare_events
from linksim.link.frames import FrameSource
from linksim.link.points import Point
from linksim.metrics.counts import Counts
from linksim.metrics.measurement import Measurement
from linksim.scenario import Scenario
from linksim.scenario.curves import Curve

_WARM_UP_SECONDS = 0.5


@dataclass(frozen=True, slots=True)
class Chunk:
    """Frames `start` to `stop` of one point, for one curve. Both are given by their place in the scenario."""

    curve: int
    point: int
    start: int
    stop: int
    threads: int = 1
    is_population: bool = False
    """Then it is the population of rare events with the number `start`."""


@dataclass(frozen=True, slots=True)
class Outcome:
    counts: Counts
    per_frame: dict[str, Array] | None
    patterns: dict[str, bytes]
    """The packed bit errors of each frame, and of each codeword."""


class ChunkCounter:
    """Computes the chunks of one scenario. Each worker has one."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._warm: set[object] = set()

    def __call__(self, chunk: Chunk) -> Outcome:
        curve, point = self.scenario.curves[chunk.curve], self.scenario.points[chunk.point]
        if chunk.is_population:
            with machine.limit_threads(chunk.threads), _blame(curve, point):
                found = rare_events.population(curve, point, self.scenario.seed, chunk.start)
            return Outcome(
                Counts(populations=(replace(found, seconds=found.seconds * chunk.threads),)), None, {}
            )
        workload, kind = curve.detector.workload(point.link), (chunk.curve, point.link)
        source = FrameSource(point, self.scenario.seed)
        step = source.batch_frames(whole_grids=bool(curve.receiver.stages))
        cuts = [] if workload.batch_frames else range((chunk.start // step + 1) * step, chunk.stop, step)
        with machine.limit_threads(chunk.threads):
            if curve.is_built_in and kind not in self._warm:
                self._warm.add(kind)
                if not workload.remote and workload.seconds_per_frame < 1:
                    # Loading and compiling kernels must not count as the detector's time, or the chunk's.
                    group = point.frames_per_group
                    decode = group * curve.seconds_per_frame(point) < _WARM_UP_SECONDS
                    self._count(
                        curve, source, [chunk.start, chunk.start + (group if decode else 1)], 1, decode=decode
                    )
            return self._count(curve, source, [chunk.start, *cuts, chunk.stop], chunk.threads)

    def _count(
        self, curve: Curve, source: FrameSource, cuts: list[int], threads: int, *, decode: bool = True
    ) -> Outcome:
        measurement = Measurement(source.point, self.scenario.metrics, cuts[0], curve.detector)
        began, detector_seconds = time.perf_counter(), 0.0
        for start, stop in pairwise(cuts):
            sent = source.frames(start, stop)
            with _blame(curve, source.point):
                received = curve.receiver.receive(sent.signal, decode=decode)
            measurement.add(sent, received)
            detector_seconds += received.detector_seconds
        counts = measurement.counts(detector_seconds * threads, (time.perf_counter() - began) * threads)
        return Outcome(counts, measurement.per_frame(), measurement.patterns())


@contextmanager
def _blame(curve: Curve, point: Point) -> Iterator[None]:
    """Name the curve and the point in whatever a receiver raises."""
    place = f'curve "{curve.label}" at {point}'
    try:
        yield
    except (InputError, BudgetExhaustedError) as error:
        raise type(error)(f"{place}: {error}") from error
    except (Exception, SystemExit) as error:  # A user's sampler may call sys.exit.
        cause = error.__cause__ if isinstance(error, DetectorError) else error
        what = str(error) if isinstance(error, DetectorError) else f"{type(error).__name__}: {error}"
        # The command line shows no traceback, so its last line goes in the text.
        for frame in traceback.extract_tb(cause.__traceback__)[-1:] if cause else []:
            what += f" (in {frame.name}, line {frame.lineno})"
        raise DetectorError(f"{place}: {what}") from error
