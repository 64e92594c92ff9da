"""The steps that a pass takes over one tile, in an order that keeps their data in the nearest cache.

Passes alternate between the near and the far tiling. A pass finishes the previous layer's mixer on the
qubits that the other tiling lacks, applies the next phase, and applies that layer's mixer to the whole tile.
So a layer takes one pass over memory. The first pass prepares the state, and the last one measures it.

The order is depth first. A *block* fits the first-level cache, and takes all the steps that lie within it
before the next block starts. Arithmetic bounds the steps, so each also fetches its share of the next tile.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from detectors.base.arrays import Array
from detectors.circuits.native.emitting.values import Memory, Number
from detectors.circuits.native.layout import CELL_QUBITS, FEWEST_QUBITS
from detectors.circuits.native.processor import Registers

PREPARE, FINISH_MIXER, PHASE, MIXER, MEASURE = range(5)
WIDEST_SWEEP, NO_LANE = 3, -1
FETCH_FRACTION_BITS = 16
_BLOCK_QUBITS = 11  # 16 kB


class Step(NamedTuple):
    kind: Number
    first: Number  # cell
    stop: Number
    bit: Number  # A sweep mixes `width` qubits, from this bit of the cell's number,
    width: Number
    lane_qubit: Number  # and perhaps one that runs across a vector's lanes.
    fetch_from: Number  # the first cell of the next tile to fetch, and how many more for each cell worked on,
    fetch_rate: Number  # both in fixed point

    @staticmethod
    def at(steps: Memory, index: Number) -> "Step":
        return Step(*(steps[index, column] for column in range(len(Step._fields))))


def _sweeps(first: int, stop: int, lane_qubits: int = 0) -> list[tuple[int, int, int]]:
    """The fewest sweeps over a range of bits that can take a lane qubit each, as (bit, width, lane qubit)."""
    count = max(lane_qubits, -((first - stop) // WIDEST_SWEEP))
    widths = [(stop - first + index) // count for index in range(count)]
    lanes = [*range(lane_qubits), *[NO_LANE] * (count - lane_qubits)]
    return [(first + sum(widths[:index]), widths[index], lanes[index]) for index in range(count)]


def _after_phase(bits: int, registers: Registers) -> list[tuple[int, int, int]]:
    return _sweeps(registers.qubits - CELL_QUBITS, bits, registers.lane_qubits * registers.is_cramped)


def sweep_forms(registers: Registers) -> list[tuple[int, int]]:
    """Each (width, lane qubit) that a step can have."""
    after = {
        sweep[1:]
        for bits in range(FEWEST_QUBITS - CELL_QUBITS, 64)
        for sweep in _after_phase(bits, registers)
    }
    return sorted(after | {(width, NO_LANE) for width in range(1, WIDEST_SWEEP + 1)})


def _steps(qubits: int, tile_qubits: int, registers: Registers, is_first: bool, is_last: bool) -> Array:
    bits, whole = tile_qubits - CELL_QUBITS, (0, 0, NO_LANE)
    block_bits = min(bits, _BLOCK_QUBITS - CELL_QUBITS)
    before = [(FINISH_MIXER, *sweep) for sweep in _sweeps(bits - (qubits - tile_qubits), bits)[::-1]]
    after = [(MIXER, *sweep) for sweep in _after_phase(bits, registers)]
    kinds = [(PREPARE, *whole)] if is_first else before
    kinds += [(MEASURE, *whole)] if is_last else [(PHASE, *whole), *after]
    rates = _fetch_rates([(kind, width) for kind, _, width, _ in kinds], registers)
    steps, fetched = [], 0
    for block in range(0, 1 << bits, 1 << block_bits):
        for (kind, bit, width, lane_qubit), rate in zip(kinds, rates, strict=True):
            span = 1 << max(block_bits, bit + width)
            first = block + (1 << block_bits) - span if kind == MIXER else block
            if first % span == 0:
                steps.append(Step(kind, first, first + span, bit, width, lane_qubit, fetched, rate))
                fetched += span * rate
    return np.array(steps)


def _fetch_rates(kinds: list[tuple[int, int]], registers: Registers) -> list[int]:
    """Shares of the next tile by the steps' arithmetic, but at most a cell for each turn of a step's loop."""
    others = {
        PREPARE: (2, 1),
        PHASE: (
            6 + registers.qubits - registers.lane_qubits * registers.is_cramped,
            2 ** (registers.qubits - CELL_QUBITS),
        ),
    }
    others[MEASURE] = 5, 2
    work, cells_a_turn = np.array([others.get(kind, (width + 1, 2**width)) for kind, width in kinds]).T
    shares, left = np.zeros(len(kinds)), np.argsort(-work * cells_a_turn, kind="stable")
    for rank, index in enumerate(left):
        shares[index] = min(
            1 / cells_a_turn[index], (1 - shares.sum()) * work[index] / work[left[rank:]].sum()
        )
    return [int(share * 2**FETCH_FRACTION_BITS) for share in shares]


@cache
def schedule_for(qubits: int, tile_qubits: int, registers: Registers) -> Array:
    """[is the first pass, is the last pass, steps, a `Step`'s fields]. Row 0 holds the count of steps."""
    lists = {
        (first, last): _steps(qubits, tile_qubits, registers, bool(first), bool(last))
        for first, last in np.ndindex(2, 2)
    }
    schedule = np.zeros((2, 2, 1 + max(map(len, lists.values())), len(Step._fields)), np.int64)
    for which, steps in lists.items():
        schedule[which][0], schedule[which][1 : 1 + len(steps)] = len(steps), steps
    return schedule
