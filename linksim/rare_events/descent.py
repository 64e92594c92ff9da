"""Leading a population through ever rarer levels of a score.

At each level the frames are weighed, resampled and moved by Metropolis steps. The product of the levels' mean
weights estimates the probability of the last.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from detectors.base.arrays import RealArray
from linksim.rare_events.frames import FrameSpace, Score, Walkers

_ACCEPTED = 0.4
# Each frame's step is up to this factor from the tuned one, for frames unlike the others.
_STEP_SPREAD = 2.0


class Descent(ABC):
    rounds: int
    """Of moves at each level. A round moves the channel and the noise."""

    def __init__(self, space: FrameSpace, score: Score, size: int, rng: np.random.Generator) -> None:
        self._space, self._score, self._rng = space, score, rng
        self._steps = dict.fromkeys(space.parts, 0.7)
        self.evaluations = 0
        self.walkers = space.draw(size)
        self.scores = self._scored(self.walkers)
        self.probability = 1.0
        """Of the level reached, so also an upper limit on that of the last."""
        self.weights: RealArray | None = None
        """At the last level, each frame's part of the probability."""
        self.correlations: list[float] = []
        """At each level, of the scores before and after the moves."""

    @abstractmethod
    def _advance(self) -> tuple[RealArray, bool]:
        """Choose the next level. Returns the frames' weights, and whether it is the last."""

    @abstractmethod
    def _accepts(self, proposed: RealArray) -> RealArray:
        """The Metropolis rule of the level, for moves to these scores."""

    def descend(self) -> None:
        """Go down one level."""
        weights, is_last = self._advance()
        size, total = len(weights), float(weights.sum())
        if is_last or not total:
            self.weights = self.probability * weights / size
        self.probability *= total / size
        if self.weights is not None:
            return
        marks = (self._rng.random() + np.arange(size)) * (total / size)
        chosen = np.searchsorted(weights.cumsum(), marks, "right").clip(max=np.flatnonzero(weights)[-1])
        self.walkers, self.scores = self.walkers.take(chosen), self.scores[chosen]
        before = self.scores
        self._move(self._space.with_other_symbol(self.walkers))
        for _ in range(self.rounds * 2 // len(self._steps)):
            for part, step in self._steps.items():
                steps = np.minimum(1.0, step * _STEP_SPREAD ** self._rng.uniform(-1, 1, size))
                accepted = self._move(self._space.stepped(self.walkers, part, steps))
                self._steps[part] = min(_STEP_SPREAD, step * math.exp(1.5 * (accepted - _ACCEPTED)))
        self.correlations.append(_correlation(before, self.scores))

    def _move(self, proposal: Walkers) -> float:
        """Returns the share that was accepted."""
        scores = self._scored(proposal)
        accepted = self._accepts(scores)
        self.walkers.replace(accepted, proposal)
        self.scores = np.where(accepted, scores, self.scores)
        return np.count_nonzero(accepted) / len(accepted)

    def _scored(self, walkers: Walkers) -> RealArray:
        self.evaluations += len(walkers)
        return self._score(self._space.transmission(walkers))


class MarginDescent(Descent):
    """Subset simulation. Each level keeps the frames of the lowest margins, until those are zero or less."""

    rounds, _KEPT = 2, 0.25
    _level = math.inf

    def _advance(self) -> tuple[RealArray, bool]:
        # Keeping what is strictly below the next score avoids a bias, with repeated frames too.
        place = int(self._KEPT * len(self.scores))
        self._level = float(np.partition(self.scores, place)[place])
        if self._level <= 0:
            return (self.scores <= 0).astype(np.float64), True
        if self._level == self.scores.min():
            self._level = math.nextafter(self._level, math.inf)
        return (self.scores < self._level).astype(np.float64), False

    def _accepts(self, proposed: RealArray) -> RealArray:
        return proposed < self._level


class MissDescent(Descent):
    """Tempering. The score is log(1 − `p_ml`), and the weight the chance of a miss in ever more shots."""

    rounds, _EFFECTIVE = 2, 0.5

    def __init__(
        self, space: FrameSpace, score: Score, size: int, rng: np.random.Generator, shots: int
    ) -> None:
        super().__init__(space, score, size, rng)
        self._shots, self._taken = shots, 0.0

    def _advance(self) -> tuple[RealArray, bool]:
        relative = self.scores - self.scores.max()

        def is_gentle(shots: float) -> bool:
            weights = np.exp(shots * relative)
            return bool(weights.sum() ** 2 >= self._EFFECTIVE * len(weights) * (weights @ weights))

        left = self._shots - self._taken
        if is_gentle(left):
            return np.exp(left * self.scores), True
        gentle, harsh = math.log(1e-3), math.log(left)
        for _ in range(12):
            middle = (gentle + harsh) / 2
            gentle, harsh = (middle, harsh) if is_gentle(math.exp(middle)) else (gentle, middle)
        self._taken += math.exp(gentle)
        return np.exp(math.exp(gentle) * self.scores), False

    def _accepts(self, proposed: RealArray) -> RealArray:
        return self._taken * (self.scores - proposed) < self._rng.standard_exponential(len(proposed))


def _correlation(first: RealArray, second: RealArray) -> float:
    first, second = first - first.mean(), second - second.mean()
    spread = math.sqrt((first @ first) * (second @ second))
    return float(first @ second / spread) if spread else 1.0
