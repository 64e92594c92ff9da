import itertools
from dataclasses import dataclass, replace

import numpy as np
import pytest

import detectors
from detectors.batch import make_batch


@dataclass(frozen=True)
class Link:
    """Frames with their transmitted bits."""

    y: np.ndarray
    h: np.ndarray
    noise_var: float
    modulation: str
    bits: np.ndarray
    prior: np.ndarray | None = None

    @property
    def batch(self):
        return make_batch(self.y, self.h, self.noise_var, self.modulation, prior=self.prior)

    def detect(self, kind, **options):
        detector = detectors.create(kind, **options)
        return detector.detect(self.y, self.h, self.noise_var, self.modulation, prior=self.prior)

    def with_prior(self, strength):
        """LLRs as a decoder would give them: of that mean towards the sent bits, and twice that variance."""
        noise = np.random.default_rng(9).normal(size=self.bits.shape)
        return replace(self, prior=strength * (2.0 * self.bits - 1) + np.sqrt(2 * strength) * noise)

    def errors(self, kind, **options):
        """The share of wrong bits in each frame."""
        return (self.detect(kind, **options).bits != self.bits).mean(axis=1)

    def scaled(self, factor):
        return replace(self, y=self.y * factor, h=self.h * factor, noise_var=self.noise_var * factor**2)

    def cost(self, bits):
        symbols = detectors.constellation(self.modulation).modulate(bits)
        return (abs(self.y - (self.h @ symbols[..., None])[..., 0]) ** 2).sum(axis=1)

    def brute_force(self):
        """The lowest cost and the max-log LLRs, from every string of bits. Both include the prior."""
        strings = np.array(list(itertools.product((0, 1), repeat=self.bits.shape[1])), np.uint8)
        symbols = detectors.constellation(self.modulation).modulate(strings)
        costs = (abs(self.y[..., None] - self.h @ symbols.T) ** 2).sum(axis=1)
        scale = self.noise_var * (1 if np.iscomplexobj(self.h) else 2)
        if self.prior is not None:
            costs -= scale * self.prior @ strings.T
        gaps = np.stack([costs[:, bit == 0].min(1) - costs[:, bit == 1].min(1) for bit in strings.T], axis=1)
        return costs.min(axis=1), gaps / scale


def _make_link(frames, rx, tx, modulation, snr_db, *, real=False, seed=0, damage=None):
    random, symbols = np.random.default_rng(seed), detectors.constellation(modulation)

    def gaussian(*shape):
        values = random.normal(size=shape)
        return values if real else (values + 1j * random.normal(size=shape)) / np.sqrt(2)

    h = gaussian(frames, rx, tx)
    if damage == "zero column":
        h[..., 0] = 0
    elif damage == "repeated column":
        h[..., 0] = h[..., -1]
    elif damage == "weak column":
        h[..., 0] *= 1e-4
    elif damage == "zero channel":
        h[:] = 0
    elif damage == "identity":
        h[:] = np.eye(rx, tx)
    else:
        assert damage is None
    bits = random.integers(0, 2, (frames, tx * symbols.bits_per_symbol), dtype=np.uint8)
    noise_var = tx / 10 ** (snr_db / 10)
    y = (h @ symbols.modulate(bits)[..., None])[..., 0] + np.sqrt(noise_var) * gaussian(frames, rx)
    return Link(y, h, noise_var, modulation, bits)


@pytest.fixture(scope="session")
def make_link():
    return _make_link


def _cancel_in_turn(y, h, loads, means, order, choose):
    """Filter afresh for each decision. `choose(j, unbiased estimate, gain, filter)` gives an amplitude."""
    left, x = list(range(h.shape[1])), np.zeros(h.shape[1])
    while left:
        errors = np.linalg.inv(h[:, left].T @ h[:, left] + np.diag(loads[left]))
        least = np.argmax(np.diag(errors) <= np.diag(errors).min() * (1 + 1e-9))
        at = least if order is None else left.index(order[-len(left)])
        weights, j = errors[at] @ h[:, left].T, left[at]
        weights = weights / (weights @ h[:, j])
        left.pop(at)
        estimate = weights @ (y - h @ x - h[:, left] @ means[left])
        x[j] = choose(j, estimate, 1 / errors[at, at] - loads[j], weights)
    return x


@pytest.fixture(scope="session")
def cancel_in_turn():
    return _cancel_in_turn
