"""MMSE filtering after soft parallel interference cancellation (Studer, Fateh and Seethaler, 2011).

The prior gives each symbol a mean m and a variance v. The means are taken out of y, and one solve with the
loads σ²/v on the diagonal of HᵀH serves all streams. Dividing a stream's own load out again leaves what the
samples and the other streams' priors say of it, which is demapped together with its own prior.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from detectors.base.arrays import RealArray
from detectors.base.jit import kernel
from detectors.base.machine import parallel_for
from detectors.batch import LLR_LIMIT, Batch, LinkShape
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
from detectors.classical.lanes import LANES, gather, load, maximum, minimum, scatter, spread, store
from detectors.contract import Detection
from detectors.facts import Workload
from detectors.priors import amplitude_moments

# Of G_jj. A larger load changes nothing for the other streams, and would bury G_jj in rounding.
_LARGEST_LOAD = 1e8


class MMSEPIC(GramDetector):
    """The usual detector of iterative receivers. Without a prior, one iteration is unbiased MMSE.

    The prior gives each symbol a mean m_k and a variance v_k. Stream j is estimated by MMSE from
    y − Σ_{k≠j} h_k m_k, whose interference has the covariance Σ_{k≠j} v_k h_k h_kᴴ. The
    LLRs are a posteriori; Sionna's `MMSEPICDetector` returns `llr − prior`.

    Studer, Fateh and Seethaler, "ASIC Implementation of Soft-Input Soft-Output MIMO Detection Using MMSE
    Parallel Interference Cancellation", IEEE Journal of Solid-State Circuits 46(7), 2011.

    >>> prior = np.array([[3.0]])  # The decoder favours bit 1, and the sample bit 0.
    >>> result = MMSEPIC(soft=True).detect([[0.5]], [[[1.0]]], 1.0, prior=prior)
    >>> result.llr.round(3), (result.llr - prior).round(3)
    (array([[2.]]), array([[-1.]]))
    """

    iterations: int = Field(
        1,
        ge=1,
        le=10_000,
        description="Cancellations, each from the LLRs of the one before. Sionna's num_iter.",
    )
    demapping: Literal["maxlog", "app"] = Field(
        "maxlog",
        description="LLRs from the best level with each bit value (maxlog) or from all levels (app).",
    )

    @property
    def takes_prior(self) -> bool:
        return True

    def workload(self, link: LinkShape) -> Workload:
        demapping = 2e-9 * link.spins * (5 + len(link.constellation.amplitudes))
        return Workload(self.iterations * (gram_seconds(link, 1) + demapping), workspace_bytes(link))

    def decide(self, batch: Batch) -> Detection:
        prior = np.zeros((len(batch), batch.link.spins)) if batch.prior is None else batch.prior
        belief = prior
        for _ in range(self.iterations):
            before, belief = belief, self._estimates(batch, belief).llr(max_log=self.demapping == "maxlog")
        if self.iterations > 1:
            # The earlier iterations saw the same samples, so only the last one's evidence is added.
            belief = (belief - before + prior).clip(-LLR_LIMIT, LLR_LIMIT)
        return Detection((belief > 0).view(np.uint8), belief if self.soft else None)

    def _estimates(self, batch: Batch, belief: RealArray) -> Estimates:
        link, frames = batch.link, FlatBatch.of(batch)
        mean, variance = amplitude_moments(link.constellation, belief)
        moments = mean.copy(), variance.copy()

        def cancel(start: int, stop: int) -> None:
            _cancel(start, stop, frames, Workspace.of(link), *moments, mean, variance)

        parallel_for(cancel, len(batch), grain=self.grain(link))
        return Estimates(mean, variance, link.constellation, belief)


@kernel
def _cancel(
    start: int,
    stop: int,
    frames: FlatBatch,
    workspace: Workspace,
    prior_mean: RealArray,
    prior_variance: RealArray,
    mean: RealArray,
    variance: RealArray,
) -> None:
    columns, gram, factor, prior, solution = workspace
    d, last, axes = mean.shape[1], stop - 1, frames.axes
    for first in range(start, stop, LANES):
        form_gram(frames, first, last, columns, gram)
        noise_var = gather(frames.noise_var, first, last, 0)
        for j in range(d):
            store(solution, 0, j, gather(prior_mean, first, last, j))
        for j in range(d):
            energy, heard, stream = load(gram, j, j), spread(0.0), j - j % axes
            # The two axes of a symbol share its variance equally, which keeps the matrix complex.
            shared = gather(prior_variance, first, last, stream)
            shared = (shared + gather(prior_variance, first, last, stream + axes - 1)) / 2
            loading = maximum(noise_var, SMALLEST_LOAD * energy + TINY) / shared
            store(prior, 0, j, minimum(loading, _LARGEST_LOAD * energy + TINY))
            for k in range(d):
                heard -= load(gram, max(j, k), min(j, k)) * load(solution, 0, k)
            store(prior, 1, j, heard)
        solve(gram, prior, factor, solution, axes)
        for j in range(d):
            pivot = 1.0 / load(solution, 1, j)
            gain = maximum(pivot - load(prior, 0, j), 1e-16 * pivot)
            estimate = gather(prior_mean, first, last, j) + load(solution, 0, j) * (pivot / gain)
            scatter(mean, first, last, j, estimate)
            scatter(
                variance, first, last, j, maximum(noise_var, SMALLEST_LOAD * load(gram, j, j) + TINY) / gain
            )
