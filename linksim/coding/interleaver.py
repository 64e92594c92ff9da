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
    places = rng.permuted(np.tile(np.arange(capacity), (groups, 1)), axis=1)[:, : codewords * code.n]
    np.put_along_axis(bits, places, code.encode(info).reshape(groups, -1), axis=1)
    return info.reshape(groups, -1), places
