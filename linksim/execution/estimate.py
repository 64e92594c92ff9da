"""What a scenario will cost, before it is run."""

import warnings
from dataclasses import dataclass

from detectors.batch import LinkShape
from detectors.facts import Facts, facts_in_turn
from linksim.execution.chunks import Chunk, ChunkCounter
from linksim.execution.pools import hide_reported_warnings
from linksim.scenario import Scenario

_TRIAL_SECONDS = 0.03
_LONGEST_TRIAL_SECONDS = 3.0


@dataclass(frozen=True, slots=True)
class Estimate:
    """For one curve on one link, if every point runs to `max_frames`."""

    label: str
    link: LinkShape
    frames: int
    seconds: float
    """On one core."""
    measured: bool
    memory_bytes: int
    facts: Facts


def estimate(scenario: Scenario, *, timing: bool) -> list[Estimate]:
    """With `timing`, a few frames at each link's middle SNR are tried, unless that is slow or costs money."""
    by_link: dict[LinkShape, list[int]] = {}
    for index, point in enumerate(scenario.points):
        by_link.setdefault(point.link, []).append(index)
    count, estimates = ChunkCounter(scenario), []
    for link, points in by_link.items():
        middle = points[(len(points) - 1) // 2]
        group = scenario.points[middle].frames_per_group
        calls = sum(code.passes if (code := scenario.points[index].code) else 1 for index in points)
        for index, curve in enumerate(scenario.curves):
            workload = curve.detector.workload(link)
            each = curve.seconds_per_frame(scenario.points[middle])
            measured = timing and not workload.remote and each * group < _LONGEST_TRIAL_SECONDS
            if measured:
                trial = group * max(
                    1, int(_TRIAL_SECONDS / each) // group if curve.is_built_in else 4 // group
                )
                with warnings.catch_warnings():
                    hide_reported_warnings()
                    each = count(Chunk(index, middle, 0, trial)).counts.seconds / trial
            frames = curve.stop.max_frames * len(points)
            seconds = min(frames * each, len(points) * (curve.stop.max_seconds or float("inf")))
            facts = facts_in_turn(curve.detector.describe(link, curve.stop.max_frames), calls)
            estimates.append(
                Estimate(curve.label_on(link), link, frames, seconds, measured, workload.memory_bytes, facts)
            )
    return estimates
