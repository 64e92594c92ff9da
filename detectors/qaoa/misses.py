"""How a noiseless circuit misses the ML vector, for estimates of error rates that are too low to count."""

from dataclasses import dataclass

import numpy as np

from detectors.base.arrays import RealArray
from detectors.base.randomness import child_seeds
from detectors.batch import Batch
from detectors.circuits.contract import Circuits
from detectors.circuits.optimum import tied_costs
from detectors.contract import Detection
from detectors.qaoa.circuit_sampler import CircuitSampler
from detectors.samplers.scoring import Scoring
from detectors.samplers.strings import Samples, sample_costs

# Shots drawn at once. A frame that gives no other string in so many has no miss that single precision shows.
_MOST_SHOTS = 1 << 20


@dataclass(frozen=True, slots=True)
class CircuitMisses:
    """The `Misses` of a sampler whose back end is exact."""

    sampler: CircuitSampler
    scoring: Scoring

    @property
    def shots(self) -> int:
        return self.sampler.shots

    def p_ml(self, batch: Batch) -> RealArray:
        return self.sampler.backend.run(self._circuits(batch), 0, batch.seeds).stats["p_ml"]

    def decide(self, batch: Batch) -> Detection:
        """Shots of the ML string are thrown away, and ever more are drawn for the frames that lack some."""
        circuits, tied = self._circuits(batch), tied_costs(batch.ising)
        kept, held = np.empty((len(batch), self.shots, 1), np.uint64), np.zeros(len(batch), np.int64)
        attempt, count = 0, 2 * self.shots + 16
        while len(lacking := np.flatnonzero(held < self.shots)) and (attempt < 2 or count <= _MOST_SHOTS):
            for frames in np.array_split(lacking, min(len(lacking), 1 + len(lacking) * count // _MOST_SHOTS)):
                part, seeds = circuits[frames], child_seeds(batch.seeds[frames], attempt)
                drawn = self.sampler.backend.run(part, count, seeds).strings
                is_other = sample_costs(part.problems, drawn) > tied[frames, None]
                for frame, strings, others in zip(frames, drawn, is_other, strict=True):
                    if others.any() or not held[frame]:  # Repeats fill the rest, in case no more come.
                        fresh = strings[others] if others.any() else strings
                        kept[frame, held[frame] :] = np.resize(fresh, (self.shots - held[frame], 1))
                    held[frame] += others.sum()
            attempt, count = attempt + 1, 4 * count
        return self.scoring.decide(batch, Samples(kept))

    def _circuits(self, batch: Batch) -> Circuits:
        return self.sampler.circuits(batch, self.sampler.layers.problems(batch))[0]
