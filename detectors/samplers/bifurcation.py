"""Ballistic simulated bifurcation (Goto et al., 2021) on the Ising problem that QAOA is given.

Each spin is a particle at x between walls at ±1, with momentum p. With a rising from 0 to 1, a step is

    p += Δ · (−(1 − a) x + f − M x),    x += Δ · p,

and a particle that meets a wall stops there. The signs of x are the sample. Plain, f − Mx is the downhill
slope of the cost. Whitened, the slope is first multiplied by (G + a·σ²·I)⁻¹, after Takabe (arXiv:2306.16264).
The kernel moves sixteen trajectories at once, in two vectors for each spin.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from detectors.base.arrays import RealArray, WordArray
from detectors.base.jit import inlined, kernel
from detectors.base.randomness import random_uniform
from detectors.batch import Batch, LinkShape, spin_channel
from detectors.classical.gram import TINY
from detectors.classical.lanes import LANES, Lanes, aligned_zeros, load, maximum, minimum, store, where_less
from detectors.facts import Workload
from detectors.ising import IsingBatch
from detectors.priors import prior_ising
from detectors.samplers.detector import MAX_SHOTS, SamplingDetector
from detectors.samplers.strings import Samples, word_count

_BLOCK = 2 * LANES
# Of G's mean diagonal, for a singular channel without noise.
_LEAST_LOAD = 1e-10


class Bifurcation(SamplingDetector):
    """Ballistic simulated bifurcation. A shot is one trajectory of `steps` products with the couplings.

    Each spin is a particle at x between walls at ±1. With a rising from 0 to 1, a step is
    p += Δ (F − (1 − a) x) and x += Δ p, where F is the cost's downhill slope. The signs
    of x are the sample. One spin for each bit suits BPSK and QPSK; from 64-QAM up it seldom reaches ML.

    Goto et al., "High-performance combinatorial optimization based on classical mechanics", Science
    Advances 7(6), 2021. The whitened slope follows Takabe, "Deep Unfolded Simulated Bifurcation for Massive
    MIMO Signal Detection", arXiv:2306.16264, 2023.

    >>> y, h = [[0.4, -0.1]], [[[1.0, 0.6], [0.5, 0.7]]]  # The symbols +1 and −1, with a little noise.
    >>> Bifurcation(shots=16).detect(y, h, 0.01).bits
    array([[0, 1]], dtype=uint8)
    """

    shots: int = Field(64, ge=1, le=MAX_SHOTS, description="Trajectories for each frame.")
    steps: int = Field(
        30,
        ge=1,
        le=1_000_000,
        description="Steps of each trajectory. Longer ones end more alike, so more steps can give more "
        "errors.",
    )
    hamiltonian: Literal["whitened", "plain"] = Field(
        "whitened", description="Follow the slope of the cost after an MMSE filter, or the slope itself."
    )
    whitening: float = Field(
        30.0, gt=0, le=1e12, description="What that filter adds to the diagonal of HᵀH, in noise variances."
    )
    time_step: float = Field(1.0, gt=0, le=10, description="The length of a step, Δ.")
    strength: float = Field(
        1.1, gt=0, le=1e6, description="The root mean square force on a spin, to which each frame is scaled."
    )
    spread: float = Field(1.0, gt=0, le=1e6, description="Momenta start uniform within ± this.")

    @property
    def takes_prior(self) -> bool:
        return True

    def label_tags(self, link: LinkShape) -> list[str]:
        return ["whitened"] if self.hamiltonian == "whitened" else []

    def samples_per_frame(self) -> int:
        return self.shots

    def workload(self, link: LinkShape) -> Workload:
        n, trajectories = link.spins, max(self.shots, _BLOCK)
        seconds = 5e-6 + n * n * (3e-8 + 1e-10 * n) + 1.2e-10 * trajectories * self.steps * n * (n + 8)
        return Workload(seconds, self.shots * (16 + n // 2) + 64 * n * n)

    def sample(self, batch: Batch, problems: IsingBatch) -> Samples:
        n = problems.spins
        couplings, fields = self._forces(batch)
        strings = np.zeros((len(batch), self.shots, word_count(n)), np.uint64)
        motion = self.steps, self.time_step, self.spread
        x, p = aligned_zeros(2, n, _BLOCK)
        _bifurcate(couplings, fields, batch.seeds, *motion, x, p, strings)
        return Samples(strings)

    def _forces(self, batch: Batch) -> tuple[RealArray, RealArray]:
        """M and f, scaled by the channel's part alone, so that a strong prior does not drown it."""
        if self.hamiltonian == "plain":
            couplings, fields = batch.ising.couplings, -batch.ising.fields
            per_nat = batch.cost_per_nat[:, None]
        else:
            couplings, fields, per_nat = _whitened(batch, self.whitening)
        # A QAM spin of weight 2^b feels 2^b times the force. As much mass lets the light ones settle too.
        masses = 2.0 ** (np.arange(batch.link.spins) % batch.link.constellation.bits_per_axis)
        size = np.sqrt(((np.square(couplings).sum(axis=2) + np.square(fields)) / masses**2).mean(axis=1))
        scale = self.strength / np.maximum(size, 1e-6 * per_nat.max(axis=1))[:, None] / masses
        if batch.prior is not None:
            prior = prior_ising(batch)
            couplings = couplings + per_nat[..., None] * prior.couplings
            fields = fields - per_nat * prior.fields
        return scale[..., None] * couplings, scale * fields


def _whitened(batch: Batch, whitening: float) -> tuple[RealArray, RealArray, RealArray]:
    """M and f, and the force on each spin that one nat of its prior is worth."""
    h, n = spin_channel(batch), batch.link.spins
    normal = h.swapaxes(1, 2) @ np.concatenate([h, batch.real.y[..., None]], axis=2)
    gram = normal[..., :n]
    loading = np.maximum(whitening * batch.real.noise_var, _LEAST_LOAD * np.einsum("fjj->f", gram) / n + TINY)
    filtered = np.linalg.solve(gram + loading[:, None, None] * np.eye(n), normal)
    diagonal = np.einsum("fjj->fj", filtered[..., :n])
    # A filter's output of gain μ, over 1 − μ, is half an LLR at `whitening` times the noise.
    per_nat = (1 - diagonal) / whitening
    diagonal[:] = 0
    return filtered[..., :n], filtered[..., n], per_nat


@inlined
def _move(x: RealArray, p: RealArray, j: int, lane: int, time_step: float) -> None:
    momentum: Lanes = load(p, j, lane)
    position = load(x, j, lane) + time_step * momentum
    store(p, j, lane, where_less(1.0, position * position, 0.0, momentum))
    store(x, j, lane, minimum(maximum(position, -1.0), 1.0))


@kernel
def _bifurcate(
    couplings: RealArray,
    fields: RealArray,
    seeds: WordArray,
    steps: int,
    time_step: float,
    spread: float,
    x: RealArray,
    p: RealArray,
    strings: WordArray,
) -> None:
    n, shots = fields.shape[1], strings.shape[1]
    for frame in range(len(strings)):
        coupling, field = couplings[frame], fields[frame]
        for first in range(0, shots, _BLOCK):
            for j in range(n):
                for shot in range(_BLOCK):
                    x[j, shot] = 0.0
                    p[j, shot] = spread * (2 * random_uniform(seeds[frame], (first + shot) * n + j) - 1)
            for step in range(1, steps + 1):
                spring = 1 - step / steps
                for j in range(0, n, 2):
                    i = min(j + 1, n - 1)  # Two spins share the loads. An odd last one is computed twice.
                    j0, j1 = field[j] - spring * load(x, j, 0), field[j] - spring * load(x, j, LANES)
                    i0, i1 = field[i] - spring * load(x, i, 0), field[i] - spring * load(x, i, LANES)
                    for k in range(n):
                        x0, x1 = load(x, k, 0), load(x, k, LANES)
                        j0, j1 = j0 - coupling[j, k] * x0, j1 - coupling[j, k] * x1
                        i0, i1 = i0 - coupling[i, k] * x0, i1 - coupling[i, k] * x1
                    j0, j1 = load(p, j, 0) + time_step * j0, load(p, j, LANES) + time_step * j1
                    i0, i1 = load(p, i, 0) + time_step * i0, load(p, i, LANES) + time_step * i1
                    store(p, j, 0, j0)
                    store(p, j, LANES, j1)
                    store(p, i, 0, i0)
                    store(p, i, LANES, i1)
                for j in range(n):
                    _move(x, p, j, 0, time_step)
                    _move(x, p, j, LANES, time_step)
            for shot in range(min(_BLOCK, shots - first)):
                for j in range(n):
                    strings[frame, first + shot, j >> 6] |= np.uint64(x[j, shot] < 0) << np.uint64(j & 63)
