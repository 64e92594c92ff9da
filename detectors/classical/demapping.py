"""Bits, LLRs and probabilities from an estimate of each real amplitude."""

from dataclasses import dataclass

import numpy as np

from detectors.base.arrays import BitArray, RealArray
from detectors.base.jit import inlined, kernel
from detectors.base.machine import parallel_for
from detectors.batch import LLR_LIMIT
from detectors.classical.gram import TINY
from detectors.constellations import Constellation
from detectors.contract import Detection
from detectors.priors import prior_costs_from_llr


@dataclass(frozen=True, slots=True)
class Estimates:
    """Each amplitude as if seen alone through Gaussian noise."""

    mean: RealArray  # [frames, dimensions]
    variance: RealArray  # [frames, dimensions], from zero to infinity
    symbols: Constellation
    prior: RealArray | None = None  # LLRs shaped like the bits

    def detection(self, *, soft: bool, max_log: bool = True) -> Detection:
        """The likeliest levels, with LLRs if `soft`."""
        if self.prior is not None:
            llr = self.llr(max_log=max_log)
            return Detection((llr > 0).view(np.uint8), llr if soft else None)
        return Detection(self._bits(), self.llr(max_log=max_log) if soft else None)

    def posterior(self) -> RealArray:
        """The probability of each level, [frames, dimensions, levels]."""
        amplitudes = self.symbols.amplitudes
        scores = amplitudes * (self.mean[..., None] - amplitudes / 2)
        scores -= scores.max(axis=-1, keepdims=True)
        with np.errstate(over="ignore", under="ignore"):
            scores /= np.maximum(self.variance, TINY)[..., None]
            if self.prior is not None:
                scores -= prior_costs_from_llr(self.symbols, self.prior)
                scores -= scores.max(axis=-1, keepdims=True)
            weights: RealArray = np.exp(scores)
        weights /= weights.sum(axis=-1, keepdims=True)
        return weights

    def _bits(self) -> BitArray:
        symbols = self.symbols
        if symbols.bits_per_axis == 1:
            return (self.mean < 0).view(np.uint8)
        levels = np.empty(self.mean.shape, np.uint8)
        _slice(self.mean.reshape(-1), symbols.step, len(symbols.amplitudes), levels.reshape(-1))
        return symbols.bits_from_levels(levels)

    def llr(self, *, max_log: bool) -> RealArray:
        """A-posteriori LLRs, shaped like the bits."""
        symbols = self.symbols
        if symbols.bits_per_axis == 1:
            with np.errstate(over="ignore"):
                llr: RealArray = self.mean / np.maximum(self.variance, TINY)
                llr *= -2 * symbols.step
            if self.prior is not None:
                llr += self.prior
        else:
            llr = np.empty((*self.mean.shape, symbols.bits_per_axis))
            prior = None if self.prior is None else np.ascontiguousarray(symbols.by_dimension(self.prior))
            arguments = self.mean, self.variance, prior, symbols.amplitudes, symbols.labels, max_log, llr
            parallel_for(_demap, len(llr), *arguments, grain=1 + 4096 // llr[0].size)
            llr = symbols.in_bit_order(llr)
        return llr.clip(-LLR_LIMIT, LLR_LIMIT, out=llr)


@inlined
def nearest_level(spacings: float, levels: int) -> int:
    """The level nearest to an amplitude that is given in distances between neighbouring levels."""
    half = levels // 2
    return half - 1 - int(np.floor(min(max(spacings, -half), half - 0.5)))


@kernel
def _slice(mean: RealArray, step: float, levels: int, nearest: BitArray) -> None:
    scale = 0.5 / step
    for index in range(len(mean)):
        nearest[index] = nearest_level(mean[index] * scale, levels)


@kernel
def _demap(
    start: int,
    stop: int,
    mean: RealArray,
    variance: RealArray,
    prior: RealArray | None,
    amplitudes: RealArray,
    labels: BitArray,
    max_log: bool,
    llr: RealArray,
) -> None:
    scores = np.empty(len(amplitudes))
    for frame in range(start, stop):
        for j in range(mean.shape[1]):
            precision = 1.0 / max(variance[frame, j], TINY)
            for level in range(len(scores)):
                scores[level] = amplitudes[level] * (mean[frame, j] - amplitudes[level] / 2)
            if prior is not None:
                # In nats from the nearest level, so that a huge precision cannot round the prior away.
                nearest = scores[nearest_level(mean[frame, j] / (amplitudes[0] - amplitudes[1]), len(scores))]
                for level in range(len(scores)):
                    scores[level] = max((scores[level] - nearest) * precision, -1e300)
                    for bit in range(labels.shape[1]):
                        scores[level] -= max(prior[frame, j, bit] * (1.0 - 2.0 * labels[level, bit]), 0.0)
                precision = 1.0
            for bit in range(labels.shape[1]):
                best_zero = best_one = -np.inf
                for level in range(len(scores)):
                    if labels[level, bit]:
                        best_one = max(best_one, scores[level])
                    else:
                        best_zero = max(best_zero, scores[level])
                llr[frame, j, bit] = (best_one - best_zero) * precision
                if not max_log:
                    zeros = ones = 0.0
                    for level in range(len(scores)):
                        if labels[level, bit]:
                            ones += np.exp((scores[level] - best_one) * precision)
                        else:
                            zeros += np.exp((scores[level] - best_zero) * precision)
                    llr[frame, j, bit] += np.log(ones / zeros)
