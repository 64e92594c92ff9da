"""Spins from the bits that a parity twine measures, and back.

An order lists the n spins and a reference, numbered n, that is fixed at +1. Bit i is the XOR of the spins at
places i and i + 1. Without an order, bit j is spin j.
"""

import numpy as np

from detectors.base.arrays import Array, BitArray

Order = tuple[int, ...] | None


def spins_from_measured(bits: Array, order: Order) -> BitArray:
    """[..., n] → [..., n]."""
    if order is None:
        return bits
    running = np.zeros((*bits.shape[:-1], len(order)), np.uint8)
    running[..., 1:] = np.bitwise_xor.accumulate(bits, axis=-1)
    places = np.argsort(order)
    spins: BitArray = running[..., places[:-1]] ^ running[..., places[-1:]]
    return spins


def measured_from_spins(bits: Array, order: Order) -> BitArray:
    """The inverse of `spins_from_measured`."""
    if order is None:
        return bits
    placed = np.concatenate([bits, np.zeros_like(bits[..., :1])], axis=-1)[..., list(order)]
    parities: BitArray = placed[..., :-1] ^ placed[..., 1:]
    return parities
