"""Least-squares estimates of the channel at the pilots, and between them."""

from functools import lru_cache
from typing import Literal

import numpy as np

from detectors.base.arrays import Array, RealArray
from detectors.base.jit import fast_kernel
from linksim.link.transmission import Noise, Signal

Interpolation = Literal["linear", "nearest"]


def at_pilots(signal: Signal) -> Array:
    """Hᵀ, [slots, tx, rx]. On a grid, each pilot's own stream: [slots, pilot symbols, subcarriers, rx]."""
    point = signal.point
    assert point.pilots is not None
    assert signal.pilots is not None
    matched = point.pilots.sent(point.link, point.channel).conj() / point.pilots.energy(point.link)
    estimates: Array = (
        signal.pilots * matched.sum(axis=2)[..., None] if point.channel.grid else matched.T @ signal.pilots
    )
    return estimates


def least_squares(signal: Signal, interpolation: Interpolation) -> tuple[Array, Noise]:
    """Each frame's estimate, and the noise with what the estimate's error adds.

    Like Sionna's, that error is the noise on the pilots. It leaves out what interpolation adds or removes.
    """
    point, link, estimates = signal.point, signal.point.link, at_pilots(signal)
    assert point.pilots is not None
    noise = signal.noise_var * (1 + link.tx / point.pilots.energy(link))
    if not (point.channel.grid and point.pilots.symbols):
        return np.ascontiguousarray(estimates.swapaxes(1, 2))[signal.slot_of_frame], noise
    pairs, shares = _combs(point.channel.grid[1], link.tx, interpolation)
    in_symbols = np.empty((*estimates.shape, link.tx), estimates.dtype)
    _along_combs(estimates, pairs, shares, in_symbols)
    weights = _weights(point.pilots.symbols, tuple(point.data_symbols), interpolation)
    h = weights @ in_symbols.reshape(*estimates.shape[:2], -1).view(np.float64)
    return h.view(estimates.dtype).reshape(-1, link.rx, link.tx), noise


def _neighbours(known: Array, wanted: Array, interpolation: Interpolation) -> tuple[Array, RealArray]:
    """For each wanted place two of the known, [wanted, 2], and the second's share. End lines run on."""
    lower = (np.searchsorted(known, wanted) - 1).clip(0, max(0, len(known) - 2))
    upper = np.minimum(lower + 1, len(known) - 1)
    share = (wanted - known[lower]) / np.maximum(1, known[upper] - known[lower]) * (upper > lower)
    return np.stack([lower, upper], axis=1), share if interpolation == "linear" else 1.0 * (share > 0.5)


@lru_cache(maxsize=16)
def _combs(subcarriers: int, tx: int, interpolation: Interpolation) -> tuple[Array, RealArray]:
    """`_neighbours` as subcarriers, [subcarriers, tx, 2] and [subcarriers, tx]."""
    every = np.arange(subcarriers)
    pairs, shares = zip(*(_neighbours(every[j::tx], every, interpolation) for j in range(tx)), strict=True)
    return np.stack(pairs, axis=1) * tx + np.arange(tx)[:, None], np.stack(shares, axis=1)


@lru_cache(maxsize=16)
def _weights(known: tuple[int, ...], wanted: tuple[int, ...], interpolation: Interpolation) -> RealArray:
    """`_neighbours` as a matrix, [wanted, known]."""
    pairs, share = _neighbours(np.array(known), np.array(wanted), interpolation)
    lower, upper = np.eye(len(known))[pairs.T]
    weights: RealArray = lower + share[:, None] * (upper - lower)
    return weights


@fast_kernel
def _along_combs(estimates: Array, pairs: Array, shares: RealArray, h: Array) -> None:
    slots, symbols, subcarriers, rx, tx = h.shape
    for slot in range(slots):
        for symbol in range(symbols):
            known = estimates[slot, symbol]
            for subcarrier in range(subcarriers):
                for stream in range(tx):
                    lower, upper = pairs[subcarrier, stream]
                    share = shares[subcarrier, stream]
                    for antenna in range(rx):
                        slope = known[upper, antenna] - known[lower, antenna]
                        h[slot, symbol, subcarrier, antenna, stream] = known[lower, antenna] + share * slope
