"""Which frames or codewords of a stretch were wrong, and in how many bits. Comparisons are made from this.

A pattern is packed as a header, a bit for each unit, and the bit errors of the wrong ones. Run-length and
Huffman coding bring that near its entropy, for a few nanoseconds a frame.
"""

import struct
import zlib

import numpy as np

from detectors.base.arrays import Array

# The number of units, and the bytes of each count.
_HEADER = struct.Struct("<QB")


def pack(errors: Array) -> bytes:
    """From the number of wrong bits in each unit."""
    is_wrong = errors != 0
    counts = errors.take(np.flatnonzero(is_wrong))
    width = np.min_scalar_type(counts.max(initial=0)).itemsize
    coder = zlib.compressobj(1, strategy=zlib.Z_RLE)
    # Ending a block gives the flags and the counts a Huffman code each.
    flags = coder.compress(_HEADER.pack(len(errors), width) + np.packbits(is_wrong).tobytes())
    flags += coder.flush(zlib.Z_BLOCK)
    return flags + coder.compress(counts.astype(f"<u{width}").tobytes()) + coder.flush()


def unpack(packed: bytes) -> Array:
    """The number of wrong bits in each unit. Raises `ValueError` if the bytes are damaged."""
    try:
        plain = zlib.decompress(packed)
        units, width = _HEADER.unpack_from(plain)
        flags = np.frombuffer(plain, np.uint8, -(-units // 8), _HEADER.size)
        counts = np.frombuffer(plain, f"<u{width}", offset=_HEADER.size + len(flags))
    except (zlib.error, struct.error, TypeError) as error:
        raise ValueError(str(error)) from None
    errors = np.zeros(units, counts.dtype)
    errors[np.flatnonzero(np.unpackbits(flags, count=units).view(np.bool_))] = counts
    return errors
