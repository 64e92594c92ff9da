"""Expectation propagation (Céspedes, Olmos, Sánchez-Fernández and Pérez-Cruz, 2014).

Each amplitude's discrete prior is replaced by a Gaussian site exp(γx − λx²/2). An iteration solves the linear
model under these sites, divides each site out to see what the rest of the link says of its amplitude, and
moves the site towards the mean and variance that this gives with the true prior.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from detectors.base.arrays import RealArray
from detectors.base.jit import inlined, kernel
from detectors.base.machine import parallel_for
from detectors.batch import Batch, LinkShape
from detectors.classical.demapping import Estimates
from detectors.classical.gram import (
    SMALLEST_LOAD,
    TINY,
    FlatBatch,
    GramDetector,
    Workspace,
    form_gram,
    gram_seconds,
    solve,
    workspace_bytes,
)
from detectors.classical.lanes import (
    LANES,
    Lanes,
    aligned_zeros,
    exp,
    gather,
    load,
    maximum,
    scatter,
    spread,
    store,
    where_less,
)
from detectors.contract import Detection
from detectors.facts import Workload
from detectors.priors import gaussian_prior, level_prior_costs

# An amplitude that the link says nothing about gets this precision, so that it can be divided by.
_LEAST_PRECISION = 1e-100
# As in Sionna at double precision.
_LEAST_VARIANCE = 1e-12


class ExpectationPropagation(GramDetector):
    """Refines the MMSE estimate by matching Gaussians to the constellation. Near ML on large links.

    Each amplitude's prior is replaced by a site exp(γx − λx²/2). An iteration solves Σ = (HᵀH/σ² + diag λ)⁻¹
    and μ = Σ (Hᵀy/σ² + γ), and moves each site towards the mean and variance that the constellation gives.
    The defaults are those of Sionna 1.2's `EPDetector` at double precision.

    Céspedes, Olmos, Sánchez-Fernández and Pérez-Cruz, "Expectation Propagation Detection for High-Order
    High-Dimensional MIMO Systems", IEEE Transactions on Communications 62(8), 2014.

    >>> y, h = [[0.4, -0.1]], [[[1.0, 0.6], [0.5, 0.7]]]  # The symbols +1 and −1, with a little noise.
    >>> ExpectationPropagation().detect(y, h, 0.01).bits
    array([[0, 1]], dtype=uint8)
    """

    iterations: int = Field(
        10,
        ge=1,
        le=10_000,
        description="Linear solves, Sionna's l. One gives unbiased MMSE. More help on large links and on "
        "dense QAM.",
    )
    damping: float = Field(
        0.9, ge=0, le=1, description="The share of its old value that a site keeps, Sionna's beta."
    )

    @property
    def takes_prior(self) -> bool:
        return True

    def decide(self, batch: Batch) -> Detection:
        return self._estimates(batch).detection(soft=self.soft)

    def posterior(self, batch: Batch) -> RealArray:
        """The probability of each of the constellation's `amplitudes`, [frames, dimensions, levels]."""
        return self._estimates(batch).posterior()

    def workload(self, link: LinkShape) -> Workload:
        matching = 6e-9 * self.iterations * link.dimensions * len(link.constellation.amplitudes)
        return Workload(gram_seconds(link, self.iterations) + matching, workspace_bytes(link))

    def _estimates(self, batch: Batch) -> Estimates:
        link, symbols, frames = batch.link, batch.link.constellation, FlatBatch.of(batch)
        mean, variance = np.empty((2, len(batch), link.dimensions))
        known = None if batch.prior is None else (*gaussian_prior(batch), level_prior_costs(batch))

        def propagate(start: int, stop: int) -> None:
            beliefs = None
            if known is not None:
                in_lanes = aligned_zeros(*known[2].shape[1:], LANES)
                beliefs = _Beliefs(known[0], known[1], known[2].reshape(len(batch), -1), in_lanes)
            arrays = Workspace.of(link), aligned_zeros(3, link.dimensions, LANES), symbols.amplitudes
            _propagate(start, stop, frames, *arrays, beliefs, self.iterations, self.damping, mean, variance)

        parallel_for(propagate, len(batch), grain=self.grain(link))
        return Estimates(mean, variance, symbols, batch.prior)


class _Beliefs(NamedTuple):
    """What a prior adds."""

    mean: RealArray  # [frames, d], of the first sites
    variance: RealArray
    prior_costs: RealArray  # [frames, d · levels]
    in_lanes: RealArray  # [d, levels, lanes], those of the frames at hand


@inlined
def _moments(
    precision: Lanes, pull: Lanes, amplitudes: RealArray, beliefs: _Beliefs | None, j: int
) -> tuple[Lanes, Lanes]:
    """Mean and variance over the levels, weighted by exp(pull · x − precision · x²/2) and the prior."""
    top, mode = spread(-np.inf), spread(0.0)
    for level in range(len(amplitudes)):
        x = amplitudes[level]
        score = x * (pull - x / 2 * precision)
        if beliefs is not None:
            score -= load(beliefs.in_lanes, j, level)
        top, mode = maximum(score, top), where_less(top, score, x, mode)
    # Moments are taken about the likeliest level, where a tiny variance is not lost to cancellation.
    total = first = second = spread(0.0)
    for level in range(len(amplitudes)):
        x = amplitudes[level]
        score = x * (pull - x / 2 * precision)
        if beliefs is not None:
            score -= load(beliefs.in_lanes, j, level)
        weight = exp(maximum(score - top, -200.0))
        total += weight
        first += weight * (x - mode)
        second += weight * (x - mode) * (x - mode)
    shift = first / total
    return mode + shift, second / total - shift * shift


@kernel
def _propagate(
    start: int,
    stop: int,
    frames: FlatBatch,
    workspace: Workspace,
    sites: RealArray,
    amplitudes: RealArray,
    beliefs: _Beliefs | None,
    iterations: int,
    damping: float,
    mean: RealArray,
    variance: RealArray,
) -> None:
    """The rows of `sites` are λ, γ, and the noise variance, raised where rounding would exceed it."""
    columns, gram, factor, prior, solution = workspace
    d, last = mean.shape[1], stop - 1
    for first in range(start, stop, LANES):
        form_gram(frames, first, last, columns, gram)
        noise_var = gather(frames.noise_var, first, last, 0)
        for j in range(d):
            store(sites, 0, j, spread(frames.axes))
            store(sites, 1, j, spread(0.0))
            store(sites, 2, j, maximum(noise_var, SMALLEST_LOAD * load(gram, j, j) + TINY))
            if beliefs is not None:
                store(sites, 0, j, 1.0 / gather(beliefs.variance, first, last, j))
                store(sites, 1, j, load(sites, 0, j) * gather(beliefs.mean, first, last, j))
                for level in range(len(amplitudes)):
                    prior_cost = gather(beliefs.prior_costs, first, last, j * len(amplitudes) + level)
                    store(beliefs.in_lanes, j, level, prior_cost)
        for iteration in range(iterations):
            for j in range(d):
                noise, least = load(sites, 2, j), SMALLEST_LOAD * load(gram, j, j) + TINY
                store(prior, 0, j, maximum(noise * load(sites, 0, j), least))
                store(prior, 1, j, noise * load(sites, 1, j))
            solve(gram, prior, factor, solution, frames.axes if iteration == 0 and beliefs is None else 1)
            for j in range(d):
                noise, pivot = load(sites, 2, j), 1.0 / load(solution, 1, j)
                precision = maximum((pivot - load(prior, 0, j)) / noise, _LEAST_PRECISION)
                pull = (pivot * load(solution, 0, j) - load(prior, 1, j)) / noise
                if iteration == iterations - 1:
                    scatter(mean, first, last, j, pull / precision)
                    scatter(variance, first, last, j, 1.0 / precision)
                    continue
                matched_mean, matched_variance = _moments(precision, pull, amplitudes, beliefs, j)
                sharpness = 1.0 / maximum(matched_variance, _LEAST_VARIANCE)
                wanted = (sharpness - precision, sharpness * matched_mean - pull)
                for row in range(2):
                    old = load(sites, row, j)
                    new = damping * old + (1 - damping) * wanted[row]
                    # A site of negative precision would not be a distribution: keep the old one.
                    store(sites, row, j, where_less(wanted[0], 0.0, old, new))
