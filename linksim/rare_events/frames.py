"""Frames as functions of normal numbers, and moves that leave the distribution of frames as it is."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from detectors.base.arrays import Array, BitArray, RealArray
from detectors.base.jit import kernel
from linksim.channels.file import FileChannel
from linksim.link.normals import normals_per_frame, transmission_from_normals
from linksim.link.points import Point
from linksim.link.transmission import Transmission

MOST_NORMALS = 1 << 16
"""Of one frame. A hundred such frames take 50 MB."""
Score = Callable[[Transmission], RealArray]


@dataclass(frozen=True, slots=True)
class Walkers:
    """The frames of a population."""

    normals: RealArray  # [frames, normals]: the channel's, then the noise's
    bits: BitArray  # [frames, spins]

    def __len__(self) -> int:
        return len(self.bits)

    def take(self, chosen: Array) -> "Walkers":
        return Walkers(self.normals.take(chosen, axis=0), self.bits.take(chosen, axis=0))

    def joined(self, others: "Walkers") -> "Walkers":
        return Walkers(np.vstack([self.normals, others.normals]), np.vstack([self.bits, others.bits]))

    def replace(self, where: Array, others: "Walkers") -> None:
        _copy_rows(where, others.normals, self.normals)
        _copy_rows(where, others.bits, self.bits)


def stored_matrices(point: Point) -> int | None:
    """How many matrices a channel file holds for the link."""
    channel, link = point.channel, point.link
    return channel.distinct_draws(link.tx, link.rx) if isinstance(channel, FileChannel) else None


class FrameSpace:
    """All frames of one point."""

    def __init__(self, point: Point, rng: np.random.Generator, ranking: RealArray | None = None) -> None:
        self._point, self._rng, self._ranking = point, rng, ranking
        link = point.link
        self.normals = normals_per_frame(point) or 0
        of_channel = point.channel.normals_per_matrix(link.tx, link.rx) or 0
        self.parts = [part for part in ((0, of_channel), (of_channel, self.normals)) if part[0] < part[1]]
        """The normals of the channel and of the noise. Rare frames allow them steps of unlike size."""

    def draw(self, count: int) -> Walkers:
        bits = self._rng.integers(2, size=(count, self._point.link.spins), dtype=np.uint8)
        return Walkers(
            _stepped(self._rng, np.zeros((count, self.normals)), 0, self.normals, np.ones(count)), bits
        )

    def transmission(self, walkers: Walkers) -> Transmission:
        normals = walkers.normals
        if (ranking := self._ranking) is not None:
            normals = normals.copy()
            normals[:, 0] = ranking[
                (ndtr(normals[:, 0]) * len(ranking)).astype(np.int64).clip(max=len(ranking) - 1)
            ]
        return transmission_from_normals(self._point, normals, walkers.bits, 0, 0)

    def stepped(self, walkers: Walkers, part: tuple[int, int], steps: RealArray) -> Walkers:
        """x → √(1 − s²)·x + s·ξ on one part of the normals, with each frame's own step s."""
        return Walkers(_stepped(self._rng, walkers.normals, *part, steps), walkers.bits)

    def with_other_symbol(self, walkers: Walkers) -> Walkers:
        """One stream of each frame sends one of its other symbols."""
        link, count = self._point.link, len(walkers)
        width = link.constellation.bits_per_symbol
        changes = self._rng.integers(1, 1 << width, size=(count, 1)) >> np.arange(width) & 1
        bits = walkers.bits.reshape(count, link.tx, width).copy()
        bits[np.arange(count), self._rng.integers(link.tx, size=count)] ^= changes.astype(np.uint8)
        return Walkers(walkers.normals, bits.reshape(count, -1))


def ranked_matrices(point: Point, margin: Score) -> RealArray | None:
    """The normal that picks each matrix of a channel file, in order of its margin without noise.

    In the file's own order no step is small. In this one, small steps lead to ever weaker matrices.
    """
    if (count := stored_matrices(point)) is None:
        return None
    picks = ndtri((np.arange(count) + 0.5) / count)
    width, link, margins = normals_per_frame(point) or 0, point.link, []
    for part in np.array_split(picks, 1 + count * link.tx * link.rx // (1 << 18)):
        normals = np.zeros((len(part), width))
        normals[:, 0] = part
        bits = np.random.default_rng(0).integers(2, size=(len(part), link.spins), dtype=np.uint8)
        margins.append(margin(transmission_from_normals(point, normals, bits, 0, 0)))
    ranked: RealArray = picks[np.argsort(np.concatenate(margins), kind="stable")]
    return ranked


@kernel
def _stepped(
    rng: np.random.Generator, normals: RealArray, start: int, stop: int, steps: RealArray
) -> RealArray:
    moved = normals.copy()
    for frame in range(len(normals)):
        step = steps[frame]
        kept = np.sqrt(1 - step * step)
        for index in range(start, stop):
            moved[frame, index] = kept * normals[frame, index] + step * rng.standard_normal()
    return moved


@kernel
def _copy_rows(where: Array, source: Array, target: Array) -> None:
    for row in range(len(where)):
        if where[row]:
            for column in range(source.shape[1]):
                target[row, column] = source[row, column]
