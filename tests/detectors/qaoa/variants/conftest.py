from typing import NamedTuple

import numpy as np
import pytest

from detectors.batch import make_batch
from detectors.constellations import constellation


class Link(NamedTuple):
    y: np.ndarray
    h: np.ndarray
    noise_var: float
    modulation: str
    bits: np.ndarray

    @property
    def batch(self):
        return make_batch(*self[:4])

    def detect(self, detector, **more):
        return detector.detect(*self[:4], **more)

    def distance(self, bits):
        sent = constellation(self.modulation).modulate(bits)
        return (np.abs(self.y - (self.h @ sent[..., None])[..., 0]) ** 2).sum(axis=1)

    def cost(self, bits):
        return (
            self.distance(bits) - (np.abs(self.y) ** 2).sum(axis=1) - (np.abs(self.h) ** 2).sum(axis=(1, 2))
        )


@pytest.fixture(scope="session")
def make_link():
    def make(frames, tx, modulation="bpsk", snr_db=10, rx=None):
        random, symbols = np.random.default_rng(frames + tx), constellation(modulation)
        draws = random.standard_normal((frames, rx or tx, tx + 1, 2))
        draws = draws[..., 0] if modulation == "bpsk" else draws @ [1, 1j] / np.sqrt(2)
        bits = random.integers(0, 2, (frames, tx * symbols.bits_per_symbol), dtype=np.uint8)
        h, noise_var = draws[..., 1:], tx / 10 ** (snr_db / 10)
        y = (h @ symbols.modulate(bits)[..., None])[..., 0] + np.sqrt(noise_var) * draws[..., 0]
        return Link(y, h, noise_var, modulation, bits)

    return make
