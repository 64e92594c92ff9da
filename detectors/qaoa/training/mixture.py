"""The links that tables for any channel are trained on.

They are no channel model of the simulator's, so every such model is a fair test. Half have Gaussian
entries under a random spread of singular values. The others have a few paths from each user to a line of
antennas, so that users at nearly the same angle are hard to tell apart. Each frame's SNR is set by its own
capacity, around the point where ML stops making errors.
"""

from collections.abc import Sequence

import numpy as np

from detectors.base.arrays import Array, RealArray
from detectors.batch import Batch, make_batch
from detectors.constellations import constellation

_RX_PER_TX = (1, 1, 1, 1.5, 3)
_PATHS = 12
_SPARE_BITS = 0.2, 1.5  # capacity beyond the rate, for each real dimension
_GAIN_SPREAD_DB = 2.0  # of the users
_MISJUDGED_DB = 1.0  # the standard deviation of the detector's error in noise_var


def mixed_links(random: np.random.Generator, frames: int, tx: int, modulation: str) -> Batch:
    """Frames of square links. Those with more receive antennas are rotated into their channel's range."""
    return mixed_frames(random, frames, tx, modulation, _SPARE_BITS)[0]


def mixed_frames(
    random: np.random.Generator, frames: int, tx: int, modulation: str, spare_bits: tuple[float, float]
) -> tuple[Batch, Array]:
    """The same at any range of SNRs, with the symbols that were sent."""
    symbols = constellation(modulation)
    kinds = [(draw, round(ratio * tx)) for draw in (_spread_spectrum, _few_paths) for ratio in _RX_PER_TX]
    each = -(-frames // len(kinds))
    h = np.concatenate([np.linalg.qr(draw(random, each, rx, tx), mode="r") for draw, rx in kinds])
    h = h[random.permutation(len(h))[:frames]]
    h *= 10 ** (random.normal(0, _GAIN_SPREAD_DB, (frames, 1, tx)) * random.random((frames, 1, 1)) / 20)
    capacity = 2 * (symbols.bits_per_axis + random.uniform(*spare_bits, frames))
    noise_var = _noise_for(np.linalg.svd(h, compute_uv=False) ** 2, capacity)
    sent = random.choice(symbols.points, (frames, tx))
    y = (h @ sent[..., None])[..., 0]
    y += np.sqrt(noise_var)[:, None] * _gaussian(random, (frames, tx))
    told = noise_var * 10 ** (random.normal(0, _MISJUDGED_DB, frames) / 10)
    return make_batch(y, h, told, modulation), sent


def _gaussian(random: np.random.Generator, shape: Sequence[int]) -> Array:
    draws: Array = random.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)
    return draws


def _spread_spectrum(random: np.random.Generator, frames: int, rx: int, tx: int) -> Array:
    """Gains that fall by up to 60 dB along random directions, evenly or mostly in the last few."""
    depth, bend = random.random((2, frames, 1, 1))
    fall_db = 60 * depth**2 * np.linspace(0, 1, tx) ** (1 + 2 * bend)
    directions = np.linalg.qr(_gaussian(random, (frames, tx, tx)))[0]
    h: Array = (_gaussian(random, (frames, rx, tx)) * 10 ** (-fall_db / 20)) @ directions
    return h


def _few_paths(random: np.random.Generator, frames: int, rx: int, tx: int) -> Array:
    """Users within a random sector, each with paths that scatter around its own direction."""
    sector, scatter = random.uniform(0.1, 1, (frames, 1, 1)), 10 ** random.uniform(-1.3, 0, (frames, 1, 1))
    sines = sector * random.uniform(-1, 1, (frames, tx, 1)) + scatter * random.laplace(
        size=(frames, tx, _PATHS)
    )
    steering = np.exp(1j * np.pi * np.arange(rx)[:, None, None] * sines[:, None])
    h: Array = (steering * _gaussian(random, (frames, 1, tx, _PATHS))).sum(axis=3)
    return h


def _noise_for(powers: RealArray, capacity: RealArray) -> RealArray:
    """The noise variance at which the mean of log2(1 + power/noise) is `capacity`, by bisection."""
    log_noise, step = np.log(powers.mean(axis=1)) - 16, 8.0
    for _ in range(16):
        found = np.log2(1 + powers / np.exp(log_noise)[:, None]).mean(axis=1)
        log_noise, step = log_noise + step * np.sign(found - capacity), step / 2
    noise_var: RealArray = np.exp(log_noise)
    return noise_var
