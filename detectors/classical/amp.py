"""Approximate message passing with the constellation's own denoiser (LAMA; Jeon et al., 2015).

With x̂ and v the posterior means and variances, g_j = ‖h_j‖² and m real samples, an iteration is

    τ = Σ_j g_j v_j / m                    the interference left in a sample
    s ← (y − Hx̂ + τ s) / (σ² + τ)          the residual with Onsager's term
    z_j = x̂_j + (σ² + τ) h_jᵀs / g_j       amplitude j, as if seen through noise of variance (σ² + τ) / g_j

Damping mixes the old τ, s, 1 / (σ² + τ) and x̂ into the new ones.
"""

import numpy as np
from pydantic import Field

from detectors.base.arrays import RealArray
from detectors.base.jit import fast_kernel, inlined
from detectors.batch import Batch, LinkShape
from detectors.classical.demapping import Estimates
from detectors.classical.gram import SMALLEST_LOAD, TINY, GramDetector
from detectors.contract import Detection
from detectors.facts import Workload
from detectors.parts import decide_in_parts, frames_in_cache
from detectors.priors import level_prior_costs

# A level this many nats below the likeliest has no weight that a double could show.
_NEGLIGIBLE = 40.0


class MessagePassing(GramDetector):
    """LAMA: no matrix is inverted. Near ML on large i.i.d. links, and poor on correlated ones.

    An iteration forms z = x̂ + Hᵀr / ‖h_j‖² from the residual r with Onsager's term, and takes as x̂ the
    constellation's posterior mean given z. Unlike the published method, it never takes
    the noise to be weaker than the residual that it measures. On small or correlated links it has an error
    floor, and its LLRs are too confident.

    Jeon, Ghods, Maleki and Studer, "Optimality of large MIMO detection via approximate message passing",
    IEEE ISIT, 2015.

    >>> MessagePassing().detect([[1.1, -0.8]], [[[1.0, 0.1], [0.2, 1.0]]], 0.05).bits
    array([[0, 1]], dtype=uint8)
    """

    iterations: int = Field(30, ge=1, le=10_000, description="Each takes two products with the channel.")
    damping: float = Field(
        0.3,
        ge=0,
        lt=1,
        description="The share of its old value that a message keeps. Small links need more damping and "
        "more iterations.",
    )

    @property
    def takes_prior(self) -> bool:
        return True

    def workload(self, link: LinkShape) -> Workload:
        each = link.dimensions * (2e-8 + 3e-10 * link.rows + 3e-9 * len(link.constellation.amplitudes))
        return Workload(self.iterations * each, _frame_bytes(link) * frames_in_cache(_frame_bytes(link)))

    def decide(self, batch: Batch) -> Detection:
        size = frames_in_cache(_frame_bytes(batch.link))
        return decide_in_parts(batch, self._decide, size, in_parallel=len(batch) > 2 * self.grain(batch.link))

    def _decide(self, batch: Batch) -> Detection:
        model, symbols = batch.real, batch.link.constellation
        mean, variance = np.empty((2, len(batch), batch.link.dimensions))
        frames = model.y, np.ascontiguousarray(model.h.swapaxes(1, 2)), model.noise_var
        levels = symbols.amplitudes, level_prior_costs(batch)
        _pass_messages(*frames, *levels, self.iterations, self.damping, mean, variance)
        return Estimates(mean, variance, symbols, batch.prior).detection(soft=self.soft)


def _frame_bytes(link: LinkShape) -> int:
    return 8 * link.dimensions * (2 * link.rows + len(link.constellation.amplitudes))


@inlined
def _denoise(
    z: float, precision: float, amplitudes: RealArray, prior_costs: RealArray, j: int
) -> tuple[float, float]:
    """The posterior mean and variance of amplitude j."""
    top, mode = -np.inf, 0.0
    for level, x in enumerate(amplitudes):
        score = x * (z - x / 2) * precision - prior_costs[j, level]
        if score > top:
            top, mode = score, x
    total, first, second = 1.0, 0.0, 0.0
    for level, x in enumerate(amplitudes):
        score = x * (z - x / 2) * precision - prior_costs[j, level] - top
        if x != mode and score > -_NEGLIGIBLE:
            weight = np.exp(min(score, 0.0))
            total, first, second = (
                total + weight,
                first + weight * (x - mode),
                second + weight * (x - mode) ** 2,
            )
    return mode + first / total, second / total - (first / total) ** 2


@fast_kernel
def _pass_messages(
    y: RealArray,
    columns: RealArray,
    noise_vars: RealArray,
    amplitudes: RealArray,
    prior_costs: RealArray,
    iterations: int,
    damping: float,
    mean: RealArray,
    variance: RealArray,
) -> None:
    d, rows = columns.shape[1:]
    energy, smoothed, residual, scaled = np.empty(d), np.zeros(d), np.empty(rows), np.empty(rows)
    for frame in range(len(y)):
        h, prior_cost, strongest = columns[frame], prior_costs[frame], 0.0
        for j in range(d):
            total = 0.0
            for i in range(rows):
                total += h[j, i] * h[j, i]
            energy[j], strongest = total, max(strongest, total)
            mean[frame, j], variance[frame, j] = 0.0, np.inf
        noise_var = max(noise_vars[frame], SMALLEST_LOAD * strongest + TINY)
        scaled[:] = 0.0
        interference = precision = 0.0
        for iteration in range(iterations):
            kept, left = damping if iteration else 0.0, 0.0
            for i in range(rows):
                residual[i] = y[frame, i]
            for j in range(d):
                x, x_variance = _denoise(mean[frame, j], 1 / variance[frame, j], amplitudes, prior_cost, j)
                smoothed[j], left = kept * smoothed[j] + (1 - kept) * x, left + energy[j] * x_variance
                for i in range(rows):
                    residual[i] -= h[j, i] * x
            interference = kept * interference + (1 - kept) * left / rows
            power = 0.0
            for i in range(rows):
                residual[i] += interference * scaled[i]
                power += residual[i] * residual[i]
            fresh = (1 - kept) / max(noise_var + interference, power / rows)
            precision = kept * precision + fresh
            for i in range(rows):
                scaled[i] = kept * scaled[i] + fresh * residual[i]
            for j in range(d):
                if energy[j] * precision > TINY:
                    pull = 0.0
                    for i in range(rows):
                        pull += h[j, i] * scaled[i]
                    variance[frame, j] = 1 / (energy[j] * precision)
                    mean[frame, j] = smoothed[j] + pull * variance[frame, j]
