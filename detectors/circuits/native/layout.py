"""Where amplitudes lie in memory, and the cache-sized tiles in which they are worked on.

The state is one float32 array, the same for every vector width.

- A *row* is 16 real parts, then 16 imaginary parts: qubits 0 to 3.
- A *cell* is two consecutive rows: qubits 0 to 4.
- A *near* tile is consecutive cells: the lowest qubits. The *far* qubits number the near tiles.
- A *far* tile takes a piece from every near tile. It is as large, and has the lowest and the far qubits.

Near tiles are spaced by a piece more than their length, so that a far tile spreads over all cache sets.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from detectors.base.arrays import Array
from detectors.circuits.native.emitting.values import Memory, Number

ROW_QUBITS, CELL_QUBITS = 4, 5
ROW, CELL = 32, 64  # floats
# Both tilings have at least these: they fill AVX-512's registers, and make a piece of 1 kB.
FEWEST_QUBITS = 7
NEAR, FAR = 0, 1
# Up to this size each thread takes whole frames. Above it, all threads share one state.
LARGEST_STATE_PER_THREAD = 20


class Tiling(NamedTuple):
    """One way to cover the state with equal tiles. A `Layout` has both along a further first axis."""

    bases: Memory  # [tiles], where each tile starts
    offsets: Memory  # [cells], where each cell starts within a tile
    order: Memory  # [qubits], those within a tile and then those that number the tiles, each lowest first

    def select(self, which: Number) -> "Tiling":
        return Tiling(self.bases[which], self.offsets[which], self.order[which])


class Layout(NamedTuple):
    qubits: Number  # smaller problems get idle qubits
    tile_qubits: Number
    low_bits: Number  # tables split a cell's number into this many low bits and the high rest
    floats: Number
    tilings: Tiling


def tile_qubits_for(spins: int, cache_bytes: int) -> int:
    """The whole state if it fits the cache. Otherwise tiles leave room for the next one to be fetched."""
    fitting = cache_bytes.bit_length() - 4
    return spins if spins <= fitting else fitting - 2


@cache
def layout_for(spins: int, tile_limit: int) -> Layout:
    """The layout of a state. Large states have tiles beyond the limit, so that two tilings suffice."""
    qubits = max(spins, FEWEST_QUBITS)
    inner = min(qubits, max(tile_limit, (qubits + FEWEST_QUBITS + 1) // 2))
    far = qubits - inner
    shared = inner - far
    strides = 2 << np.arange(qubits)
    if far > 3:
        strides[inner:] += strides[shared] << np.arange(far)
    near_order = np.arange(qubits)
    orders = np.array([near_order, [*range(shared), *range(inner, qubits), *range(shared, inner)]])
    bases = np.array([_sums(strides[order[inner:]]) for order in orders])
    offsets = np.array([_sums(strides[order[CELL_QUBITS:inner]]) for order in orders])
    floats = int(bases[NEAR, -1] + offsets[NEAR, -1]) + CELL
    low_bits = min(5, max(2, (inner - CELL_QUBITS) // 2))
    return Layout(qubits, inner, low_bits, floats, Tiling(bases, offsets, orders))


def _sums(strides: Array) -> Array:
    """The sum of every subset, in binary order."""
    sums = np.zeros(1, np.int64)
    for stride in strides:
        sums = np.concatenate([sums, sums + stride])
    return sums


def place_in_cells(string: Any) -> Any:
    """Where a string's real part lies among consecutive cells. Its imaginary part is 16 floats further."""
    return (string >> ROW_QUBITS) * ROW + (string & 15)


def place_of(layout: Layout, string: Any) -> Any:
    """The same within the whole state."""
    within = place_in_cells(string & ((1 << layout.tile_qubits) - 1))
    return layout.tilings.bases[NEAR, string >> layout.tile_qubits] + within


def state_bytes(spins: int) -> int:
    """Memory for one state and its sampling tree, a little more than 8 bytes an amplitude."""
    return 17 << (max(spins, FEWEST_QUBITS) - 1)


def aligned(count: int, kind: type[np.generic] = np.float32) -> Array:
    """Uninitialised memory that starts on a cache line. NumPy allocates it, as it asks for huge pages."""
    spare = np.empty(count + 16, kind)
    skip = -spare.ctypes.data % 64 // spare.itemsize
    return spare[skip : skip + count]
