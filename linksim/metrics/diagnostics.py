"""Figures of a detector's work: what it reports itself, and what its LLRs and its `p_ml` say."""

import math

import numpy as np

from detectors.base.arrays import Array, BitArray, RealArray
from detectors.base.jit import kernel
from linksim.coding.belief_propagation import DECODER_LLR_LIMIT
from linksim.metrics.contract import Mean, Metric, Observation
from linksim.metrics.counts import Counts
from linksim.metrics.statistics import Estimate


class Statistic(Mean):
    """What a detector reports of each frame."""

    def __init__(self, name: str, description: str = "", label: str = "", maths: str = "") -> None:
        self.name, self.description, self.label, self.maths = name, description, label, maths


class Share(Statistic):
    is_share = True


class WorkingStatistic(Statistic):
    role = "working"


class MLProbability(Mean):
    name, label, scale = "p_ml", "P(shot is ML), mean", "log"
    description = "The probability that one shot is the ML vector."


class LogMLProbability(Mean):
    name = "log_p_ml"
    description, role = "The mean of the natural logarithm of `p_ml`.", "working"

    def measure(self, seen: Observation) -> Array | None:
        p_ml = seen.stats.get("p_ml")
        return None if p_ml is None else np.log(np.maximum(p_ml, np.finfo(np.float64).tiny))


class GeometricMLProbability(Metric):
    name, label = "p_ml_geometric", "P(shot is ML), geometric mean"
    description, role, scale = "The geometric mean of `p_ml`.", "cost", "log"

    def estimate(self, counts: Counts) -> Estimate | None:
        logs = LOG_P_ML.estimate(counts)
        return logs and Estimate(math.exp(logs.value), math.exp(logs.low), math.exp(min(0.0, logs.high)))


class MutualInformation(Mean):
    """1 + the mean log₂ of the probability that the LLRs give to the bits that were sent.

    Its mean over frames is I(bit; LLR) if the LLRs mean what they say, and less otherwise. They are limited
    as the decoder limits them.
    """

    name, heading, label = "mutual_information", "Mutual information", "LLRs' mutual information (bit)"
    description = "The information that an LLR carries about its bit, in bits. It needs `soft = true`."
    scale, role, highest = "linear", "link", 1.0

    def measure(self, seen: Observation) -> Array | None:
        if (llr := seen.received.detection.llr) is None or self.name in seen.stats:
            return None
        return _mutual_information(
            np.ascontiguousarray(llr, np.float64), np.ascontiguousarray(seen.sent.bits)
        )


class ChannelError(Mean):
    name, heading, label = "channel_mse", "Channel MSE", "Channel estimate's MSE over E|h|²"
    description = "With `[pilots]`, the mean squared error of the channel estimate over E|h|²."
    scale, role, of_receiver = "log", "link", True

    def measure(self, seen: Observation) -> Array | None:
        return seen.sent.estimation_error(seen.received.channel) if seen.sent.signal.point.pilots else None


@kernel
def _mutual_information(llr: RealArray, bits: BitArray) -> RealArray:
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


LOG_P_ML = LogMLProbability()
METRICS = (
    *(MLProbability(), LOG_P_ML, MutualInformation(), ChannelError()),
    Statistic("mean_cost", "A shot's mean Ising cost.", "Mean cost ⟨C⟩", r"Mean cost $\langle C\rangle$"),
    WorkingStatistic("mean_square_cost", "The mean square of a shot's Ising cost."),
    Statistic("relative_cost_error", "How far noise moves a shot's mean cost.", "Relative cost error"),
    WorkingStatistic("p_ml_error", "With noise, the standard error of one frame's `p_ml`."),
    Statistic("missing_shots", "The share of the shots asked for that a device did not return."),
    Share("outside_table", "The share of frames beyond the range of the angle table."),
    Share("budget_exhausted", "The share of frames on which a search ran out of nodes."),
)
