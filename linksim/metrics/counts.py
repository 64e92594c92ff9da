"""What is counted over a stretch of frames. Stretches add up, so merging and resuming are one operation."""

import json
import math
import operator
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from pydantic import TypeAdapter

from detectors.base.arrays import Array

Value = TypeVar("Value")
_BINS_PER_OCTAVE, _LAST_BIN = 32, 32 * 200


@dataclass(frozen=True, slots=True)
class Tally:
    """Errors among trials in independent groups, such as the bits of a frame or of a channel draw."""

    group_size: int
    groups: int = 0
    """Complete ones. The next three fields are sums over them."""
    groups_hit: int = 0
    group_errors: int = 0
    squared_errors: int = 0
    partial: tuple[tuple[int, int, int], ...] = ()
    """(number, trials, errors) of each group that the stretch cuts through."""

    @staticmethod
    def of(errors: Array, trials_each: int, first: int, per_group: int) -> "Tally":
        """From the errors of frames or codewords `first`, `first + 1`, …, with `per_group` to a group."""
        head = min(len(errors), -first % per_group)
        tail = head + (len(errors) - head) // per_group * per_group
        whole = errors[head:tail].astype(np.int64, copy=False)
        if per_group > 1:
            whole = whole.reshape(-1, per_group).sum(axis=1)
        partial = tuple(
            ((first + start) // per_group, (stop - start) * trials_each, int(errors[start:stop].sum()))
            for start, stop in ((0, head), (tail, len(errors)))
            if stop > start
        )
        sums = int(np.count_nonzero(whole)), int(whole.sum()), int(whole @ whole)
        return Tally(trials_each * per_group, len(whole), *sums, partial)

    def __add__(self, other: "Tally") -> "Tally":
        cut: dict[int, tuple[int, int]] = {}
        for number, trials, errors in (*self.partial, *other.partial):
            before = cut.get(number, (0, 0))
            cut[number] = before[0] + trials, before[1] + errors
        closed = [errors for trials, errors in cut.values() if trials == self.group_size]
        return Tally(
            self.group_size,
            self.groups + other.groups + len(closed),
            self.groups_hit + other.groups_hit + sum(errors > 0 for errors in closed),
            self.group_errors + other.group_errors + sum(closed),
            self.squared_errors + other.squared_errors + sum(errors**2 for errors in closed),
            tuple((number, *cut[number]) for number in sorted(cut) if cut[number][0] < self.group_size),
        )

    @property
    def trials(self) -> int:
        return self.groups * self.group_size + sum(trials for _, trials, _ in self.partial)

    @property
    def errors(self) -> int:
        return self.group_errors + sum(errors for _, _, errors in self.partial)

    @property
    def rate(self) -> float:
        return self.errors / self.trials

    @property
    def all_groups(self) -> int:
        return self.groups + len(self.partial)

    @property
    def all_groups_hit(self) -> int:
        return self.groups_hit + sum(errors > 0 for _, _, errors in self.partial)


@dataclass(frozen=True, slots=True)
class Moments:
    """The mean and spread of a figure that each frame has."""

    count: int
    mean: float
    squared_deviations: float

    @staticmethod
    def of(values: Array) -> "Moments":
        numbers = np.asarray(values, np.float64)
        mean = float(numbers.mean())
        return Moments(len(numbers), mean, float(np.square(numbers - mean).sum()))

    def __add__(self, other: "Moments") -> "Moments":
        count, shift = self.count + other.count, other.mean - self.mean
        between = shift * shift * self.count * other.count / count
        spread = self.squared_deviations + other.squared_deviations + between
        return Moments(count, self.mean + shift * other.count / count, spread)

    @property
    def variance(self) -> float | None:
        return self.squared_deviations / (self.count - 1) if self.count > 1 else None


@dataclass(frozen=True, slots=True)
class Histogram:
    """Of a positive figure that each frame has, in bins that are 2% wide."""

    bins: dict[int, int]

    @staticmethod
    def of(values: Array) -> "Histogram":
        places = np.round(np.log2(values) * _BINS_PER_OCTAVE).clip(-_LAST_BIN, _LAST_BIN).astype(np.int64)
        bins, frames = np.unique(places, return_counts=True)
        return Histogram(dict(zip(bins.tolist(), frames.tolist(), strict=True)))

    def __add__(self, other: "Histogram") -> "Histogram":
        return Histogram(dict(sorted((Counter(self.bins) + Counter(other.bins)).items())))

    @property
    def count(self) -> int:
        return sum(self.bins.values())

    def quantile(self, share: float) -> float:
        """The least value that this share of the frames does not exceed."""
        places, frames = np.array(sorted(self.bins.items())).T
        place = int(places[np.searchsorted(frames.cumsum(), share * frames.sum())])
        return math.inf if place == _LAST_BIN else float(2 ** (place / _BINS_PER_OCTAVE))


@dataclass(frozen=True, slots=True)
class Population:
    """What one population of frames found by sequential Monte Carlo. Populations are independent."""

    rates: dict[str, float]
    """An unbiased estimate for each metric that it serves, by name."""
    neglected: float
    """What the rates may lack at most, because a way of failing was too rare to follow to its end."""
    correlation: float
    """Of the frames' scores before and after a level's moves. Near 1, the moves do not mix."""
    evaluations: int
    seconds: float

    def to_json(self) -> str:
        return json.dumps(_fields_of(self))

    @staticmethod
    def from_json(text: str) -> "Population":
        """Raises `ValueError` if the text is damaged."""
        return _POPULATION.validate_json(text)

    def __post_init__(self) -> None:
        figures = (*self.rates.values(), self.neglected, self.evaluations, self.seconds)
        if "ber" not in self.rates or not all(0 <= figure < math.inf for figure in figures):
            raise ValueError("the population's figures are impossible")


@dataclass(frozen=True, slots=True)
class Counts:
    """All that is kept of a stretch of frames."""

    frames: int = 0
    tallies: dict[str, Tally] = field(default_factory=dict)
    """Of each `ErrorRate`, by its `tally`."""
    stats: dict[str, Moments] = field(default_factory=dict)
    """Of each `Mean`, by its name."""
    detector_seconds: float = 0.0
    """Time in the detector, times the threads it had."""
    seconds: float = 0.0
    """The same with making and counting the frames."""
    histograms: dict[str, Histogram] = field(default_factory=dict)
    """Of each `Distribution`."""
    populations: tuple[Population, ...] = ()
    """In order. A series' total has them if its errors were too rare to count."""

    def __add__(self, other: "Counts") -> "Counts":
        tallies = _merged(self.tallies, other.tallies)
        if self.frames and other.frames:
            # An older store lacks some tallies, and errors in a part of the frames would pass for the total.
            tallies = {name: tallies[name] for name in self.tallies if name in other.tallies}
        return Counts(
            self.frames + other.frames,
            tallies,
            _merged(self.stats, other.stats),
            self.detector_seconds + other.detector_seconds,
            self.seconds + other.seconds,
            _merged(self.histograms, other.histograms),
            self.populations + other.populations,
        )

    @property
    def draws(self) -> int:
        """The independent channel draws among the frames."""
        return self.tallies["frames"].all_groups

    @property
    def deciding(self) -> tuple[Tally, Tally]:
        """The bit and frame errors that stopping rules look at: after the decoder, if there is one."""
        if "blocks" in self.tallies:
            return self.tallies["coded_bits"], self.tallies["blocks"]
        return self.tallies["bits"], self.tallies["frames"]

    def to_json(self) -> str:
        stored = {name: value for name, value in _fields_of(self).items() if value or name not in _OPTIONAL}
        return json.dumps(stored, separators=(",", ":"), default=_fields_of)

    @staticmethod
    def from_json(text: str) -> "Counts":
        return _COUNTS.validate_python(json.loads(text))


_COUNTS, _POPULATION = TypeAdapter(Counts), TypeAdapter(Population)
_OPTIONAL = ("histograms", "populations")


def _fields_of(value: Any) -> dict[str, Any]:
    """`dataclasses.asdict` copies deeply, which takes as long as detecting a small chunk."""
    return {name: getattr(value, name) for name in value.__slots__}


def _merged(first: Mapping[str, Value], second: Mapping[str, Value]) -> dict[str, Value]:
    both = {name: operator.add(first[name], second[name]) for name in first.keys() & second.keys()}
    return {**first, **second, **both}
