"""A batch's a-priori LLRs in the forms that detectors use.

The likeliest vector minimises ‖y − Hx‖² + `batch.cost_per_nat` · (−log P(x)). The bits are taken as
independent, so −log P(x) is a sum over the real dimensions.
"""

import numpy as np

from detectors.base.arrays import RealArray
from detectors.batch import Batch
from detectors.constellations import Constellation
from detectors.ising import IsingBatch

# Of step². A confident prior can be wrong, and a narrower Gaussian would rule that out.
_LEAST_VARIANCE = 0.1


def level_prior_costs(batch: Batch) -> RealArray:
    """−log P of each level in nats, less that of the likeliest, [frames, dimensions, levels]."""
    symbols = batch.link.constellation
    if batch.prior is None:
        return np.zeros((len(batch), batch.link.dimensions, len(symbols.amplitudes)))
    return prior_costs_from_llr(symbols, batch.prior)


def prior_costs_from_llr(symbols: Constellation, llr: RealArray) -> RealArray:
    """`level_prior_costs` for any LLRs shaped like the bits."""
    by_dimension = symbols.by_dimension(llr)
    prior_costs = np.zeros((*by_dimension.shape[:2], len(symbols.amplitudes)))
    for bit, signs in enumerate(1.0 - 2.0 * symbols.labels.T):
        prior_costs += np.maximum(by_dimension[..., bit, None] * signs, 0)
    return prior_costs


def level_penalties(batch: Batch) -> RealArray:
    """What the prior adds to ‖y − Hx‖² for each level, at least 0, [frames, dimensions, levels]."""
    return level_prior_costs(batch) * batch.cost_per_nat[:, None, None]


def amplitude_moments(symbols: Constellation, llr: RealArray) -> tuple[RealArray, RealArray]:
    """Mean and variance of each amplitude, [frames, dimensions], for LLRs shaped like the bits."""
    # With s = 1 − 2·bit, an amplitude is step · s₀(2^(B−1) − s₁(2^(B−2) − …)).
    signs = symbols.by_dimension(np.tanh(-0.5 * llr))
    mean, variance = np.zeros((2, *signs.shape[:2]))
    for depth in range(symbols.bits_per_axis):
        sign, reach = signs[..., -1 - depth], symbols.step * 2**depth - mean
        mean, variance = sign * reach, variance + (1 - sign * sign) * reach * reach
    return mean, variance


def gaussian_prior(batch: Batch) -> tuple[RealArray, RealArray]:
    """Mean and variance [frames, dimensions] of a Gaussian that can stand in for each amplitude's prior."""
    symbols, shape = batch.link.constellation, (len(batch), batch.link.dimensions)
    if batch.prior is None:
        return np.zeros(shape), np.full(shape, 1 / symbols.axes)
    mean, variance = amplitude_moments(symbols, batch.prior)
    return mean, np.maximum(variance, _LEAST_VARIANCE * symbols.step**2)


def prior_ising(batch: Batch) -> IsingBatch:
    """−log P(x) in nats, up to a constant, over the spins of `batch.ising`.

    It is exact for every modulation: a sign bit is one spin, and any other Gray bit is the product of two.
    """
    link, width = batch.link, batch.link.constellation.bits_per_axis
    couplings, fields = np.zeros((len(batch), link.spins, link.spins)), np.zeros((len(batch), link.spins))
    if batch.prior is not None:
        halves = link.constellation.by_dimension(batch.prior) / 2
        sign_spins = np.arange(width - 1, link.spins, width)
        fields[:, sign_spins] = halves[..., 0]
        for bit in range(1, width):
            lower = sign_spins - bit
            couplings[:, lower, lower + 1] = couplings[:, lower + 1, lower] = -halves[..., bit]
    return IsingBatch(couplings, fields, np.zeros(len(batch)))


def posterior_ising(batch: Batch) -> IsingBatch:
    """`batch.ising` with the prior added: its ground state is the likeliest vector."""
    if batch.prior is None:
        return batch.ising
    channel, prior, scale = batch.ising, prior_ising(batch), batch.cost_per_nat[:, None]
    couplings = channel.couplings + scale[..., None] * prior.couplings
    return IsingBatch(couplings, channel.fields + scale * prior.fields, channel.offset)
