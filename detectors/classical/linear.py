"""Zero forcing and unbiased MMSE: x̂ = (HᵀH + λI)⁻¹ Hᵀy on the real model, with λ = 0 for zero forcing."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from detectors.base.arrays import RealArray
from detectors.base.jit import kernel
from detectors.base.machine import parallel_for
from detectors.batch import Batch, LinkShape
from detectors.classical.demapping import Estimates
from detectors.classical.gram import (
    FlatBatch,
    GramDetector,
    Workspace,
    form_gram,
    gram_seconds,
    solve,
    workspace_bytes,
)
from detectors.classical.lanes import LANES, gather, load, maximum, scatter, spread, store
from detectors.constellations import constellation
from detectors.contract import Detection
from detectors.facts import Workload

# Frames on which the normal equations magnify rounding by more than this are solved again by SVD.
_LARGEST_MAGNIFICATION = 1e9


class _Linear(GramDetector):
    demapping: Literal["maxlog", "app"] = Field(
        "maxlog",
        description="LLRs from the best level with each bit value (maxlog) or from all levels (app). They "
        "are the same for BPSK and QPSK. With app, a weak LLR's sign can differ from the bit.",
    )
    widely_linear: bool = Field(
        True,
        description="For BPSK on a complex channel, use all 2·rx real observations of the tx real "
        "symbols. false is the textbook's weaker complex filter, whose closed forms have "
        "diversity rx − tx + 1.",
    )

    regularised: ClassVar[bool]

    def decide(self, batch: Batch) -> Detection:
        estimates = self._estimates(batch, soft=self.soft)
        return estimates.detection(soft=self.soft, max_log=self.demapping == "maxlog")

    def workload(self, link: LinkShape) -> Workload:
        link = self._solved_link(link)
        always_singular = not self.regularised and link.rows < link.dimensions
        by_svd = 5e-6 + 5e-9 * link.rows * link.dimensions * (20 + link.rows) if always_singular else 0
        return Workload(gram_seconds(link, 1) + by_svd, workspace_bytes(link))

    def _solved_link(self, link: LinkShape) -> LinkShape:
        """The textbook filter for BPSK is that for QPSK, with the imaginary outputs dropped."""
        if self.widely_linear or link.is_real or link.constellation.axes == 2:
            return link
        return replace(link, constellation=constellation("qpsk"))

    def _estimates(self, batch: Batch, *, soft: bool) -> Estimates:
        """Without `soft` the variances are left unwritten."""
        symbols, link = batch.link.constellation, self._solved_link(batch.link)
        batch = replace(batch, link=link)
        frames = FlatBatch.of(batch)
        mean, variance = np.empty((2, len(batch), link.dimensions))
        magnification = np.empty((len(batch), 1))
        outputs = mean, variance, magnification
        load_per_noise = float(link.constellation.axes * self.regularised)

        def equalise(start: int, stop: int) -> None:
            _equalise(start, stop, frames, Workspace.of(link), load_per_noise, soft, *outputs)

        parallel_for(equalise, len(batch), grain=self.grain(link))
        delicate = np.flatnonzero(~(magnification < _LARGEST_MAGNIFICATION))
        size = 1 + (1 << 18) // (link.dimensions * max(link.rows, link.dimensions))
        for start in range(0, len(delicate), size):
            chosen = delicate[start : start + size]
            part = Batch(batch.y[chosen], batch.h[chosen], batch.noise_var[chosen], link)
            mean[chosen], variance[chosen] = self._by_svd(part)
        kept = slice(None, None, link.constellation.axes // symbols.axes)
        return Estimates(mean[:, kept], variance[:, kept], symbols)

    def _by_svd(self, batch: Batch) -> tuple[RealArray, RealArray]:
        """Means and variances for any rank. Without regularisation the filter is the pseudo-inverse."""
        model, energy = batch.real, 1 / batch.link.constellation.axes
        noise_var = model.noise_var[:, None]
        left, values, right = np.linalg.svd(model.h, full_matrices=False)
        usable = values > values[:, :1] * max(model.h.shape[1:]) * np.finfo(np.float64).eps
        with np.errstate(all="ignore"):
            inverse = np.where(usable, 1 / (values + self.regularised * noise_var / energy / values), 0)
            weights = (right.swapaxes(1, 2) * inverse[:, None]) @ left.swapaxes(1, 2)
            response = weights @ model.h
            diagonal = np.einsum("fjj->fj", response)
            gain = diagonal.copy()
            diagonal[:] = 0
            error = energy * (response**2).sum(axis=2) + noise_var * (weights**2).sum(axis=2)
            bias = gain if self.regularised else 1
            mean, variance = (weights @ model.y[..., None])[..., 0] / bias, error / gain / bias
        heard = (gain > 0) & np.isfinite(mean) & np.isfinite(variance)
        return np.where(heard, mean, 0), np.where(heard, variance, np.inf)


class ZeroForcing(_Linear):
    """Applies the channel's pseudo-inverse and decides each stream alone.

    The estimate is x̂ = (HᴴH)⁻¹ Hᴴ y. Its LLRs treat the noise as Gaussian, and with rx < tx or a singular
    channel also the interference that is left. Badly conditioned frames are solved by SVD, which is slower.

    >>> y, h = [[0.4, -0.1]], [[[1.0, 0.6], [0.5, 0.7]]]  # The symbols +1 and −1, with a little noise.
    >>> ZeroForcing().detect(y, h, 0.01).bits
    array([[0, 1]], dtype=uint8)
    """

    regularised = False


class MMSE(_Linear):
    """The linear filter of least mean square error, scaled to be unbiased.

    The estimate is x̂ = (HᴴH + σ²I)⁻¹ Hᴴ y, with each stream divided by its own gain. Its LLRs treat the
    remaining interference and noise as Gaussian. With a covariance as `noise_var` this is MMSE-IRC.

    >>> y, h = [[0.4, -0.1]], [[[1.0, 0.6], [0.5, 0.7]]]  # The symbols +1 and −1, with a little noise.
    >>> MMSE().detect(y, h, 0.01).bits
    array([[0, 1]], dtype=uint8)
    """

    regularised = True

    def posterior(self, batch: Batch) -> RealArray:
        """The probability of each of the constellation's `amplitudes`, [frames, dimensions, levels]."""
        return self._estimates(batch, soft=True).posterior()


@kernel
def _equalise(
    start: int,
    stop: int,
    frames: FlatBatch,
    workspace: Workspace,
    load_per_noise: float,
    soft: bool,
    mean: RealArray,
    variance: RealArray,
    magnification: RealArray,
) -> None:
    columns, gram, factor, prior, solution = workspace
    last = stop - 1
    for first in range(start, stop, LANES):
        form_gram(frames, first, last, columns, gram)
        noise_var = gather(frames.noise_var, first, last, 0)
        loading = noise_var * load_per_noise
        for j in range(mean.shape[1]):
            store(prior, 0, j, loading)
        solve(gram, prior, factor, solution, frames.axes)
        total = spread(0.0)
        for j in range(mean.shape[1]):
            inverse = load(solution, 1, j)
            unbias = 1.0 / maximum(0.0, 1.0 - loading * inverse)
            scatter(mean, first, last, j, load(solution, 0, j) * unbias)
            if soft:
                scatter(variance, first, last, j, noise_var * inverse * unbias)
            total += inverse * load(gram, j, j) + unbias
        scatter(magnification, first, last, 0, total)
