"""Uniform guesses."""

import numpy as np
from pydantic import Field

from detectors.base.arrays import WordArray
from detectors.base.randomness import random_words
from detectors.batch import Batch, LinkShape
from detectors.facts import Traits, Workload
from detectors.ising import IsingBatch
from detectors.samplers.detector import MAX_SHOTS, SamplingDetector
from detectors.samplers.strings import Samples, word_count


def uniform_strings(seeds: WordArray, shots: int, spins: int) -> WordArray:
    """Uniform guesses, [frames, shots, words]."""
    words = word_count(spins)
    strings = random_words(seeds, 0, shots * words).reshape(len(seeds), shots, words)
    strings[..., -1] >>= np.uint64(-spins % 64)
    return strings


class RandomGuessing(SamplingDetector):
    """The best of `shots` uniform guesses: the control for every QAOA curve.

    On n bits it finds the ML vector with the chance 1 − (1 − 2⁻ⁿ)^shots. Where that is high, a QAOA curve
    with as many shots shows nothing.

    >>> y, h = [[0.4, -0.1]], [[[1.0, 0.6], [0.5, 0.7]]]  # The symbols +1 and −1, with a little noise.
    >>> RandomGuessing(shots=64).detect(y, h, 0.01).bits
    array([[0, 1]], dtype=uint8)
    """

    shots: int = Field(4096, ge=1, le=MAX_SHOTS, description="Guesses for each frame.")

    @property
    def takes_prior(self) -> bool:
        return True

    def sample(self, batch: Batch, problems: IsingBatch) -> Samples:
        return Samples(uniform_strings(batch.seeds, self.shots, problems.spins))

    def samples_per_frame(self) -> int:
        return self.shots

    def traits(self, link: LinkShape) -> Traits:
        return Traits(is_control=True)

    def workload(self, link: LinkShape) -> Workload:
        memory = self.shots * (16 + link.spins // 2)
        return Workload(2e-6 + 2e-11 * (self.shots + 256) * (8 + link.spins) ** 2, memory)
