"""The work that a worker does: make some frames, detect them, count the errors, and drop them."""

import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from detectors.base import machine
from detectors.base.arrays import Array, BitArray
from detectors.base.errors import BudgetExhaustedError, DetectorError, InputError
from detectors.base.jit import kernel
from linksim.execution.metrics import frame_stats
from linksim.link.frames import FrameSource
from linksim.link.points import Point
from linksim.receiver.passes import receive
from linksim.results import patterns
from linksim.results.counts import Counts, Moments, Tally
from linksim.scenario import Scenario
from linksim.scenario.curves import Curve


@dataclass(frozen=True, slots=True)
class Chunk:
    """Frames `start` to `stop` of one point, for one curve. Both are given by their place in the scenario."""

    curve: int
    point: int
    start: int
    stop: int
    threads: int = 1


@dataclass(frozen=True, slots=True)
class Outcome:
    counts: Counts
    per_frame: dict[str, Array] | None = None
    patterns: dict[str, bytes] = field(default_factory=dict)
    """The packed bit errors of each of the "frames", and on a coded link of each of the "blocks"."""


@dataclass(frozen=True, slots=True)
class _Batch:
    counts: Counts
    """Without tallies, which cost less when made once for the whole chunk."""
    stats: dict[str, Array]
    errors: dict[str, Array]
    """In each frame: "bits", "symbols" and "bits@k". In each codeword after pass k: "blocks@k"."""


class ChunkCounter:
    """Computes the chunks of one scenario. Each worker has one."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._warm: set[object] = set()

    def __call__(self, chunk: Chunk) -> Outcome:
        curve, point = self.scenario.curves[chunk.curve], self.scenario.points[chunk.point]
        source = FrameSource(point, self.scenario.seed)
        seed, workload = source.detector_seed, curve.detector.workload(point.link)
        step = chunk.stop - chunk.start if workload.batch_frames else source.block_frames
        cuts = [] if workload.batch_frames else range((chunk.start // step + 1) * step, chunk.stop, step)
        counts, errors, figures = Counts(), [], []
        with machine.limit_threads(chunk.threads):
            kind = (chunk.curve, point.link)
            if curve.is_built_in and kind not in self._warm:
                self._warm.add(kind)
                if not workload.remote and workload.seconds_per_frame < 1:
                    # Loading and compiling kernels must not count as the detector's time.
                    self._count(curve, source, seed, chunk.start, chunk.start + 1, decode=False)
            for start, stop in zip([chunk.start, *cuts], [*cuts, chunk.stop], strict=True):
                batch = self._count(curve, source, seed, start, stop)
                counts += batch.counts
                errors.append({name: values.astype(np.uint16) for name, values in batch.errors.items()})
                if self.scenario.metrics.per_frame:
                    figures.append({**batch.stats, "bit_errors": batch.errors["bits"]})
        wrong = _joined(errors)
        tallies, units = _uncoded_tallies(wrong, point, chunk.start), {"frames": wrong["bits"]}
        if point.code:
            tallies |= _coded_tallies(wrong, point, counts.frames)
            units["blocks"] = wrong[f"blocks@{point.code.passes}"]
        seconds, detector_seconds = counts.seconds * chunk.threads, counts.detector_seconds * chunk.threads
        return Outcome(
            replace(counts, tallies=tallies, seconds=seconds, detector_seconds=detector_seconds),
            _joined(figures) if figures else None,
            {unit: patterns.pack(values) for unit, values in units.items()},
        )

    def _count(
        self, curve: Curve, source: FrameSource, seed: int, start: int, stop: int, *, decode: bool = True
    ) -> _Batch:
        began, point = time.perf_counter(), source.point
        frames, symbols = source.frames(start, stop), point.link.constellation
        detection_began = time.perf_counter()
        with _blame(curve, point):
            detection = curve.detector.detect(
                frames.y, frames.h, frames.noise_var, symbols.name, seed, first_frame=start
            )
        detector_seconds = time.perf_counter() - detection_began
        bits, wrong_symbols = _errors(detection.bits, frames.bits, symbols.bits_per_symbol)
        errors = {"bits": bits, "symbols": wrong_symbols}
        for shots, decided in detection.bits_by_shots.items():
            errors[f"bits@{shots}"] = errors_by_row(decided, frames.bits)
        if point.code and decode:
            assert detection.llr is not None
            with _blame(curve, point):
                reception = receive(source, curve.detector, frames, start, detection.llr)
            detector_seconds += reception.detector_seconds
            for number, decided in enumerate(reception.decided, 1):
                errors[f"blocks@{number}"] = errors_by_row(decided, reception.info)
        stats = frame_stats(frames, detection, symbols, self.scenario.metrics)
        moments = {name: Moments.of(values) for name, values in stats.items()}
        counts = Counts(stop - start, {}, moments, detector_seconds, time.perf_counter() - began)
        return _Batch(counts, stats, errors)


def _joined(parts: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _uncoded_tallies(errors: dict[str, Array], point: Point, start: int) -> dict[str, Tally]:
    link, per_draw = point.link, point.frames_per_draw
    tallies = {
        "bits": Tally.of(errors["bits"], link.spins, start, per_draw),
        "frames": Tally.of(errors["bits"] > 0, 1, start, per_draw),
        "symbols": Tally.of(errors["symbols"], link.tx, start, per_draw),
    }
    by_shots = (name for name in errors if name.startswith("bits@"))
    return tallies | {name: Tally.of(errors[name], link.spins, start, per_draw) for name in by_shots}


def _coded_tallies(errors: dict[str, Array], point: Point, frames: int) -> dict[str, Tally]:
    assert point.code is not None
    last = errors[f"blocks@{point.code.passes}"]
    per_group = len(last) * point.frames_per_group // frames
    passes = (name for name in errors if name.startswith("blocks@") and point.code.passes > 1)
    return {
        "coded_bits": Tally.of(last, point.code.k, 0, per_group),
        "blocks": Tally.of(last > 0, 1, 0, per_group),
        **{name: Tally.of(errors[name] > 0, 1, 0, per_group) for name in passes},
    }


def errors_by_row(decided: BitArray, sent: BitArray) -> Array:
    return _errors(decided, sent, 1)[0]


def _errors(decided: BitArray, sent: BitArray, bits_per_symbol: int) -> tuple[Array, Array]:
    """The wrong bits and the wrong symbols in each row."""
    bits, symbols = np.empty((2, len(sent)), np.int64)
    _count_differences(
        np.ascontiguousarray(decided), np.ascontiguousarray(sent), bits_per_symbol, bits, symbols
    )
    return bits, symbols


@kernel
def _count_differences(decided: BitArray, sent: BitArray, width: int, bits: Array, symbols: Array) -> None:
    for row in range(len(sent)):
        wrong_bits = wrong_symbols = before = 0
        left = width
        for bit in range(sent.shape[1]):
            wrong_bits += decided[row, bit] != sent[row, bit]
            left -= 1
            if left == 0:
                wrong_symbols += wrong_bits != before
                left, before = width, wrong_bits
        bits[row], symbols[row] = wrong_bits, wrong_symbols


@contextmanager
def _blame(curve: Curve, point: Point) -> Iterator[None]:
    """Name the curve and the point in whatever a detector raises."""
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
