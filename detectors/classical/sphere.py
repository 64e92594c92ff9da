"""Exact maximum likelihood by depth-first search, nearest branch first (Schnorr–Euchner).

Soft output takes a second search, which looks for the best vector with the other value of every bit at once.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from detectors.base.arrays import Array, BitArray, RealArray
from detectors.base.jit import inlined, kernel
from detectors.batch import Batch, LinkShape
from detectors.classical.demapping import nearest_level
from detectors.classical.gram import TINY, GramDetector, max_log_llr
from detectors.classical.lanes import aligned_zeros
from detectors.classical.tree import (
    Shaping,
    Trees,
    padded,
    search_trees,
    subtract_column,
    tree_bytes,
    tree_penalties,
    tree_seconds,
)
from detectors.contract import Detection
from detectors.facts import Traits, Workload

_SHAPING = Shaping(temperature=0.5, rounds=4)


class SphereDecoder(GramDetector):
    """The vector of lowest ‖y − Hx‖², found by a pruned tree search. Soft output is exact max-log.

    It searches the sorted QR decomposition of a regularised channel, nearest branch first. A term at each
    level cancels the regularisation, so it stays exact with rx < tx, singular channels and a wrong
    `noise_var`. The statistic `nodes` grows exponentially with the streams, and faster at low SNR and with
    soft output.

    >>> y, h = [[0.4, -0.1]], [[[1.0, 0.6], [0.5, 0.7]]]  # The symbols +1 and −1, with a little noise.
    >>> SphereDecoder().detect(y, h, 0.01).bits
    array([[0, 1]], dtype=uint8)
    """

    max_nodes: int = Field(
        10**8,
        ge=1,
        le=10**15,
        description="Tree nodes for each frame, hard and soft search together. After that the best vector "
        "so far is taken, its LLRs may be too large, and the statistic budget_exhausted is 1.",
    )

    @property
    def takes_prior(self) -> bool:
        return True

    def traits(self, link: LinkShape) -> Traits:
        return Traits(is_exact=True)

    def workload(self, link: LinkShape) -> Workload:
        unresolved = max(0, link.dimensions - link.rows) * link.constellation.bits_per_axis
        exponent = link.spins * (0.25 if self.soft else 0.15) + unresolved / 2
        nodes = min(self.max_nodes, link.dimensions * 2.0 ** min(exponent, 60))
        return Workload(tree_seconds(link, _SHAPING) + 1.5e-8 * nodes, tree_bytes(link))

    def decide(self, batch: Batch) -> Detection:
        link, symbols = batch.link, batch.link.constellation
        d = link.dimensions
        levels = np.empty((len(batch), d), np.uint8)
        nodes, exhausted = np.empty(len(batch), np.int64), np.empty(len(batch), np.uint8)
        gaps = np.empty((len(batch), d, symbols.bits_per_axis)) if self.soft else None

        def search(span: slice, trees: Trees) -> None:
            state = _State.of(d, len(symbols.amplitudes))
            rivals = None if gaps is None else _Rivals(symbols.labels, np.empty(gaps.shape[1:]), gaps[span])
            outputs = levels[span], nodes[span], exhausted[span]
            penalties = tree_penalties(batch, span, trees)
            _decode(trees, symbols.amplitudes, penalties, self.max_nodes, state, rivals, *outputs)

        search_trees(batch, _SHAPING, search, self.grain(link))
        llr = None if gaps is None else max_log_llr(batch, gaps)
        return Detection(
            symbols.bits_from_levels(levels), llr, {"nodes": nodes, "budget_exhausted": exhausted}
        )


class _State(NamedTuple):
    """One search, by position in the tree. Row d belongs to the root."""

    residuals: RealArray  # t − Rx for the choices at k and above
    costs: RealArray  # of the choices at k and above
    offsets: RealArray  # [d, levels], what a level costs beside its squared residual
    centring: RealArray  # from a residual to the cheapest real amplitude, in level spacings
    path: Array  # the levels being tried
    tried: Array  # [d, 2], the lowest and highest level tried so far; with a prior, a bit for each
    best: Array  # the levels of the best leaf
    # A branch is worth following below the larger of two bounds. A hard search uses only the first.
    open_bound: RealArray  # from the bits at k and below, which may still take any value
    held_bound: RealArray  # from the bits at k and above in which the path differs from the best leaf
    level_bound: RealArray  # [d, levels], what each choice adds to `held_bound`

    @staticmethod
    def of(d: int, levels: int) -> "_State":
        costs, centring, open_bound, held_bound = np.zeros((4, d + 1))
        offsets, level_bound = np.zeros((2, d, levels))
        path, best = np.zeros((2, d), np.int64)
        residuals, tried = aligned_zeros(d + 1, padded(d)), np.zeros((d, 2), np.int64)
        return _State(
            residuals, costs, offsets, centring, path, tried, best, open_bound, held_bound, level_bound
        )


class _Rivals(NamedTuple):
    """What soft output adds."""

    labels: BitArray
    costs: RealArray  # [d, bits], the lowest cost found with that bit unlike the best leaf's
    gaps: RealArray  # [frames, dimensions, bits], the result


@kernel
def _decode(
    trees: Trees,
    amplitudes: RealArray,
    penalties: RealArray | None,
    max_nodes: int,
    state: _State,
    rivals: _Rivals | None,
    levels: BitArray,
    nodes: Array,
    exhausted: BitArray,
) -> None:
    d = levels.shape[1]
    for frame in range(len(levels)):
        columns, loads, order = trees.columns[frame], trees.loads[frame], trees.order[frame]
        _prepare(columns, loads, amplitudes, penalties, frame, state)
        visited, finished = _search(columns, amplitudes, penalties, max(max_nodes, d), state, None)
        for k in range(d):
            levels[frame, order[k]] = state.best[k]
        if rivals is not None:
            lowest = state.open_bound[0]
            _start_from_neighbours(columns, loads, amplitudes, penalties, frame, state, rivals)
            _tighten(np.inf, state, rivals)
            more, finished_too = _search(columns, amplitudes, penalties, max_nodes - visited, state, rivals)
            visited, finished = visited + more, finished and finished_too
            for k in range(d):
                for bit in range(rivals.labels.shape[1]):
                    gap = max(rivals.costs[k, bit] - lowest, 0.0)
                    rivals.gaps[frame, order[k], bit] = gap if rivals.labels[state.best[k], bit] else -gap
        nodes[frame], exhausted[frame] = visited, not finished


@kernel
def _prepare(
    columns: RealArray,
    loads: RealArray,
    amplitudes: RealArray,
    penalties: RealArray | None,
    frame: int,
    state: _State,
) -> None:
    residuals, _, offsets, centring, _, _, _, open_bound, held_bound, level_bound = state
    d, peak = len(loads), amplitudes[0]
    for k in range(d):
        diagonal, target = columns[k, k], columns[d, k]
        residuals[d, k], open_bound[k], held_bound[k] = target, np.inf, 0.0
        centring[k] = diagonal / (max(diagonal * diagonal - loads[k], TINY) * (peak - amplitudes[1]))
        reach = 0.0
        for later in range(k + 1, d):
            reach += peak * abs(columns[later, k])
        # What every path must pay at this position is left out. Otherwise orthogonal or dead columns,
        # the easiest case, would fill the sphere with branches that fail only at a leaf.
        unavoidable = np.inf
        for level in range(len(amplitudes)):
            x = amplitudes[level]
            offsets[k, level], level_bound[k, level] = loads[k] * (peak - x) * (peak + x), 0.0
            if penalties is not None:
                offsets[k, level] += penalties[frame, k, level]
            miss = max(abs(target - diagonal * x) - reach, 0.0)
            unavoidable = min(unavoidable, miss * miss + offsets[k, level])
        for level in range(len(amplitudes)):
            offsets[k, level] -= unavoidable * (1 + 1e-15)


@inlined
def _branch_cost(residual: float, diagonal: float, x: float, offset: float) -> float:
    miss = residual - diagonal * x
    return max(miss * miss + offset, 0.0)


@kernel
def _search(
    columns: RealArray,
    amplitudes: RealArray,
    penalties: RealArray | None,
    budget: int,
    state: _State,
    rivals: _Rivals | None,
) -> tuple[int, bool]:
    """Walk the tree. Returns the nodes visited, and whether the walk came to its end."""
    residuals, costs, offsets, centring, path, tried, best, open_bound, held_bound, level_bound = state
    d, levels = len(path), len(amplitudes)
    k, descending, visited = d - 1, True, 0
    while k < d:
        residual, diagonal = residuals[k + 1, k], columns[k, k]
        if penalties is not None:
            # A prior can put the levels' costs in any order.
            level, cost, lowest, highest = 0, np.inf, 0 if descending else tried[k, 0], 0
            for untried in range(levels):
                other = _branch_cost(residual, diagonal, amplitudes[untried], offsets[k, untried])
                if other < cost and not lowest >> untried & 1:
                    level, cost = untried, other
        elif descending:
            level = lowest = highest = nearest_level(residual * centring[k], levels)
            cost = _branch_cost(residual, diagonal, amplitudes[level], offsets[k, level])
        else:
            # The cost is convex in the level, so the next cheapest lies beside those already tried.
            lowest, highest = tried[k, 0], tried[k, 1]
            level, cost = lowest - 1, np.inf
            if level >= 0:
                cost = _branch_cost(residual, diagonal, amplitudes[level], offsets[k, level])
            if highest + 1 < levels:
                other = _branch_cost(residual, diagonal, amplitudes[highest + 1], offsets[k, highest + 1])
                if other < cost:
                    level, cost = highest + 1, other
        cost += costs[k + 1]
        if not cost < max(open_bound[k], held_bound[k + 1]):
            k, descending = k + 1, False
            continue
        if visited >= budget:
            return visited, False
        visited += 1
        path[k], tried[k, 0], tried[k, 1] = level, min(lowest, level), max(highest, level)
        if penalties is not None:
            tried[k, 0] = lowest | 1 << level
        descending = k > 0
        if descending:
            costs[k] = cost
            if rivals is not None:
                held_bound[k] = max(held_bound[k + 1], level_bound[k, level])
            subtract_column(residuals, k + 1, columns, k, amplitudes[level], residuals, k)
            k -= 1
        elif rivals is not None:
            _tighten(cost, state, rivals)
        else:
            for j in range(d):
                best[j], open_bound[j] = path[j], cost
    return visited, True


@kernel
def _start_from_neighbours(
    columns: RealArray,
    loads: RealArray,
    amplitudes: RealArray,
    penalties: RealArray | None,
    frame: int,
    state: _State,
    rivals: _Rivals,
) -> None:
    """First rivals: the best leaf with one amplitude moved."""
    residuals, best, labels, d = state.residuals, state.best, rivals.labels, len(loads)
    for k in range(d):
        residuals[0, k] = columns[d, k]
        for later in range(k, d):
            residuals[0, k] -= columns[later, k] * amplitudes[best[later]]
    for k in range(d):
        energy = overlap = 0.0
        for j in range(k + 1):
            energy += columns[k, j] * columns[k, j]
            overlap += columns[k, j] * residuals[0, j]
        for bit in range(labels.shape[1]):
            cheapest = np.inf
            for level in range(len(amplitudes)):
                if labels[level, bit] != labels[best[k], bit]:
                    old, new = amplitudes[best[k]], amplitudes[level]
                    change = (new - old) * ((new - old) * energy - 2 * overlap - loads[k] * (new + old))
                    if penalties is not None:
                        change += penalties[frame, k, level] - penalties[frame, k, best[k]]
                    cheapest = min(cheapest, change)
            rivals.costs[k, bit] = state.open_bound[0] + cheapest


@kernel
def _tighten(cost: float, state: _State, rivals: _Rivals) -> None:
    """Record the leaf on the path, and bring the bounds up to date."""
    _, _, _, _, path, _, best, open_bound, held_bound, level_bound = state
    labels, rival_costs, _ = rivals
    d, widest = len(path), 0.0
    for k in range(d):
        changed = cost == np.inf
        for bit in range(labels.shape[1]):
            if labels[path[k], bit] != labels[best[k], bit] and cost < rival_costs[k, bit]:
                rival_costs[k, bit], changed = cost, True
            widest = max(widest, rival_costs[k, bit])
        open_bound[k] = widest
        for level in range(len(labels) if changed else 0):
            level_bound[k, level] = 0.0
            for bit in range(labels.shape[1]):
                if labels[level, bit] != labels[best[k], bit]:
                    level_bound[k, level] = max(level_bound[k, level], rival_costs[k, bit])
    for k in range(d - 1, -1, -1):
        held_bound[k] = max(held_bound[k + 1], level_bound[k, path[k]])
