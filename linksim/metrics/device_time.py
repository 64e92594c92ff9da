"""How often a circuit's shots miss the ML vector, and what they would cost on a device."""

import math
from collections.abc import Container

import numpy as np

from detectors.base.arrays import Array, RealArray
from detectors.facts import Fact
from linksim.metrics.contract import Distribution, Mean, Metric, Observation, Role, Setting
from linksim.metrics.counts import Counts
from linksim.metrics.statistics import Estimate, chance_of, from_populations, median_of

_CERTAINTY = 0.99
# The median is given only if one standard error less of each frame's `p_ml` would raise it by less than this.
_ROUGHNESS = 1.25
_INCLUDES = "It includes gates, readout and the repetition delay, but no reset, queue or classical work."


def is_noisy(stats: Container[str]) -> bool:
    """Whether `p_ml` among these statistics is an estimate. Earlier releases gave it no error."""
    return "p_ml_error" in stats or "relative_cost_error" in stats


def _log_miss(p_ml: RealArray) -> RealArray:
    """The logarithm of the chance that one shot is not the ML vector. Rounding hides chances below 1e-7."""
    logs: RealArray = np.log1p(-np.clip(p_ml, 0, 1 - 1e-7))
    return logs


def chance_of_miss(shots: int, p_ml: RealArray) -> RealArray:
    chances: RealArray = np.exp(shots * _log_miss(p_ml))
    return chances


class MissRate(Mean):
    name, heading, label = "miss_rate", "Miss rate", "Chance that no shot is ML"
    description = (
        "The mean of (1 − `p_ml`)^`shots`, where `p_ml` is exact: how often no shot is the ML vector."
    )
    scale, role, has_interval_columns = "log", "link", True

    def measure(self, seen: Observation) -> Array | None:
        if seen.shots is None or "p_ml" not in seen.stats or is_noisy(seen.stats):
            return None
        return chance_of_miss(seen.shots, seen.stats["p_ml"])

    def estimate(self, counts: Counts) -> Estimate | None:
        moments = counts.stats.get(self.name)
        # The frames that an earlier release computed lack it.
        is_whole = moments and moments.count == counts.frames
        counted = chance_of(moments, counts.draws) if moments and is_whole else None
        if counted and counted.is_measured:
            return counted
        return from_populations(counts.populations, self.name) or counted


class DeviceTime(Metric):
    """What the detector says that its circuits take on its `device`."""

    scale = "log"
    role: Role = "time"

    def __init__(self, name: str, fact: Fact, label: str, meaning: str) -> None:
        self.name, self._fact, self.label = name, fact, label
        self.heading, self.description = (
            label.removesuffix(" (s)"),
            f"With a `device`, {meaning}. {_INCLUDES}",
        )

    def estimate(self, counts: Counts) -> None:
        return None

    def reported(self, counts: Counts, setting: Setting) -> Estimate | None:
        seconds = setting.facts.get(self._fact)
        return Estimate.exactly(seconds) if isinstance(seconds, int | float) else None


class TimeToSolution(Distribution):
    """It accumulates shots, so that the counts do not depend on a device's durations."""

    name, heading, label = "tts_99", "Time to solution", "Time to find ML with 99% certainty (s)"
    description = (
        "With a `device`, the median over frames of the seconds of shots that find the ML vector with 99% "
        f"certainty. {_INCLUDES} It is empty if the trajectories leave the frames' `p_ml` too rough."
    )
    scale, role, has_interval_columns = "log", "time", True

    def measure(self, seen: Observation) -> dict[str, Array]:
        stats = seen.stats
        if not seen.has_device or "p_ml" not in stats:
            return {}
        p_ml = stats["p_ml"]
        lower = p_ml - np.nan_to_num(stats.get("p_ml_error", 0.0), nan=1.0)
        return {self.name: _shots_needed(p_ml), f"{self.name}_cautious": _shots_needed(lower)}

    def estimate(self, counts: Counts) -> Estimate | None:
        """In shots."""
        needed, cautious = (counts.histograms.get(name) for name in (self.name, f"{self.name}_cautious"))
        if needed is None or cautious is None or needed.count < counts.frames:
            return None
        found, slower = median_of(needed, counts.draws), median_of(cautious, counts.draws)
        if not (math.isfinite(slower.high) and slower.value <= _ROUGHNESS * found.value):
            return None
        return found

    def reported(self, counts: Counts, setting: Setting) -> Estimate | None:
        shots, shot = self.estimate(counts), SHOT_SECONDS.reported(counts, setting)
        return shots.times(shot.value) if shots and shot else None


def _shots_needed(p_ml: RealArray) -> RealArray:
    with np.errstate(divide="ignore"):
        shots: RealArray = np.maximum(1.0, -math.log(1 - _CERTAINTY) / np.abs(_log_miss(p_ml)))
    return shots


MISS_RATE, TIME_TO_SOLUTION = MissRate(), TimeToSolution()
SHOT_SECONDS = DeviceTime("shot_seconds", Fact.SHOT_SECONDS, "Time of a shot (s)", "the seconds of one shot")
_FRAME_SECONDS = DeviceTime(
    "device_seconds_per_frame",
    Fact.FRAME_SECONDS,
    "Device time for a frame (s)",
    "the seconds of all shots of all circuits of a frame",
)
METRICS = (MISS_RATE, SHOT_SECONDS, _FRAME_SECONDS, TIME_TO_SOLUTION)
