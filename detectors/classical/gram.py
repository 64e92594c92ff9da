"""The normal equations of eight frames at a time, one frame in each SIMD lane.

With G = HᵀH and b = Hᵀy of the real model, ‖y − Hx‖² = xᵀGx − 2bᵀx + ‖y‖². Every array here is
[rows, columns, lanes]. Work goes in blocks of two by four, so arrays have spare rows and columns at the
end. The number of columns is odd, so that the rows of a block do not share cache sets.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from detectors.base import machine
from detectors.base.arrays import RealArray
from detectors.base.errors import InputError
from detectors.base.jit import as_variable, inlined, kernel
from detectors.base.options import Options
from detectors.batch import Batch, LinkShape
from detectors.classical.lanes import (
    LANES,
    Lanes,
    aligned_zeros,
    gather,
    gather_eight,
    load,
    maximum,
    spread,
    sqrt,
    store,
)
from detectors.contract import Detector
from detectors.soft import llr_from_gaps

SMALLEST_LOAD = 1e-13
"""A load on G_jj of at least this share of it outweighs rounding, and keeps the matrix positive definite."""
TINY = 1e-200
"""Stands in for a zero that will be divided by."""

_Four = tuple[Lanes, Lanes, Lanes, Lanes]


class GramDetector(Options, Detector):
    """What the detectors that start from HᵀH share."""

    soft: bool = Field(False, description="Also give LLRs.")

    def check(self, link: LinkShape) -> None:
        needed = self.workload(link).memory_bytes * machine.threads()
        # Asking the system takes longer than detecting a small batch.
        if needed > 1 << 28 and needed > (available := machine.available_memory()):
            raise InputError(
                f"{type(self).__name__} needs {machine.format_bytes(needed)} for {link.rx} × {link.tx} "
                f"antennas, but {machine.format_bytes(available)} is available; use a smaller link"
            )

    def grain(self, link: LinkShape) -> int:
        """The fewest frames that are worth a thread."""
        return max(LANES, int(2e-4 / self.workload(link).seconds_per_frame))


def max_log_llr(batch: Batch, gaps: RealArray) -> RealArray:
    """LLRs from the lowest cost with bit 0 less that with bit 1, [frames, dimensions, bits per axis]."""
    return batch.link.constellation.in_bit_order(llr_from_gaps(batch, gaps))


class FlatBatch(NamedTuple):
    """A batch as kernels read it: one row a frame, real and imaginary parts side by side."""

    y: RealArray  # [frames, rx · parts]
    h: RealArray  # [frames, rx · tx · parts]
    noise_var: RealArray  # [frames, 1], of one real sample
    parts: int  # 1 on a real link, else 2
    axes: int  # real unknowns for each stream

    @staticmethod
    def of(batch: Batch) -> "FlatBatch":
        y, h = (np.ascontiguousarray(a).view(np.float64).reshape(len(batch), -1) for a in (batch.y, batch.h))
        parts = 1 if batch.link.is_real else 2
        return FlatBatch(y, h, batch.noise_var[:, None] / parts, parts, batch.link.constellation.axes)


class Workspace(NamedTuple):
    """One thread's arrays, for d real unknowns."""

    columns: RealArray  # row j < d is column j of H; row d is y
    gram: RealArray  # the lower triangle of G; row d is b
    factor: RealArray  # see `solve`
    prior: RealArray  # row 0 is added to G's diagonal and row 1 to b
    solution: RealArray  # row 0 is the solution and row 1 the diagonal of the inverse

    @staticmethod
    def of(link: LinkShape) -> "Workspace":
        return Workspace(*(aligned_zeros(rows, columns, LANES) for rows, columns in _shapes(link)))


def _shapes(link: LinkShape) -> list[tuple[int, int]]:
    d = link.dimensions
    return [(d + 8, link.rows | 1), (d + 2, (d + 8) | 1), (2 * d + 10, (d + 1) | 1), (2, d), (2, d)]


def workspace_bytes(link: LinkShape) -> int:
    return 8 * LANES * sum(rows * columns for rows, columns in _shapes(link))


def gram_seconds(link: LinkShape, solves: int) -> float:
    """The rough time for each frame of `form_gram` and `solves` calls of `solve`."""
    d = link.dimensions
    return 3e-10 * link.rows * d * (1 + d / 40) + solves * (4e-9 * d + 2e-11 * d**3)


@inlined
def _eight_dots(
    a: RealArray, pair: int, others: int, stride: int, start: int, stop: int
) -> tuple[_Four, _Four]:
    """Rows `pair` and `pair + 1`, each times four rows. Sharing the loads keeps the multipliers busy."""
    p0 = p1 = p2 = p3 = q0 = q1 = q2 = q3 = spread(0.0)
    for k in range(start, stop):
        p, q = load(a, pair, k), load(a, pair + 1, k)
        r0, r1 = load(a, others, k), load(a, others + stride, k)
        r2, r3 = load(a, others + 2 * stride, k), load(a, others + 3 * stride, k)
        p0, p1, p2, p3 = p0 + p * r0, p1 + p * r1, p2 + p * r2, p3 + p * r3
        q0, q1, q2, q3 = q0 + q * r0, q1 + q * r1, q2 + q * r2, q3 + q * r3
    return (p0, p1, p2, p3), (q0, q1, q2, q3)


@inlined
def _turn(a: RealArray, row: int, stop: int) -> None:
    """Write i times a row of (real, imaginary) pairs into the next row."""
    for k in range(0, stop, 2):
        store(a, row + 1, k, 0.0 - load(a, row, k + 1))
        store(a, row + 1, k + 1, load(a, row, k))


@kernel
def form_gram(frames: FlatBatch, first: int, last: int, columns: RealArray, gram: RealArray) -> None:
    """Fill `gram` for the eight frames from `first` on. Lanes past frame `last` repeat it."""
    axes, d, rows = frames.axes, len(gram) - 2, frames.y.shape[1]
    for row in range(rows):
        store(columns, d, row, gather(frames.y, first, last, row))
    shift = frames.parts - 1
    width = d >> (axes - 1) << shift  # Numbers in a row of H.
    for row in range(0, rows, frames.parts):
        offset, whole = (row >> shift) * width, width - width % LANES
        for start in range(0, whole, LANES):
            entries = gather_eight(frames.h, first, last, offset + start)
            for n in range(LANES):
                store(columns, ((start + n) >> shift) * axes, row + (n & shift), entries[n])
        for n in range(whole, width):
            store(columns, (n >> shift) * axes, row + (n & shift), gather(frames.h, first, last, offset + n))
    for i in range(0, d + 1, 2):
        if axes == 2:
            _turn(columns, i, rows)
        for j in range(0, min(i + 2, d), 4 * axes):
            upper, lower = _eight_dots(columns, i, j, axes, as_variable(0), rows)
            for n in range(4):
                store(gram, i, j + n * axes, upper[n])
                store(gram, i + 1, j + n * axes, lower[n])
                if axes == 2:
                    store(gram, i, j + 2 * n + 1, 0.0 - lower[n])
                    store(gram, i + 1, j + 2 * n + 1, upper[n])


@kernel
def solve(gram: RealArray, prior: RealArray, factor: RealArray, solution: RealArray, stride: int) -> None:
    """Solve A x = b + prior[1] with A = G + diag(prior[0]), and find the diagonal of A⁻¹.

    `factor` starts as A, then the right-hand side in row d, then the identity from row d + 2. Cholesky's
    recurrence, run down all of these rows two columns at a time, turns them into L, L⁻¹b and L⁻ᵀ.

    A `stride` of 2 promises that A is a complex matrix in real form. Each odd row is then i times the row
    before it, and only even rows are computed.
    """
    d = prior.shape[1]
    for i in range(0, d, stride):
        for j in range(i + 2):
            store(factor, i, j, load(gram, i, j))
        store(factor, i, i, load(gram, i, i) + load(prior, 0, i))
        # Entries further left are never written, and stay zero.
        for j in range(max(0, i - 8), d + 1):
            store(factor, d + 2 + i, j, spread(0.0))
        store(factor, d + 2 + i, i, spread(1.0))
    for j in range(d):
        store(factor, d, j, load(gram, d, j) + load(prior, 1, j))
    for j in range(0, d, 2):
        if stride == 2:
            _turn(factor, j, j)
        left_scale = right_scale = link = spread(0.0)
        for i in range(j, d + 5 + j - stride, 4 * stride):
            left, right = _eight_dots(factor, j, i, stride, max(0, i - d - 2), j)
            if i == j:
                left_scale = right_scale = 1.0 / sqrt(
                    maximum(load(factor, j, j) - left[0], load(prior, 0, j))
                )
                if stride == 1 and j + 1 < d:
                    link = (load(factor, j + 1, j) - left[1]) * left_scale
                    pivot = load(factor, j + 1, j + 1) - right[1] - link * link
                    right_scale = 1.0 / sqrt(maximum(pivot, load(prior, 0, j + 1)))
            for n in range(4):
                row = i + n * stride
                entry = (load(factor, row, j) - left[n]) * left_scale
                store(factor, row, j, entry)
                store(factor, row, j + 1, (load(factor, row, j + 1) - right[n] - link * entry) * right_scale)
    if stride == 2:
        _turn(factor, d, d)
    for i in range(0, d, stride):
        unknown = turned = inverse = spread(0.0)
        for j in range(i, d):
            entry = load(factor, d + 2 + i, j)
            unknown += entry * load(factor, d, j)
            turned -= entry * load(factor, d + 1, j)
            inverse += entry * entry
        for n in range(stride):
            store(solution, 0, i + n, turned if n else unknown)
            store(solution, 1, i + n, inverse)
