"""Klein's sampler (2000): successive cancellation in which each decision is drawn, not rounded.

Both forms walk a triangular R from its last position to its first, in whole numbers v with levels T·v.
Without lattice reduction v is the level itself and T a permutation. Shots go in blocks, with the shot as the
fastest axis, so that cancelling vectorises.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from detectors.base.arrays import RealArray, WordArray
from detectors.base.jit import inlined, kernel
from detectors.base.randomness import random_uniform
from detectors.batch import Batch, LinkShape
from detectors.classical.lattice import lattice_seconds, reduced_lattice
from detectors.classical.ordering import triangle_bytes, triangle_seconds, triangles
from detectors.facts import Workload
from detectors.ising import IsingBatch
from detectors.priors import level_penalties
from detectors.samplers.detector import MAX_SHOTS, SamplingDetector
from detectors.samplers.strings import Samples, word_count

_BLOCK = 64
# In a lattice, a draw reaches this many whole numbers to either side of the nearest.
_REACH = 3
# Choices this many nats less likely than the best are never drawn.
_NEGLIGIBLE = 14.0


class _Walks(NamedTuple):
    """Position k costs (target_k − Σ_l basis_kl v_l)² + offsets[k, choice]."""

    basis: RealArray  # [frames, d, d]
    target: RealArray  # [frames, d]
    offsets: RealArray  # [frames, d, choices]
    transform: RealArray  # [frames, d, d]
    noise_var: RealArray  # [frames]


class Klein(SamplingDetector):
    """Ordered MMSE cancellation with each decision drawn from its posterior. The first shot draws nothing.

    Level a is drawn with a chance ∝ exp(−(a − x̂)² / 2Tv), where x̂ is the filter's estimate, v its variance
    and T the temperature. The shot of lowest ‖y − Hx‖² decides, so without a prior the result
    is never further from y than that of `sic`.

    Klein, "Finding the closest lattice vector when it's unusually close", ACM-SIAM SODA, 2000.

    >>> y, h = [[0.4, -0.1]], [[[1.0, 0.6], [0.5, 0.7]]]  # The symbols +1 and −1, with a little noise.
    >>> Klein(shots=16).detect(y, h, 0.01).bits
    array([[0, 1]], dtype=uint8)
    """

    shots: int = Field(4096, ge=1, le=MAX_SHOTS, description="Candidates for each frame.")
    temperature: float = Field(
        1.75,
        gt=0,
        le=1e6,
        description="Draw as if the noise variance were this many times larger. More pays with many shots "
        "on few streams; on 32 streams, 1 is better.",
    )
    lattice_reduction: bool = Field(
        False, description="Draw in an LLL-reduced basis. It helps on the densest constellations."
    )

    @property
    def takes_prior(self) -> bool:
        return True

    def samples_per_frame(self) -> int:
        return self.shots

    def workload(self, link: LinkShape) -> Workload:
        d, n = link.dimensions, link.spins
        start = lattice_seconds(link) if self.lattice_reduction else triangle_seconds(link)
        seconds = start + self.shots * d * (1.5e-8 + 2e-10 * d) + 2e-11 * (self.shots + 256) * (8 + n) ** 2
        return Workload(seconds, self.shots * (24 + n // 2) + 3 * triangle_bytes(link))

    def sample(self, batch: Batch, problems: IsingBatch) -> Samples:
        link = batch.link
        walks = _in_lattice(batch) if self.lattice_reduction else _in_order(batch)
        strings = np.zeros((len(batch), self.shots, word_count(link.spins)), np.uint64)
        width = link.constellation.bits_per_axis
        _walk(walks, self.lattice_reduction, self.temperature, width, batch.seeds, strings)
        return Samples(strings)


def _in_order(batch: Batch) -> _Walks:
    symbols, d = batch.link.constellation, batch.link.dimensions
    found = triangles(batch, "vblast")
    basis = np.ascontiguousarray(found.columns[:, :d].swapaxes(1, 2))
    target = symbols.amplitudes[0] * basis.sum(axis=2) - found.columns[:, d]
    # When its turn comes, an amplitude's Gaussian gives way to its true prior.
    offsets = (
        level_penalties(batch) - found.loads[..., None] * (symbols.amplitudes - found.means[..., None]) ** 2
    )
    offsets = np.take_along_axis(offsets, found.order[..., None], axis=1)
    transform = np.ascontiguousarray(np.eye(d)[found.order].swapaxes(1, 2))
    return _Walks(2 * symbols.step * basis, target, offsets, transform, found.noise_var)


def _in_lattice(batch: Batch) -> _Walks:
    lattice = reduced_lattice(batch, dual=True)
    target = (lattice.basis @ lattice.centre[..., None])[..., 0]
    offsets = np.zeros((*target.shape, 2 * _REACH + 1))
    return _Walks(lattice.basis, target, offsets, lattice.transform, lattice.noise_var)


@inlined
def _weigh(front: float, diagonal: float, offsets: RealArray, k: int, heat: float, sums: RealArray) -> None:
    """Fill `sums` with the running total of the choices' weights."""
    least, best = np.inf, 0
    for choice in range(len(sums)):
        sums[choice] = (front - diagonal * choice) ** 2 + offsets[k, choice]
        if sums[choice] < least:
            least, best = sums[choice], choice
    total = 0.0
    for choice in range(len(sums)):
        if choice == best:
            total += 1.0
        elif sums[choice] - least < _NEGLIGIBLE * heat:
            total += np.exp((least - sums[choice]) / heat)
        sums[choice] = total


@kernel
def _walk(
    walks: _Walks, unbounded: bool, temperature: float, width: int, seeds: WordArray, strings: WordArray
) -> None:
    d, choices, shots = walks.target.shape[1], walks.offsets.shape[2], strings.shape[1]
    points, fronts, sums = np.zeros((d, _BLOCK)), np.zeros(_BLOCK), np.empty(choices)
    for frame in range(len(strings)):
        basis, offsets, seed = walks.basis[frame], walks.offsets[frame], seeds[frame]
        for first in range(0, shots, _BLOCK):
            count = min(_BLOCK, shots - first)
            for k in range(d - 1, -1, -1):
                for shot in range(count):
                    fronts[shot] = walks.target[frame, k]
                for later in range(k + 1, d):
                    entry = basis[k, later]
                    for shot in range(count):
                        fronts[shot] -= entry * points[later, shot]
                last_front, last_heat, lowest = np.nan, 0.0, 0.0
                for shot in range(count):
                    front, heat = fronts[shot], 2 * walks.noise_var[frame] * temperature * (first + shot > 0)
                    # Most shots have come the same way as the one before.
                    if front != last_front or heat != last_heat:
                        lowest = np.rint(front / basis[k, k]) - _REACH if unbounded else 0.0
                        _weigh(front - basis[k, k] * lowest, basis[k, k], offsets, k, heat, sums)
                        last_front, last_heat = front, heat
                    mark, choice = sums[choices - 1] * random_uniform(seed, (first + shot) * d + k), 0
                    for below in range(choices - 1):
                        choice += sums[below] <= mark
                    points[k, shot] = lowest + choice
            for j in range(d):
                fronts[:] = 0.0
                for k in range(d):
                    entry = walks.transform[frame, j, k]
                    if entry != 0:
                        for shot in range(count):
                            fronts[shot] += entry * points[k, shot]
                word, shift = j * width // 64, j * width % 64
                for shot in range(count):
                    level = np.uint64(min(max(fronts[shot], 0.0), (1 << width) - 1.0))
                    strings[frame, first + shot, word] |= level << np.uint64(shift)
                    if shift + width > 64:
                        strings[frame, first + shot, word + 1] |= level >> np.uint64(64 - shift)
