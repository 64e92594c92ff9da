"""From a sampler's strings to a decision, LLRs and statistics, all by the frame's true cost."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from detectors.base.arrays import Array, BitArray
from detectors.batch import Batch, LinkShape
from detectors.contract import Detection
from detectors.facts import Workload
from detectors.ising import IsingBatch, levels_from_spin_bits
from detectors.priors import posterior_ising
from detectors.samplers.strings import Samples, lowest_cost_by_level, sample_costs, unpack, word_count
from detectors.soft import list_llr

# Parts of about this size stay in the last cache level.
_PART_BYTES = 8 << 20

Draw = Callable[[Batch, IsingBatch], Samples]
"""Draws strings for a batch's Ising problems."""


@dataclass(frozen=True, slots=True)
class Scoring:
    """Decides for the sample of lowest cost, with the prior's part if the batch has one.

    Statistics leave the prior out. The fields are the options of `SamplingDetector`.
    """

    soft: bool
    llr_clip: float
    track_shots: bool
    check_rivals: bool = False

    def decide(self, batch: Batch, drawn: Samples) -> Detection:
        link, symbols, problems = batch.link, batch.link.constellation, batch.ising
        costs = sample_costs(problems, drawn.strings)
        scores = costs if batch.prior is None else sample_costs(posterior_ising(batch), drawn.strings)
        frames, shots = np.arange(len(batch)), costs.shape[1]

        def levels_at(shot: Array) -> Array:
            return levels_from_spin_bits(
                unpack(drawn.strings[frames, shot], link.spins), symbols.bits_per_axis
            )

        best = scores.argmin(axis=1)
        levels = levels_at(best)
        stats = {"best_cost": costs[frames, best], **drawn.stats}
        if "mean_cost" not in stats:
            stats["mean_cost"] = costs.mean(axis=1)
        if "mean_square_cost" not in stats:
            stats["mean_square_cost"] = np.einsum("fs,fs->f", costs, costs) / shots
        llr = None
        if self.soft:
            lowest = lowest_cost_by_level(drawn.strings, scores, link.dimensions, symbols.bits_per_axis)
            llr = list_llr(batch, levels, lowest, self.llr_clip, check_rivals=self.check_rivals)
        by_shots: dict[int, BitArray] = {}
        if self.track_shots:
            for count in sorted({shots, *(1 << k for k in range(shots.bit_length()))}):
                by_shots[count] = symbols.bits_from_levels(levels_at(scores[:, :count].argmin(axis=1)))
        return Detection(symbols.bits_from_levels(levels), llr, stats, by_shots)


def frames_in_a_part(link: LinkShape, workload: Workload, samples: int) -> int:
    """How many frames to take at once, with `samples` strings for each."""
    frame_bytes = 8 * (samples * (word_count(link.spins) + 1) + 3 * link.spins**2)
    return workload.batch_frames or max(1, _PART_BYTES // frame_bytes)
