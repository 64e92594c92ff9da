"""Breadth-first tree search that keeps the `k` cheapest paths at each position."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from detectors.base.arrays import Array, BitArray, RealArray
from detectors.base.jit import kernel
from detectors.base.machine import parallel_for
from detectors.batch import LLR_LIMIT, Batch, LinkShape
from detectors.classical.gram import GramDetector
from detectors.classical.lanes import aligned_zeros
from detectors.classical.ordering import triangle_bytes, triangles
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
from detectors.facts import Workload
from detectors.parts import frames_in_cache
from detectors.soft import CHECK_RIVALS, list_llr

_SHAPINGS = {
    "regularised": Shaping(temperature=1.0, rounds=3),
    "plain": Shaping(temperature=0.0, rounds=0, by_norm=True),
}


class KBest(GramDetector):
    """A tree search of fixed cost that keeps the `k` best paths. With all paths kept it is ML.

    With H = QR, a path's cost is ‖Qᵀy − Rx‖² over the amplitudes that it has fixed. LLRs are max-log over the
    kept paths.

    The default tree is stronger than the textbook's, so at k = 1 this is not MMSE-SIC. To compare with
    published curves, choose `tree="mmse-sqrd"`.

    That tree, and the order sqrd of `sic`, follow Wübben, Böhnke, Kühn and Kammeyer, "MMSE extension of
    V-BLAST based on sorted QR decomposition", IEEE VTC Fall, 2003.

    >>> y, h = [[0.4, -0.1]], [[[1.0, 0.6], [0.5, 0.7]]]  # The symbols +1 and −1, with a little noise.
    >>> KBest(k=1, tree="mmse-sqrd").detect(y, h, 0.01).bits
    array([[0, 1]], dtype=uint8)
    """

    k: int = Field(64, ge=1, le=65_536, description="Paths kept after each real dimension.")
    tree: Literal["regularised", "mmse-sqrd", "plain"] = Field(
        "regularised",
        description="Sorted QR tuned to each frame, which is stronger than the textbook's; the textbook's "
        "MMSE sorted QR; or plain QR with columns ordered by norm, as in Sionna.",
    )
    llr_clip: float = Field(
        8.0, gt=0, le=LLR_LIMIT, description="Largest |LLR| of a bit whose other value is on no kept path."
    )
    check_rivals: bool = Field(False, description=CHECK_RIVALS)

    @property
    def takes_prior(self) -> bool:
        return True

    def workload(self, link: LinkShape) -> Workload:
        d, width, levels = link.dimensions, self._width(link), len(link.constellation.amplitudes)
        shaping = _SHAPINGS.get(self.tree, _SHAPINGS["regularised"])
        seconds = tree_seconds(link, shaping) + 1e-9 * d * (50 + width * (3 * levels + d / 10))
        return Workload(seconds, tree_bytes(link) + width * (20 * padded(d) + 12 * levels))

    def decide(self, batch: Batch) -> Detection:
        link, symbols = batch.link, batch.link.constellation
        d, width, levels = link.dimensions, self._width(link), len(symbols.amplitudes)
        best = np.empty((len(batch), d), np.uint8)
        llr = np.empty((len(batch), link.spins)) if self.soft else None

        def search(span: slice, trees: Trees, biases: RealArray | None = None) -> None:
            beam = _Beam(
                aligned_zeros(2 * width, padded(d)),
                np.zeros(width + 1),
                np.zeros(width + 1),
                np.empty(width * levels),
                np.zeros((d, width + 1), np.int32),
            )
            lowest = np.full((span.stop - span.start, d, levels * self.soft), np.inf)
            extras = tree_penalties(batch, span, trees), biases
            _search(trees, symbols.amplitudes, *extras, symbols.bits_per_axis, beam, best[span], lowest)
            if llr is not None:
                part = batch.part(span.start, span.stop)
                llr[span] = list_llr(part, best[span], lowest, self.llr_clip, check_rivals=self.check_rivals)

        def search_textbook(start: int, stop: int) -> None:
            size = frames_in_cache(triangle_bytes(link))
            for first in range(start, stop, size):
                end = min(first + size, stop)
                search(slice(first, end), *_textbook_trees(batch.part(first, end)))

        if self.tree == "mmse-sqrd":
            parallel_for(search_textbook, len(batch), grain=self.grain(link))
        else:
            search_trees(batch, _SHAPINGS[self.tree], search, self.grain(link))
        return Detection(symbols.bits_from_levels(best), llr)

    def _width(self, link: LinkShape) -> int:
        return min(self.k, 1 << link.spins)


def _textbook_trees(batch: Batch) -> tuple[Trees, RealArray]:
    """Trees whose paths cost ‖y − Hx‖² + (σ²/E)‖x‖², and that bias for each position and level."""
    found, d = triangles(replace(batch, prior=None), "sqrd"), batch.link.dimensions
    columns = np.pad(found.columns, [(0, 0), (0, 0), (0, padded(d) - d)])
    biases = found.loads[..., None] * batch.link.constellation.amplitudes**2
    return Trees(columns, np.zeros_like(found.loads), found.order), biases


class _Beam(NamedTuple):
    """The kept paths. A child is numbered parent · levels + level."""

    residuals: RealArray  # [2 · width, d], t − Rx of each path; the halves take turns
    costs: RealArray  # of each path
    fronts: RealArray  # each path's residual at the position being decided
    children: RealArray  # the cost of each child, level by level
    kept: Array  # [d, width + 1], the children kept at each position


@kernel
def _search(
    trees: Trees,
    amplitudes: RealArray,
    penalties: RealArray | None,
    biases: RealArray | None,
    bits: int,
    beam: _Beam,
    best: BitArray,
    lowest: RealArray,
) -> None:
    """Find each frame's best levels, and the lowest cost with each level if `lowest` has room for it.

    `penalties` are added at each position. `biases` are taken from the finished paths.
    """
    residuals, costs, fronts, children, kept = beam
    d, levels, width, peak = best.shape[1], len(amplitudes), len(costs) - 1, amplitudes[0]
    ranks = children.view(np.int64)  # Doubles that are not negative sort as their bit patterns do.
    for frame in range(len(best)):
        columns = trees.columns[frame]
        for j in range(d):
            residuals[0, j] = columns[d, j]
        paths, half, costs[0] = 1, 0, 0.0
        for k in range(d - 1, -1, -1):
            for path in range(paths):
                fronts[path] = residuals[np.uint64(half + path), k]
            for level in range(levels):
                x, row = amplitudes[level], np.uint64(level * paths)
                image, offset = columns[k, k] * x, trees.loads[frame, k] * (peak - x) * (peak + x)
                if penalties is not None:
                    offset += penalties[frame, k, level]
                for path in range(paths):
                    miss = fronts[path] - image
                    children[row + np.uint64(path)] = costs[path] + offset + miss * miss
            cutoff, ties = _cutoff(ranks, paths * levels, width)
            count = np.uint64(0)
            for level in range(levels):
                row = np.uint64(level * paths)
                for path in range(paths):
                    # Every child is written and only kept ones are counted, which needs no branch.
                    rank = ranks[row + np.uint64(path)]
                    kept[k, count], costs[count] = (path << bits) + level, children[row + np.uint64(path)]
                    if rank == cutoff and ties > 0:
                        rank, ties = -1, ties - 1
                    count += np.uint64(rank < cutoff)
            paths = min(paths * levels, width)
            for path in range(paths):
                parent, x = (
                    half + (kept[k, path] >> bits),
                    amplitudes[np.uint64(kept[k, path] & (levels - 1))],
                )
                subtract_column(residuals, parent, columns, k, x, residuals, width - half + path)
            half = width - half
        if biases is not None:
            for leaf in range(paths):
                path = leaf
                for k in range(d):
                    costs[leaf] -= biases[frame, k, kept[k, path] & (levels - 1)]
                    path = kept[k, path] >> bits
        winner = 0
        for path in range(paths):
            if costs[path] < costs[winner]:
                winner = path
        for leaf in range(paths):
            if leaf == winner or lowest.shape[2]:
                path = leaf
                for k in range(d):
                    j, level, path = (
                        trees.order[frame, k],
                        kept[k, path] & (levels - 1),
                        kept[k, path] >> bits,
                    )
                    if leaf == winner:
                        best[frame, j] = level
                    if lowest.shape[2]:
                        lowest[frame, j, level] = min(lowest[frame, j, level], costs[leaf])


@kernel
def _cutoff(ranks: Array, count: int, wanted: int) -> tuple[int, int]:
    """A value and a number of entries equal to it which, with all entries below it, make `wanted`.

    Bisection needs only counting, which vectorises; sorting or partitioning would branch on every entry.
    """
    low = high = ranks[0]
    for i in range(count):
        low, high = min(low, ranks[i]), max(high, ranks[i])
    if count <= wanted:
        return high, count
    high, under_low = high + 1, 0
    while high - low > 1:
        middle, under = low + ((high - low) >> 1), 0
        for i in range(count):
            under += ranks[i] < middle
        if under == wanted:
            return middle, 0
        if under < wanted:
            low, under_low = middle, under
        else:
            high = middle
    return low, wanted - under_low
