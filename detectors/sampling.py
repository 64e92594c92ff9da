"""Detectors that sample spin strings and decide for the one of lowest cost."""

from abc import abstractmethod
from dataclasses import dataclass, field

import numpy as np
from pydantic import Field

from detectors import machine
from detectors.arrays import Array, BitArray, WordArray
from detectors.batch import Batch, LinkShape
from detectors.contract import Detection, Detector, Workload
from detectors.ising import IsingBatch, ising_from_batch, levels_from_spin_bits
from detectors.options import Options
from detectors.randomness import random_words
from detectors.samples import lowest_cost_by_level, sample_costs, unpack, word_count
from detectors.soft import list_llr

MAX_SHOTS = 10_000_000
# Samples are made and scored in parts of about this size, which stay in the last cache level.
_PART_BYTES = 8 << 20


@dataclass(frozen=True, slots=True)
class Samples:
    """What a sampler drew."""

    strings: WordArray
    """[frames, shots, words], in the order drawn, packed as in `detectors.samples`."""
    stats: dict[str, Array] = field(default_factory=dict)
    """Each [frames]. `mean_cost` and `mean_square_cost` given here replace the samples' own means."""


class SamplingDetector(Options, Detector):
    """The part that QAOA, annealing and random guessing share. Subclasses write `sample`."""

    soft: bool = Field(False, description="Also give max-log LLRs over the samples.")
    llr_clip: float = Field(
        8.0, gt=0, description="Largest |LLR| of a bit whose other value was not sampled."
    )
    track_shots: bool = Field(False, description="Also decide after 1, 2, 4, … of the same shots.")

    @abstractmethod
    def sample(self, batch: Batch, problems: IsingBatch) -> Samples:
        """Draw strings for the batch's Ising problems."""

    @abstractmethod
    def samples_per_frame(self) -> int:
        """How many strings `sample` returns for each frame."""

    def decide(self, batch: Batch) -> Detection:
        return self.decide_in_parts(batch, in_parallel=True)

    def decide_in_parts(self, batch: Batch, *, in_parallel: bool) -> Detection:
        """Decide with bounded memory. `in_parallel` gives each thread its own frames."""
        link = batch.link
        frame_bytes = 8 * (self.samples_per_frame() * (word_count(link.spins) + 1) + 3 * link.spins**2)
        size = self.workload(link).batch_frames or max(1, _PART_BYTES // frame_bytes)
        parts: dict[int, Detection] = {}

        def decide_span(start: int, stop: int) -> None:
            for first in range(start, stop, size):
                parts[first] = self._decide_part(batch.part(first, min(first + size, stop)))

        if in_parallel:
            machine.share(decide_span, len(batch))
        else:
            decide_span(0, len(batch))
        return Detection.join([parts[first] for first in sorted(parts)])

    def _decide_part(self, batch: Batch) -> Detection:
        link, symbols = batch.link, batch.link.constellation
        problems = ising_from_batch(batch)
        drawn = self.sample(batch, problems)
        costs = sample_costs(problems, drawn.strings)
        frames, shots = np.arange(len(batch)), costs.shape[1]

        def levels_at(shot: Array) -> Array:
            return levels_from_spin_bits(
                unpack(drawn.strings[frames, shot], link.spins), symbols.bits_per_axis
            )

        best = costs.argmin(axis=1)
        levels = levels_at(best)
        stats = {"best_cost": costs[frames, best], **drawn.stats}
        if "mean_cost" not in stats:
            stats["mean_cost"] = costs.mean(axis=1)
        if "mean_square_cost" not in stats:
            stats["mean_square_cost"] = np.einsum("fs,fs->f", costs, costs) / shots
        llr = None
        if self.soft:
            lowest = lowest_cost_by_level(drawn.strings, costs, link.dimensions, symbols.bits_per_axis)
            llr = list_llr(batch, levels, lowest, self.llr_clip)
        by_shots: dict[int, BitArray] = {}
        if self.track_shots:
            for count in sorted({shots, *(1 << k for k in range(shots.bit_length()))}):
                by_shots[count] = symbols.bits_from_levels(levels_at(costs[:, :count].argmin(axis=1)))
        return Detection(symbols.bits_from_levels(levels), llr, stats, by_shots)


def uniform_strings(seeds: WordArray, shots: int, spins: int) -> WordArray:
    """Uniform guesses, [frames, shots, words]."""
    words = word_count(spins)
    strings = random_words(seeds, 0, shots * words).reshape(len(seeds), shots, words)
    strings[..., -1] >>= np.uint64(-spins % 64)
    return strings


class RandomGuessing(SamplingDetector):
    """The best of `shots` uniform guesses: the control for every QAOA curve."""

    shots: int = Field(4096, ge=1, le=MAX_SHOTS, description="Guesses for each frame.")

    def sample(self, batch: Batch, problems: IsingBatch) -> Samples:
        return Samples(uniform_strings(batch.seeds, self.shots, problems.spins))

    def samples_per_frame(self) -> int:
        return self.shots

    def workload(self, link: LinkShape) -> Workload:
        memory = self.shots * (16 + link.spins // 2)
        return Workload(2e-6 + 2e-11 * (self.shots + 256) * (8 + link.spins) ** 2, memory)
