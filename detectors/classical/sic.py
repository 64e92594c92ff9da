"""Successive interference cancellation: decide one amplitude, take it out of y, and filter for the next.

In the triangular form of `ordering` that is back substitution with a decision at each step. In a reduced
lattice it is Babai's nearest plane.
"""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from detectors.base.arrays import BitArray, RealArray
from detectors.base.errors import InputError
from detectors.base.jit import kernel
from detectors.batch import LLR_LIMIT, Batch, LinkShape
from detectors.classical.demapping import Estimates, nearest_level
from detectors.classical.gram import GramDetector
from detectors.classical.lattice import lattice_seconds, reduced_lattice
from detectors.classical.ordering import Ordering, Triangles, triangle_bytes, triangle_seconds, triangles
from detectors.contract import Detection
from detectors.facts import Workload
from detectors.parts import decide_in_parts, frames_in_cache
from detectors.soft import list_llr


class SuccessiveCancellation(GramDetector):
    """V-BLAST: decides the best amplitude first and cancels it. Optionally in an LLL-reduced lattice.

    Each step filters, decides one real amplitude x̂_j, and goes on with y − h_j x̂_j.
    The two halves of a QAM symbol need not be decided together. LLRs allow for errors in earlier decisions.
    With `lattice_reduction` they come from a list: the decision, and each step's second nearest choice.

    Wolniansky, Foschini, Golden and Valenzuela, "V-BLAST: An Architecture for Realizing Very High Data
    Rates Over the Rich-Scattering Wireless Channel", URSI ISSSE, 1998. Lenstra, Lenstra and Lovász (LLL),
    "Factoring polynomials with rational coefficients", Mathematische Annalen 261, 1982.

    >>> y, h = [[0.4, -0.1]], [[[1.0, 0.6], [0.5, 0.7]]]  # The symbols +1 and −1, with a little noise.
    >>> SuccessiveCancellation(filter="zf").detect(y, h, 0.01).bits
    array([[0, 1]], dtype=uint8)
    """

    filter: Literal["mmse", "zf"] = Field("mmse", description="The filter before each decision.")
    ordering: Ordering = Field(
        "vblast",
        description="Which amplitude is next: that of least error variance (vblast), the next in the "
        "sorted QR decomposition (sqrd), or the next by number (none).",
    )
    lattice_reduction: bool = Field(
        False, description="Decide in an LLL-reduced basis, which sets the order."
    )
    llr_clip: float = Field(8.0, gt=0, le=LLR_LIMIT, description="Largest |LLR| with lattice_reduction.")

    @model_validator(mode="after")
    def _check_ordering(self) -> Self:
        if self.lattice_reduction and self.ordering != "vblast":
            raise InputError("lattice_reduction chooses the order itself; remove ordering")
        return self

    def workload(self, link: LinkShape) -> Workload:
        seconds = lattice_seconds(link) if self.lattice_reduction else triangle_seconds(link)
        return Workload(seconds, 3 * triangle_bytes(link) * frames_in_cache(triangle_bytes(link)))

    def decide(self, batch: Batch) -> Detection:
        decide = self._in_lattice if self.lattice_reduction else self._in_order
        size = frames_in_cache(triangle_bytes(batch.link))
        return decide_in_parts(batch, decide, size, in_parallel=len(batch) > 2 * self.grain(batch.link))

    def _in_order(self, batch: Batch) -> Detection:
        symbols = batch.link.constellation
        found = triangles(batch, self.ordering, regularised=self.filter == "mmse")
        mean, variance = np.empty((2, len(batch), batch.link.dimensions))
        _cancel(found, symbols.amplitudes, self.soft, mean, variance)
        return Estimates(mean, variance, symbols).detection(soft=self.soft)

    def _in_lattice(self, batch: Batch) -> Detection:
        symbols, d = batch.link.constellation, batch.link.dimensions
        lattice = reduced_lattice(batch, regularised=self.filter == "mmse", dual=True)
        levels = np.empty((len(batch), 1 + d * self.soft, d), np.uint8)
        _nearest_planes(lattice.basis, lattice.centre, lattice.transform, len(symbols.amplitudes), levels)
        bits = symbols.bits_from_levels(levels[:, 0])
        if not self.soft:
            return Detection(bits)
        misses = batch.real.y[:, None] - symbols.amplitudes[levels] @ batch.real.h.swapaxes(1, 2)
        costs = np.einsum("fcm,fcm->fc", misses, misses)
        # A better rival does not overturn the decision: it only takes the confidence away.
        costs = np.maximum(costs, costs[:, :1])
        lowest = np.full((len(batch), d, len(symbols.amplitudes)), np.inf)
        np.minimum.at(lowest, (np.arange(len(batch))[:, None, None], np.arange(d), levels), costs[..., None])
        llr = list_llr(batch, levels[:, 0], lowest, self.llr_clip)
        return Detection(bits, llr.clip(-self.llr_clip, self.llr_clip))


@kernel
def _cancel(
    found: Triangles, amplitudes: RealArray, soft: bool, mean: RealArray, variance: RealArray
) -> None:
    """Each amplitude's unbiased estimate. If `soft`, its variance counts the earlier decisions' errors."""
    d, spacing = mean.shape[1], amplitudes[0] - amplitudes[1]
    residual, error_power = np.empty(d), np.empty(d)
    for frame in range(len(mean)):
        columns = found.columns[frame]
        for k in range(d):
            residual[k], error_power[k] = columns[d, k], 0.0
        for k in range(d - 1, -1, -1):
            j, diagonal = found.order[frame, k], columns[k, k]
            gain = max(diagonal * diagonal - found.loads[frame, j], 1e-16 * diagonal * diagonal)
            estimate = mean[frame, j] = residual[k] * diagonal / gain
            spread = variance[frame, j] = (
                found.noise_var[frame] / gain + error_power[k] * (diagonal / gain) ** 2
            )
            x, error = amplitudes[nearest_level(estimate / spacing, len(amplitudes))], 0.0
            if soft:
                total = 0.0
                for other in amplitudes:
                    weight = np.exp(min((other - x) * (estimate - (other + x) / 2), 0.0) / spread)
                    total, error = total + weight, error + weight * (other - x) ** 2
                error /= total
            for earlier in range(k):
                residual[earlier] -= columns[k, earlier] * x
                error_power[earlier] += columns[k, earlier] ** 2 * error


@kernel
def _nearest_planes(
    bases: RealArray, centres: RealArray, transforms: RealArray, count: int, levels: BitArray
) -> None:
    """Candidate 0 is Babai's point. Candidate k + 1 takes the second nearest plane at position k."""
    d = centres.shape[1]
    point = np.empty(d)
    for frame in range(len(levels)):
        basis, centre = bases[frame], centres[frame]
        for candidate in range(levels.shape[1]):
            for k in range(d - 1, -1, -1):
                shift = 0.0
                for later in range(k + 1, d):
                    shift += basis[k, later] * (centre[later] - point[later])
                wanted = centre[k] + shift / basis[k, k]
                point[k] = np.rint(wanted)
                if k == candidate - 1:
                    point[k] += 1.0 if wanted > point[k] else -1.0
            for j in range(d):
                level = 0.0
                for k in range(d):
                    level += transforms[frame, j, k] * point[k]
                levels[frame, candidate, j] = min(max(level, 0.0), count - 1.0)
