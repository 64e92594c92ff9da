"""Subset simulation: leading a population through ever lower levels of a score.

Each level keeps the frames of the lowest scores, copies them, and moves the copies about below that level.
The product of the shares kept estimates the level's probability. The frames left behind sample the shell
between two levels, so together the shells give the mean of any chance of failing that follows from the score.

Raising that chance to a growing power instead jumps past the frames between the ordinary and the failing
ones, and its estimates of QAOA's misses scatter far more.
"""

import math
from collections.abc import Callable

import numpy as np

from detectors.base.arrays import Array, RealArray
from linksim.rare_events.frames import FrameSpace, Score, Walkers

_KEPT, _ACCEPTED, _ROUNDS = 0.25, 0.4, 2
# Each frame's step is up to this factor from the tuned one, for frames unlike the others.
_STEP_SPREAD = 2.0
# A level is the last if its frames fail this often, or if all below it adds at most this share.
_OFTEN, _REMAINDER = 0.25, 0.2


class Descent:
    """Estimates the mean of `failure(score)`, a chance that never rises with the score."""

    def __init__(
        self,
        space: FrameSpace,
        score: Score,
        failure: Callable[[RealArray], RealArray],
        size: int,
        rng: np.random.Generator,
    ) -> None:
        self._space, self._score, self._failure, self._rng = space, score, failure, rng
        self._steps = dict.fromkeys(space.parts, 0.7)
        self.evaluations = 0
        self._walkers = space.draw(size)
        self._scores = self._scored(self._walkers)
        self.found = 0.0
        """The mean over the shells so far."""
        self._failing = self._walkers.take(np.arange(0))
        self.left = 1.0
        """The probability of the level reached, which is the most that `found` can lack. 0 at the end."""
        self.correlations: list[float] = []
        """At each level, of the scores before and after the moves."""

    def descend(self) -> None:
        """Go down one level."""
        scores, size = self._scores, len(self._scores)
        # Keeping what is strictly below the next score avoids a bias, with repeated frames too.
        level = float(np.partition(scores, int(_KEPT * size))[int(_KEPT * size)])
        if level == scores.min():
            level = math.nextafter(level, math.inf)
        is_last = self._failure(np.array(level)) >= _OFTEN or self.left * _KEPT <= _REMAINDER * self.found
        is_kept = (scores < level) & (not is_last)
        self._collect(self.left / size * self._failure(scores) * ~is_kept)
        self.left *= np.count_nonzero(is_kept) / size
        if not is_last:
            chosen = _resampled(is_kept, size, self._rng)
            self._walkers, self._scores = self._walkers.take(chosen), scores[chosen]
            self._mix(level)
            self.correlations.append(_correlation(scores[chosen], self._scores))

    def failures(self, count: int) -> Walkers:
        """Frames drawn from all shells in proportion to their chance of failing."""
        return self._failing.take(self._rng.permutation(len(self._failing))[:count])

    def _collect(self, weights: RealArray) -> None:
        if total := float(weights.sum()):
            earlier = np.full(len(self._failing), self.found / len(weights))
            chosen = _resampled(np.concatenate([earlier, weights]), len(weights), self._rng)
            self._failing = self._failing.joined(self._walkers).take(chosen)
            self.found += total

    def _mix(self, level: float) -> None:
        self._move(self._space.with_other_symbol(self._walkers), level)
        for _ in range(_ROUNDS * 2 // len(self._steps)):
            for part, step in self._steps.items():
                steps = np.minimum(1.0, step * _STEP_SPREAD ** self._rng.uniform(-1, 1, len(self._scores)))
                accepted = self._move(self._space.stepped(self._walkers, part, steps), level)
                self._steps[part] = min(_STEP_SPREAD, step * math.exp(1.5 * (accepted - _ACCEPTED)))

    def _move(self, proposal: Walkers, level: float) -> float:
        """Returns the share of the frames that took the step."""
        scores = self._scored(proposal)
        accepted = scores < level
        self._walkers.replace(accepted, proposal)
        self._scores = np.where(accepted, scores, self._scores)
        return np.count_nonzero(accepted) / len(accepted)

    def _scored(self, walkers: Walkers) -> RealArray:
        self.evaluations += len(walkers)
        return self._score(self._space.transmission(walkers))


def _resampled(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Systematically, which adds the least variance."""
    totals = weights.cumsum(dtype=np.float64)
    marks = (rng.random() + np.arange(count)) / count * totals[-1]
    chosen: Array = np.searchsorted(totals, marks, "right").clip(max=np.flatnonzero(weights)[-1])
    return chosen


def _correlation(first: RealArray, second: RealArray) -> float:
    first, second = first - first.mean(), second - second.mean()
    spread = math.sqrt((first @ first) * (second @ second))
    return float(first @ second / spread) if spread else 1.0
