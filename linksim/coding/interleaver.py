"""Where the bits of codewords go among the bits of a group of frames."""

import numpy as np

from detectors.base.arrays import Array, BitArray
from linksim.coding.ldpc import LDPC


def fill_groups(
    code: LDPC, rng: np.random.Generator, bits: BitArray, bits_per_symbol: int
) -> tuple[BitArray, Array]:
    """Write as many random codewords as fit into each group. The bits that they leave are filler.

    Args:
        bits: Random bits, [groups, bits of a group], frame by frame and stream by stream. Changed in place.

    Returns:
        The information bits, [groups, codewords · k], and each coded bit's place in its group,
        [groups, codewords · n].
    """
    groups, capacity = bits.shape
    codewords = capacity // code.n
    info = rng.integers(2, size=(groups * codewords, code.k), dtype=np.uint8)
    if code.interleaver == "nr":
        places = np.tile(nr_places(code.n, codewords, bits_per_symbol), (groups, 1))
    else:
        places = rng.permuted(np.tile(np.arange(capacity), (groups, 1)), axis=1)[:, : codewords * code.n]
    np.put_along_axis(bits, places, code.encode(info).reshape(groups, -1), axis=1)
    return info.reshape(groups, -1), places


def nr_places(n: int, codewords: int, bits_per_symbol: int) -> Array:
    """The order of TS 38.212, 5.4.2.2: a codeword fills the first bit of its symbols, then their second, …

    So its systematic bits get the strong bits. Codewords follow each other (5.5), and a group's symbols are
    already in NR's order: across the layers, then the subcarriers, then the OFDM symbols. The standard has
    whole symbols only; where n ends inside one, the next codeword gets that symbol's other bits.
    """
    own = np.arange(codewords * n).reshape(codewords, n)
    return np.take_along_axis(own, np.argsort(own % bits_per_symbol, axis=1, kind="stable"), axis=1).ravel()
