"""The lowest cost of small Ising problems, and the strings that have it, by trying every string.

The costs form a matrix, with a row for each value of the upper spins and a column for each value of the lower
ones. It is the product of two thin matrices, and is formed a few rows at a time.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from detectors.base.arrays import Array, RealArray, WordArray
from detectors.ising import IsingBatch

_MOST_TIES = 16
_TIED = 1e-14  # of the sum of all terms' sizes, as in the simulator's `p_ml`
_BLOCK = 1 << 15


@lru_cache(maxsize=8)
def _all_strings(spins: int) -> RealArray:
    return 1.0 - 2.0 * (np.arange(1 << spins)[:, None] >> np.arange(spins) & 1)


class _CostMatrix:
    def __init__(self, couplings: RealArray, fields: RealArray) -> None:
        self.lower_spins = cut = len(fields) // 2
        lower, upper = _all_strings(cut), _all_strings(len(fields) - cut)
        own_lower = ((lower @ couplings[:cut, :cut] / 2 + fields[:cut]) * lower).sum(axis=1)
        own_upper = ((upper @ couplings[cut:, cut:] / 2 + fields[cut:]) * upper).sum(axis=1)
        self._left = np.column_stack([upper @ couplings[cut:, :cut], own_upper, np.ones(len(upper))])
        self._right = np.vstack([lower.T, np.ones(len(lower)), own_lower])
        self.lowest_by_row = np.concatenate([rows.min(axis=1) for rows in self.blocks(np.arange(len(upper)))])

    def blocks(self, rows: Array) -> Iterator[RealArray]:
        size = max(1, _BLOCK >> self.lower_spins)
        return (self._left[rows[first : first + size]] @ self._right for first in range(0, len(rows), size))


def lowest_costs(problems: IsingBatch) -> RealArray:
    """[frames]."""
    terms = zip(problems.couplings, problems.fields, strict=True)
    return np.array([_CostMatrix(*one).lowest_by_row.min() for one in terms])


def tied_costs(problems: IsingBatch) -> RealArray:
    """The highest cost that counts as the lowest, [frames]."""
    return lowest_costs(problems) + _tolerance(problems)


def _tolerance(problems: IsingBatch) -> RealArray:
    sizes: RealArray = np.abs(problems.couplings).sum(axis=(1, 2)) / 2 + np.abs(problems.fields).sum(axis=1)
    return _TIED * sizes


def ground_states(problems: IsingBatch, seeds: WordArray) -> tuple[WordArray, RealArray]:
    """The strings of lowest cost, and how many strings each stands for, both [frames, ties].

    Where very many are tied, some drawn at random stand for all. Padding stands for none.
    """
    strings, weights = np.zeros((len(problems), _MOST_TIES), np.uint64), np.zeros((len(problems), _MOST_TIES))
    tolerance = _tolerance(problems)
    for frame, (couplings, fields) in enumerate(zip(problems.couplings, problems.fields, strict=True)):
        matrix = _CostMatrix(couplings, fields)
        nearly = matrix.lowest_by_row.min() + tolerance[frame]
        rows = np.flatnonzero(matrix.lowest_by_row <= nearly)
        counts = np.concatenate([(block <= nearly).sum(axis=1) for block in matrix.blocks(rows)])
        ends, total = counts.cumsum(), int(counts.sum())
        chosen = np.arange(min(total, _MOST_TIES))
        if total > _MOST_TIES:
            chosen = np.random.default_rng(seeds[frame]).choice(total, _MOST_TIES, replace=False)
        for tie, number in enumerate(chosen):
            at = ends.searchsorted(number, side="right")
            (costs,) = next(matrix.blocks(rows[at : at + 1]))
            column = np.argsort(costs, kind="stable")[ends[at] - 1 - number]
            strings[frame, tie] = rows[at] << matrix.lower_spins | column
        weights[frame, : len(chosen)] = total / len(chosen)
    used = weights.any(axis=0)
    return strings[:, used], weights[:, used]
