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


class Twin:
    """Whitened QAOA on a real link from spins to samples, as the manual writes it."""

    @staticmethod
    def strings(n):
        return 1 - 2.0 * (np.arange(2**n)[:, None] >> np.arange(n) & 1)

    @classmethod
    def layer_costs(cls, y, h, noise_var, numbers):
        n, energy = h.shape[1], np.trace(h.T @ h) / h.shape[1]
        gram, matched, noise, z = (
            h.T @ h / energy,
            h.T @ y / energy,
            min(noise_var / energy, 0.5),
            cls.strings(n),
        )
        mmse = np.linalg.inv(gram + noise * np.eye(n))
        gain, estimate = np.maximum(np.diag(mmse @ gram), 0.05), mmse @ matched
        for a, c, k, q in zip(
            *(numbers[name] for name in ("whitening", "coupling", "emphasis", "damping")), strict=True
        ):
            w = np.linalg.inv(gram + a * noise * np.eye(n))
            w *= n / np.trace(w @ gram)
            weighted = z * gain**k / ((1 + estimate**2) / 2) ** q
            pairs = np.einsum("sj,jk,sk->s", weighted, np.triu(w @ gram, 1), weighted)
            yield 2 * c * pairs - 2 * weighted @ (w @ matched)

    @staticmethod
    def evolve(costs, gamma, beta):
        """The probability of each string after layers that apply `costs`."""
        state = np.ones(len(costs[0]), complex)
        for cost, phase, turn in zip(costs, gamma, beta, strict=True):
            state = state * np.exp(-1j * phase * cost)
            for qubit in range(len(cost).bit_length() - 1):
                state = np.cos(turn) * state - 1j * np.sin(turn) * state[np.arange(len(cost)) ^ 1 << qubit]
        return np.abs(state) ** 2 / len(state)

    @classmethod
    def chances(cls, y, h, noise_var, numbers):
        return cls.evolve(list(cls.layer_costs(y, h, noise_var, numbers)), numbers["gamma"], numbers["beta"])

    @classmethod
    def distances(cls, y, h):
        return np.square(y - cls.strings(h.shape[1]) @ h.T).sum(axis=1)

    @staticmethod
    def real_links(link):
        """Each frame's real samples, its channel from amplitudes, and the noise of one sample."""
        for y, h in zip(link.y, link.h, strict=True):
            if link.modulation == "bpsk":
                yield y, h, link.noise_var
            else:
                columns = np.stack([h, 1j * h], axis=2).reshape(len(h), -1)
                yield np.r_[y.real, y.imag], np.r_[columns.real, columns.imag], link.noise_var / 2

    @classmethod
    def spin_links(cls, link):
        symbols = constellation(link.modulation)
        weights = symbols.step * 2.0 ** np.arange(symbols.bits_per_axis)
        return [(y, np.kron(h, weights), noise_var) for y, h, noise_var in cls.real_links(link)]


@pytest.fixture(scope="session")
def twin():
    return Twin
