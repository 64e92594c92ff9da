"""Detection as a search through a tree, for the sphere decoder and K-best.

Take any loads D_j ≥ 0, and let A be the largest amplitude. With RᵀR = HᵀH + D and Rᵀt = Hᵀy,

    ‖y − Hx‖² = ‖t − Rx‖² + Σ_j D_j (A² − x_j²) + const.

R is upper triangular and no term is negative, so the cost only grows as x is chosen from its last entry (the
root) to its first (a leaf). This is exact for every D, and R exists whatever the rank of H.

D decides only how soon wrong branches show their cost. It is tuned for each frame so that the Gaussian
exp(−‖t − Rx‖² / 2μ) has E[x_j²] = A², which balances a tight bound against a large det R. Columns are then
ordered as in the sorted QR decomposition, weakest first; R is computed as a pivoted Cholesky factor.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from detectors.base.arrays import Array, RealArray
from detectors.base.jit import inlined, kernel
from detectors.base.machine import parallel_for
from detectors.batch import Batch, LinkShape
from detectors.classical.gram import (
    SMALLEST_LOAD,
    TINY,
    FlatBatch,
    Workspace,
    form_gram,
    gram_seconds,
    solve,
    workspace_bytes,
)
from detectors.classical.lanes import LANES, aligned_zeros, gather, load, maximum, minimum, sqrt, store
from detectors.priors import level_penalties

_PART_BYTES = 1 << 19


class Trees(NamedTuple):
    """The trees of a few frames. Position k is the k-th column of R."""

    columns: RealArray  # [frames, d + 1, d rounded up to whole vectors]: the columns of R, then t
    loads: RealArray  # [frames, d], D by position
    order: Array  # [frames, d], the dimension at each position


class Shaping(NamedTuple):
    """How the loads and the order are chosen."""

    temperature: float
    """μ as a multiple of the noise variance."""
    rounds: int
    """Steps that tune D, from μ / E[x²]."""
    by_norm: bool = False
    """Order columns by falling norm in place of sorted QR."""


def padded(count: int) -> int:
    return -(-count // LANES) * LANES


def tree_bytes(link: LinkShape) -> int:
    return workspace_bytes(link) + max(_PART_BYTES, 8 * (LANES + 1) * padded(link.dimensions + 1) ** 2)


def tree_seconds(link: LinkShape, shaping: Shaping) -> float:
    return gram_seconds(link, shaping.rounds + 2) + 3e-9 * link.dimensions**2


def search_trees(batch: Batch, shaping: Shaping, search: Callable[[slice, Trees], None], grain: int) -> None:
    """Call `search(frames, their trees)` on parts of the batch that stay in cache, on all threads."""
    link, frames = batch.link, FlatBatch.of(batch)
    d, peak = link.dimensions, float(link.constellation.amplitudes[0])

    def search_span(start: int, stop: int) -> None:
        size = min(stop - start, padded(1 + _PART_BYTES // (8 * (d + 1) * padded(d))))
        workspace, rows = Workspace.of(link), aligned_zeros(d, padded(d + 1))
        trees = Trees(
            aligned_zeros(size, d + 1, padded(d)), np.empty((size, d)), np.empty((size, d), np.int64)
        )
        for first in range(start, stop, size):
            end = min(first + size, stop)
            _grow(first, end, frames, workspace, rows, shaping, peak, trees)
            search(slice(first, end), trees)

    parallel_for(search_span, len(batch), grain=grain)


def tree_penalties(batch: Batch, span: slice, trees: Trees) -> RealArray | None:
    """What the prior adds for each level, [frames, position, levels], or None without one."""
    if batch.prior is None:
        return None
    part = batch.part(span.start, span.stop)
    return np.take_along_axis(level_penalties(part), trees.order[: len(part), :, None], axis=1)


@inlined
def subtract_column(
    source: RealArray, row: int, columns: RealArray, position: int, x: float, target: RealArray, into: int
) -> None:
    """Take the choice `x` at `position` out of t − Rx, for the positions still open."""
    for j in range(0, position, LANES):
        store(target, into, j, load(source, row, j) - x * load(columns, position, j))


@kernel
def _grow(
    start: int,
    stop: int,
    frames: FlatBatch,
    workspace: Workspace,
    rows: RealArray,
    shaping: Shaping,
    peak: float,
    trees: Trees,
) -> None:
    columns, gram, factor, prior, solution = workspace
    d, last = prior.shape[1], stop - 1
    remaining = np.empty(d)
    for first in range(start, stop, LANES):
        form_gram(frames, first, last, columns, gram)
        noise_var = gather(frames.noise_var, first, last, 0)
        for step in range(shaping.rounds + 1):
            if step:
                solve(gram, prior, factor, solution, frames.axes if step == 1 else 1)
            for j in range(d):
                energy = load(gram, j, j)
                # Far below 0 dB, loads as large as the noise would bury the differences between branches.
                temperature = shaping.temperature * minimum(noise_var, energy)
                if step:
                    x = load(solution, 0, j)
                    loading = load(prior, 0, j) * sqrt(x * x + temperature * load(solution, 1, j)) / peak
                else:
                    loading = temperature * frames.axes
                store(prior, 0, j, maximum(loading, SMALLEST_LOAD * energy + TINY))
        for lane in range(min(LANES, stop - first)):
            _factor(gram, prior, lane, shaping.by_norm, rows, remaining, trees, first - start + lane)


@kernel
def _factor(
    gram: RealArray,
    prior: RealArray,
    lane: int,
    by_norm: bool,
    rows: RealArray,
    remaining: RealArray,
    trees: Trees,
    tree: int,
) -> None:
    """Pivoted Cholesky for one lane. `rows` gets the rows of [R t], with columns in their first order."""
    columns, loads, order = trees
    d = len(remaining)
    for j in range(d):
        order[tree, j] = j
        remaining[j] = gram[j, j, lane] + prior[0, j, lane]
    for k in range(d):
        chosen, smallest = k, np.inf
        for position in range(k, d):
            j = order[tree, position]
            key = -gram[j, j, lane] if by_norm else remaining[j]
            if key < smallest:
                chosen, smallest = position, key
        pivot = order[tree, chosen]
        order[tree, chosen] = order[tree, k]
        order[tree, k] = pivot
        loads[tree, k] = prior[0, pivot, lane]
        diagonal = np.sqrt(max(remaining[pivot], loads[tree, k]))
        for j in range(d + 1):
            rows[k, j] = gram[max(j, pivot), min(j, pivot), lane]
        for j in range(0, d + 1, LANES):
            entries = load(rows, k, j)
            for earlier in range(k):
                entries -= rows[earlier, pivot] * load(rows, earlier, j)
            store(rows, k, j, entries / diagonal)
        for j in range(d):
            remaining[j] -= rows[k, j] * rows[k, j]
        for earlier in range(k):
            columns[tree, k, earlier] = rows[earlier, pivot]
        columns[tree, k, k] = diagonal
        columns[tree, d, k] = rows[k, d]
