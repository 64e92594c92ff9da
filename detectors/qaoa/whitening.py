"""Whitened layers: the cost seen through an MMSE filter, which evens out an ill-conditioned channel.

With H the real channel from spins to samples and s = trace(HᵀH)/n, let G = HᵀH/s, b = Hᵀy/s and ν = σ²/s.
A layer with whitening a, coupling weight c, emphasis k and damping q applies

    C = 2c · Σ_{i<j} d_i d_j (WG)_ij z_i z_j − 2 Σ_j d_j (Wb)_j z_j,    d_j = μ_j^k / ((1 + x_j²)/2)^q,

where W = (G + aνI)⁻¹, scaled so that trace(WG) = n. The MMSE filter (G + νI)⁻¹ has the gain μ_j for spin j,
and estimates it as x_j. With k > 0 the qubits that are received well turn first, and with k < 0 the others
catch up. q > 0 keeps a large estimate from turning its qubit past the pole.

Takabe (arXiv:2306.16264) whitens in this way for simulated bifurcation.
"""

from dataclasses import dataclass

import numpy as np

from angle_tables import Angles
from angle_tables.schedule import Schedule
from detectors.base.arrays import Array, RealArray
from detectors.base.jit import fast_kernel, kernel
from detectors.batch import LLR_LIMIT, Batch, spin_channel
from detectors.circuits.contract import Hamiltonians

# Limits of aν. Within them rounding stays below 1e-5, even on a singular channel without noise.
_RIDGE_RANGE = 1e-10, 1e8
# Beyond this ν the MMSE estimates shrink so far that the qubits hardly turn, although ML is easy to find.
_MOST_NOISE = 0.5
# Limits of μ and of x², so that no power of them blows up a layer.
_LEAST_GAIN, _LARGEST_SQUARE = 0.05, 100.0


@dataclass(frozen=True, slots=True)
class NormalEquations:
    """G, b and ν of each frame."""

    gram: RealArray  # [frames, n, n]
    matched: RealArray  # [frames, n]
    noise: RealArray  # [frames]

    @classmethod
    def of(cls, batch: Batch) -> "NormalEquations":
        h, model = spin_channel(batch), batch.real
        gram, matched = h.swapaxes(1, 2) @ h, (model.y[:, None] @ h)[:, 0]
        energy = np.einsum("fjj->f", gram) / h.shape[2]
        energy[energy < 1e-290] = 1.0
        gram /= energy[:, None, None]
        with np.errstate(over="ignore"):
            return cls(gram, matched / energy[:, None], model.noise_var / energy)

    def __getitem__(self, frames: slice | Array) -> "NormalEquations":
        return NormalEquations(self.gram[frames], self.matched[frames], self.noise[frames])

    def filtered(self, whitening: RealArray) -> "Filtered":
        """The filter of each layer, for a = `whitening`, [frames, depth] or [depth]."""
        ridges = np.clip(np.minimum(self.noise, _MOST_NOISE)[:, None] * whitening, *_RIDGE_RANGE)
        n = self.matched.shape[1]
        found = Filtered(*(np.empty((*ridges.shape, *[n] * rank)) for rank in (2, 1, 1)))
        _filter(self.gram, self.matched, ridges, found.leakage, found.gains, found.estimates)
        return found

    @property
    def traits(self) -> RealArray:
        return self.filtered(np.ones(1)).traits


@dataclass(frozen=True, slots=True)
class Filtered:
    """WG and Wb of each layer, before W is scaled."""

    leakage: RealArray  # WG without its diagonal, [frames, depth, n, n]
    gains: RealArray  # its diagonal, [frames, depth, n]
    estimates: RealArray  # Wb, [frames, depth, n]

    @property
    def scale(self) -> RealArray:
        """What makes trace(WG) = n, [frames, depth]. A channel of zeros gets layers of zeros."""
        mean = self.gains.mean(axis=2)
        scale: RealArray = np.divide(1, mean, out=np.zeros_like(mean), where=mean > 1e-12)
        return scale

    @property
    def traits(self) -> RealArray:
        """Of the MMSE filter as the only layer: the derivatives of log d by k and by q, [frames, 2, n]."""
        squares = np.minimum(self.estimates**2, _LARGEST_SQUARE)
        bases = np.concatenate([np.maximum(self.gains, _LEAST_GAIN), 2 / (1 + squares)], axis=1)
        logarithms: RealArray = np.log(bases)
        return logarithms


@dataclass(frozen=True, slots=True)
class Whitened:
    """The layers of some frames."""

    filtered: Filtered
    traits: RealArray  # [frames, 2, n]
    angles: Angles | Schedule

    @property
    def hamiltonians(self) -> Hamiltonians:
        scale, (coupling, weights) = 2 * self.filtered.scale, self._coupling_and_weights()
        couplings = _weighted(self.filtered.leakage, weights, scale * coupling)
        return Hamiltonians(couplings, self.filtered.estimates * weights * -scale[..., None])

    def chain_rule(self, by_layers: Hamiltonians) -> list[RealArray]:
        """Derivatives by log a, c, k and q, each [frames, depth], from those by couplings and fields.

        With M = WG before scaling, dM/d(log a) = M² − M and d(Wb)/d(log a) = (M − I)·Wb.
        """
        scale, estimates, whole = self.filtered.scale, self.filtered.estimates, self.filtered.leakage.copy()
        coupling, weights = self._coupling_and_weights()
        np.einsum("fljj->flj", whole)[:] = self.filtered.gains
        moved, moved_estimates = whole @ whole - whole, (whole @ estimates[..., None])[..., 0] - estimates
        # By the entries of M, each pair counted twice, and by those of Wb.
        by_leakage = _weighted(np.ascontiguousarray(by_layers.couplings), weights, scale)
        by_estimate = -2 * scale[..., None] * weights * by_layers.fields
        of_pairs, of_fields = np.einsum("fljk,fljk->flj", by_leakage, whole), by_estimate * estimates
        by_log_scale = (coupling[..., None] * of_pairs + of_fields).sum(axis=2)
        by_log_whitening = (
            coupling * np.einsum("fljk,fljk->fl", by_leakage, moved)
            + (by_estimate * moved_estimates).sum(axis=2)
            - by_log_scale * scale * np.einsum("fljj->flj", moved).mean(axis=2)
        )
        by_log_weight = 2 * coupling[..., None] * of_pairs + of_fields
        return [
            by_log_whitening,
            of_pairs.sum(axis=2),
            *np.einsum("flj,ftj->tfl", by_log_weight, self.traits),
        ]

    def _coupling_and_weights(self) -> tuple[RealArray, RealArray]:
        coupling, *powers = weighting(self.angles)
        return coupling, np.exp(np.stack(powers, axis=-1) @ self.traits)


def weighting(angles: Angles | Schedule) -> list[RealArray]:
    """c, k and q, which are 1, 0 and 0 unless given."""
    usual = (angles.coupling, 1), (angles.emphasis, 0), (angles.damping, 0)
    return [np.full_like(angles.gamma, default) if given is None else given for given, default in usual]


def whitened_layers(batch: Batch, angles: Angles) -> Hamiltonians:
    """The layers for angles that were looked up for each frame.

    With a prior, each spin's mean m is cancelled first, and the filter is that of what remains uncertain.
    A spin that the prior knows has no couplings then, and a field as strong as a clear channel would give it.
    """
    assert angles.whitening is not None
    equations = NormalEquations.of(batch)
    if batch.prior is None:
        return Whitened(equations.filtered(angles.whitening), equations.traits, angles).hamiltonians
    filtered, means = _with_prior(batch, batch.prior, equations, angles.whitening)
    traits = _with_prior(batch, batch.prior, equations, np.ones((len(batch), 1)))[0].traits
    layers = Whitened(filtered, traits, angles).hamiltonians
    # The couplings are to act on z − m.
    return Hamiltonians(layers.couplings, layers.fields - (layers.couplings @ means[..., None])[..., 0])


def _with_prior(
    batch: Batch, prior: RealArray, equations: NormalEquations, whitening: RealArray
) -> tuple[Filtered, RealArray]:
    """The filters, and the means m [frames, depth, n] that they cancel."""
    (frames, depth), n = whitening.shape, batch.link.spins
    # The filter takes the noise to be a times as strong, which weakens the likelihood. So is the prior.
    # Where ν is limited the likelihood is strengthened, and the prior with it.
    strength = np.clip(equations.noise / _MOST_NOISE, 1, LLR_LIMIT)[:, None] / whitening
    means = _spin_means(batch, prior[:, None] * strength[..., None])
    spread, gram = np.sqrt(1 - means**2), equations.gram[:, None]
    matched = spread * (equations.matched[:, None] - (gram @ means[..., None])[..., 0])
    gram = gram * spread[..., None] * spread[..., None, :]
    each = NormalEquations(gram.reshape(-1, n, n), matched.reshape(-1, n), equations.noise.repeat(depth))
    found = each.filtered(whitening.reshape(-1, 1))
    leakage, gains = found.leakage.reshape(gram.shape), found.gains.reshape(frames, depth, n)
    estimates = means + spread * found.estimates.reshape(frames, depth, n)
    return Filtered(leakage, gains + (1 - gains) * means**2, estimates), means


def _spin_means(batch: Batch, llr: RealArray) -> RealArray:
    """⟨z⟩ under LLRs [frames, depth, bits]. A spin is the product of the Gray bits' signs down to its own."""
    signs = batch.link.constellation.by_dimension(np.tanh(-0.5 * llr).reshape(-1, llr.shape[2]))
    signs[..., 1:] *= -1
    means: RealArray = signs.cumprod(axis=2)[..., ::-1].reshape(llr.shape)
    return means


@kernel
def _weighted(matrices: RealArray, weights: RealArray, factors: RealArray) -> RealArray:
    """factor · d_i d_j M_ij of each layer, exactly symmetric if M is."""
    weighted = np.empty_like(matrices)
    for frame in range(len(matrices)):
        for layer in range(matrices.shape[1]):
            d, factor = weights[frame, layer], factors[frame, layer]
            for i in range(len(d)):
                for j in range(len(d)):
                    weighted[frame, layer, i, j] = factor * (d[i] * d[j]) * matrices[frame, layer, i, j]
    return weighted


@fast_kernel
def _filter(
    gram: RealArray,
    matched: RealArray,
    ridges: RealArray,
    leakage: RealArray,
    gains: RealArray,
    estimates: RealArray,
) -> None:
    """Gauss–Jordan elimination in place, which is quicker than an eigendecomposition for a few layers.

    `work` starts as G + aνI and ends as its inverse W. Then WG = I − aν·W.
    """
    n = matched.shape[1]
    size = np.uint64(n)  # Unsigned indices skip the check for negative ones.
    work, pivot_row = np.empty((n, n)), np.empty(n)
    for frame in range(len(ridges)):
        for layer in range(ridges.shape[1]):
            ridge, solution = ridges[frame, layer], estimates[frame, layer]
            for j in range(size):
                for k in range(size):
                    work[j, k] = gram[frame, j, k]
                work[j, j] += ridge
                solution[j] = matched[frame, j]
            for pivot in range(size):
                inverse = 1 / work[pivot, pivot]
                work[pivot, pivot] = 1.0
                for k in range(size):
                    pivot_row[k] = work[pivot, k] * inverse
                solved = solution[pivot] * inverse
                for j in range(size):
                    factor = work[j, pivot]
                    work[j, pivot] = 0.0
                    solution[j] -= factor * solved
                    for k in range(size):
                        work[j, k] -= factor * pivot_row[k]
                for k in range(size):
                    work[pivot, k] = pivot_row[k]
                solution[pivot] = solved
            for j in range(size):
                for k in range(j):
                    leakage[frame, layer, j, k] = leakage[frame, layer, k, j] = -ridge * work[j, k]
                leakage[frame, layer, j, j], gains[frame, layer, j] = 0.0, 1 - ridge * work[j, j]
