"""What a scenario will cost, before it is run."""

import math
import warnings
from dataclasses import dataclass

from detectors.batch import LinkShape
from detectors.facts import Facts, facts_in_turn
from linksim import rare_events
from linksim.execution.chunks import Chunk, ChunkCounter
from linksim.execution.pools import hide_reported_warnings
from linksim.metrics.counts import Counts
from linksim.scenario import Scenario

_TRIAL_SECONDS = 0.03
_LONGEST_TRIAL_SECONDS = 3.0
_LONGEST_TRIAL_POPULATION_SECONDS = 0.5


@dataclass(frozen=True, slots=True)
class RareCost:
    """The seconds on one core that `[rare_events]` takes for a point with too few errors."""

    least: float
    most: float
    measured: bool


@dataclass(frozen=True, slots=True)
class Cost:
    """Of one curve on one link, if every point runs to `max_frames`."""

    label: str
    link: LinkShape
    points: int
    frames: int
    seconds: float
    """On one core."""
    measured: bool
    memory_bytes: int
    facts: Facts
    rare: RareCost | None


def estimate(scenario: Scenario, *, timing: bool) -> list[Cost]:
    """With `timing`, a few frames at each link's middle SNR are tried, unless that is slow or costs money."""
    by_link: dict[LinkShape, list[int]] = {}
    for index, point in enumerate(scenario.points):
        by_link.setdefault(point.link, []).append(index)
    count = ChunkCounter(scenario)
    with warnings.catch_warnings():
        hide_reported_warnings()
        return [
            _cost(count, curve, points, timing=timing)
            for points in by_link.values()
            for curve in range(len(scenario.curves))
        ]


def _cost(count: ChunkCounter, index: int, points: list[int], *, timing: bool) -> Cost:
    scenario, middle = count.scenario, points[(len(points) - 1) // 2]
    curve, point = scenario.curves[index], scenario.points[middle]
    workload, group = curve.detector.workload(point.link), point.frames_per_group
    each = curve.seconds_per_frame(point)
    measured = timing and not workload.remote and each * group < _LONGEST_TRIAL_SECONDS
    if measured:
        trial = group * max(1, int(_TRIAL_SECONDS / each) // group if curve.is_built_in else 4 // group)
        each = count(Chunk(index, middle, 0, trial)).counts.seconds / trial
    frames = curve.stop.max_frames * len(points)
    calls = sum(code.passes if (code := scenario.points[place].code) else 1 for place in points)
    return Cost(
        curve.label_on(point.link),
        point.link,
        len(points),
        frames,
        min(frames * each, len(points) * (curve.stop.max_seconds or math.inf)),
        measured,
        workload.memory_bytes,
        facts_in_turn(curve.detector.describe(point.link, curve.stop.max_frames), calls),
        _rare_cost(count, index, points[-1], each, timing=timing),
    )


def _rare_cost(count: ChunkCounter, index: int, last: int, each: float, *, timing: bool) -> RareCost | None:
    """At the link's highest SNR, where the errors are rarest. `each` is the time of a counted frame."""
    curve, point, settings = (
        count.scenario.curves[index],
        count.scenario.points[last],
        count.scenario.rare_events,
    )
    if settings is None or rare_events.refusal(curve, point):
        return None
    seconds = rare_events.seconds_per_population(curve, point)
    if measured := timing and seconds < _LONGEST_TRIAL_POPULATION_SECONDS:
        # The first may load kernels.
        trials = (count(Chunk(index, last, number, number + 1, is_population=True)) for number in range(2))
        *_, (found,) = (trial.counts.populations for trial in trials)
        seconds, each = found.seconds, found.seconds / found.evaluations
    most = max(seconds, settings.max_evaluations * each)
    return RareCost(min(most, seconds * rare_events.expected_populations(Counts(), settings)), most, measured)
