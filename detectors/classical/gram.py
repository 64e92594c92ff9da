"""The normal equations of eight frames at a time, one frame in each SIMD lane.

With G = HᵀH and b = Hᵀy of the real model, ‖y − Hx‖² = xᵀGx − 2bᵀx + ‖y‖². Every array here is
[rows, columns, lanes]. Rows are handled four at a time, so arrays have spare ones at the end, and an odd
number of columns so that those four do not share cache sets.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from detectors import machine
from detectors.arrays import RealArray
from detectors.batch import Batch, LinkShape
from detectors.classical.lanes import LANES, Lanes, aligned_zeros, gather, load, maximum, spread, sqrt, store
from detectors.contract import Detector
from detectors.errors import InputError
from detectors.jit import inlined, kernel
from detectors.options import Options
from detectors.soft import llr_from_gaps

SMALLEST_LOAD = 1e-13
"""A load on G_jj of at least this share of it outweighs rounding, and keeps the matrix positive definite."""
TINY = 1e-200
"""Stands in for a zero that will be divided by."""


class GramDetector(Options, Detector):
    """What the detectors that start from HᵀH share."""

    soft: bool = Field(False, description="Also give LLRs.")

    def check(self, link: LinkShape) -> None:
        needed = self.workload(link).memory_bytes * machine.threads()
        # Asking the system takes longer than detecting a small batch.
        if needed > 1 << 28 and needed > (available := machine.available_memory()):
            raise InputError(
                f"{type(self).__name__} needs {machine.format_bytes(needed)} for {link.rx} × {link.tx} antennas, "
                f"but {machine.format_bytes(available)} is available; use a smaller link or fewer threads"
            )

    def grain(self, link: LinkShape) -> int:
        """The fewest frames that are worth a thread."""
        return max(LANES, int(2e-4 / self.workload(link).seconds_per_frame))


def with_rounding_noise(batch: Batch) -> Batch:
    """The batch with noise_var no smaller than the rounding in its costs, for scaling cost gaps into LLRs.

    Without noise, two vectors that tie up to rounding would otherwise give a certain and arbitrary bit.
    """
    h = Frames.of(batch).h
    return replace(batch, noise_var=np.maximum(batch.noise_var, SMALLEST_LOAD * np.einsum("fi,fi->f", h, h)))


def max_log_llr(batch: Batch, gaps: RealArray) -> RealArray:
    """LLRs [frames, bits] from the lowest cost with bit 0 less that with bit 1, [frames, dimensions, bits]."""
    noise_var = Frames.of(with_rounding_noise(batch)).noise_var[:, 0]
    return batch.link.constellation.in_bit_order(llr_from_gaps(gaps, noise_var))


class Frames(NamedTuple):
    """A batch as kernels read it: one row a frame, real and imaginary parts side by side."""

    y: RealArray  # [frames, rx · parts]
    h: RealArray  # [frames, rx · tx · parts]
    noise_var: RealArray  # [frames, 1], of one real sample
    parts: int  # 1 on a real link, else 2
    axes: int  # real unknowns for each stream

    @staticmethod
    def of(batch: Batch) -> "Frames":
        y, h = (np.ascontiguousarray(a).view(np.float64).reshape(len(batch), -1) for a in (batch.y, batch.h))
        parts = 1 if batch.link.is_real else 2
        return Frames(y, h, batch.noise_var[:, None] / parts, parts, batch.link.constellation.axes)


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
    return [(d + 4, link.rows | 1), (d + 1, (d + 4) | 1), (2 * d + 4, d | 1), (2, d), (2, d)]


def workspace_bytes(link: LinkShape) -> int:
    return 8 * LANES * sum(rows * columns for rows, columns in _shapes(link))


def gram_seconds(link: LinkShape, solves: int) -> float:
    """The rough time for each frame of `form_gram` and `solves` calls of `solve`."""
    d = link.dimensions
    return 3e-10 * link.rows * d * (1 + d / 40) + solves * (4e-9 * d + 2e-11 * d**3)


@inlined
def _four_dots(
    a: RealArray, row: int, others: int, start: int, stop: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """One row times four consecutive rows. Four sums keep the multipliers busy."""
    first = second = third = fourth = spread(0.0)
    for k in range(start, stop):
        shared = load(a, row, k)
        first += shared * load(a, others, k)
        second += shared * load(a, others + 1, k)
        third += shared * load(a, others + 2, k)
        fourth += shared * load(a, others + 3, k)
    return first, second, third, fourth


@kernel
def form_gram(frames: Frames, first: int, last: int, columns: RealArray, gram: RealArray) -> None:
    """Fill `gram` for the eight frames from `first` on. Lanes past frame `last` repeat it."""
    y, h, _, parts, axes = frames
    d, rows = len(gram) - 1, y.shape[1]
    tx = d // axes
    for row in range(rows):
        store(columns, d, row, gather(y, first, last, row))
        part = row & (parts - 1)
        offset = (row - part) * tx + part
        for stream in range(tx):
            entry = gather(h, first, last, offset + stream * parts)
            store(columns, stream * axes, row, entry)
            if axes == 2:  # The column of an imaginary part is i times that of the real part.
                store(columns, 2 * stream + 1, row + 1 - 2 * part, entry * (1.0 - 2.0 * part))
    for i in range(0, d + 1, axes):
        for j in range(0, i + 1, 4):
            dots = _four_dots(columns, i, j, 0, rows)
            store(gram, i, j, dots[0])
            store(gram, i, j + 1, dots[1])
            store(gram, i, j + 2, dots[2])
            store(gram, i, j + 3, dots[3])
        if axes == 2 and i < d:
            for j in range(0, i + 1, 2):
                store(gram, i + 1, j, 0.0 - load(gram, i, j + 1))
                store(gram, i + 1, j + 1, load(gram, i, j))


@kernel
def solve(gram: RealArray, prior: RealArray, factor: RealArray, solution: RealArray) -> None:
    """Solve A x = b + prior[1] with A = G + diag(prior[0]), and find the diagonal of A⁻¹.

    `factor` starts as A above the right-hand side above the identity. Cholesky's recurrence, run down all
    of these rows, leaves L above L⁻¹b above L⁻ᵀ.
    """
    d = len(gram) - 1
    for i in range(d):
        for j in range(i):
            store(factor, i, j, load(gram, i, j))
        store(factor, i, i, load(gram, i, i) + load(prior, 0, i))
        store(factor, d, i, load(gram, d, i) + load(prior, 1, i))
        for j in range(max(0, i - 3), d):
            store(factor, d + 1 + i, j, spread(1.0 if i == j else 0.0))
    for j in range(d):
        scale = spread(0.0)
        for i in range(j, d + 2 + j, 4):
            dots = _four_dots(factor, j, i, max(0, i - d - 1), j)
            top = load(factor, i, j) - dots[0]
            if i == j:
                scale = 1.0 / sqrt(maximum(top, load(prior, 0, j)))
            store(factor, i, j, top * scale)
            store(factor, i + 1, j, (load(factor, i + 1, j) - dots[1]) * scale)
            store(factor, i + 2, j, (load(factor, i + 2, j) - dots[2]) * scale)
            store(factor, i + 3, j, (load(factor, i + 3, j) - dots[3]) * scale)
    for i in range(d):
        unknown = inverse = spread(0.0)
        for j in range(i, d):
            entry = load(factor, d + 1 + i, j)
            unknown += entry * load(factor, d, j)
            inverse += entry * entry
        store(solution, 0, i, unknown)
        store(solution, 1, i, inverse)
