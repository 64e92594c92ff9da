"""Figures of each frame that need the transmitted bits, which a detector never sees."""

import math

import numpy as np

from detectors.base.arrays import Array, BitArray, RealArray
from detectors.base.jit import kernel
from detectors.constellations import Constellation
from detectors.contract import Detection
from detectors.registry import create
from linksim.coding.belief_propagation import DECODER_LLR_LIMIT
from linksim.link.frames import Frames
from linksim.scenario.sections import Metrics

# Costs this close, relative to the frame's energy, differ by rounding alone.
_TIED = 1e-12


def frame_stats(
    frames: Frames, detection: Detection, symbols: Constellation, wanted: Metrics
) -> dict[str, Array]:
    """The detector's own stats and those derived here, each [frames]."""
    stats = dict(detection.stats)
    if "p_ml" in stats:
        stats["log_p_ml"] = np.log(np.maximum(stats["p_ml"], np.finfo(np.float64).tiny))
    if detection.llr is not None:
        llr, bits = np.ascontiguousarray(detection.llr, np.float64), np.ascontiguousarray(frames.bits)
        stats.setdefault("mutual_information", _mutual_information(llr, bits))
    if not (wanted.costs or wanted.ml):
        return stats
    # The Ising cost leaves out the mean of ‖y − Hs‖² over all s.
    offset = (np.abs(frames.y) ** 2).sum(axis=1) + (np.abs(frames.h) ** 2).sum(axis=(1, 2))

    def cost_of(bits: BitArray) -> RealArray:
        residual = frames.y - (frames.h @ symbols.modulate(bits)[..., None])[..., 0]
        costs: RealArray = (np.abs(residual) ** 2).sum(axis=1) - offset
        return costs

    true_cost = stats["true_cost"] = cost_of(frames.bits)

    def over_true_cost(costs: RealArray) -> RealArray:
        return np.divide(costs, true_cost, out=np.ones(len(costs)), where=true_cost != 0)

    best_cost = stats["best_cost"] = cost_of(detection.bits)
    stats["r_star"] = over_true_cost(best_cost)
    if "mean_cost" in stats:
        stats["r"] = over_true_cost(stats["mean_cost"])
        stats["cost_gap"] = stats["mean_cost"] - best_cost
        if "mean_square_cost" in stats:
            stats["shot_variance"] = stats["mean_square_cost"] - stats["mean_cost"] ** 2
    if wanted.ml:
        exact = create("sphere").detect(frames.y, frames.h, frames.noise_var, symbols.name)
        ml_cost = stats["ml_cost"] = cost_of(exact.bits)
        stats["ml_cost_ratio"] = over_true_cost(ml_cost)
        stats["matches_ml"] = best_cost <= ml_cost + _TIED * offset
        stats["ml_budget_exhausted"] = exact.stats["budget_exhausted"]
    return stats


@kernel
def _mutual_information(llr: RealArray, bits: BitArray) -> RealArray:
    """1 + the mean log₂ of the probability that the LLRs give to the bits that were sent, for each frame.

    Its mean over frames is I(bit; LLR) if the LLRs mean what they say, and less otherwise. They are limited
    as the decoder limits them.
    """
    information = np.empty(len(llr))
    for frame in range(len(llr)):
        lost, odds = 0.0, 1.0
        for bit in range(llr.shape[1]):
            against = llr[frame, bit] * (1.0 - 2.0 * bits[frame, bit])
            odds *= 1 + math.exp(max(-DECODER_LLR_LIMIT, min(DECODER_LLR_LIMIT, against)))
            if odds > 1e290:
                lost, odds = lost + math.log2(odds), 1.0
        information[frame] = 1 - (lost + math.log2(odds)) / llr.shape[1]
    return information
