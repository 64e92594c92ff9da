"""The steps of `schedule` that change the state.

Every |1⟩ carries a factor i, which no measurement sees. That makes a mixer the real rotation
(a, b) → (a − t·b, b + t·a), so that real and imaginary parts can be mixed apart, in half the registers.
"""

from collections.abc import Iterable
from typing import NamedTuple

from detectors.circuits.native.emitting.control import Variable, loop, routine, when
from detectors.circuits.native.emitting.values import (
    FLOAT,
    Buffer,
    Value,
    add_product,
    choose,
    constant,
    constants,
    lowest_bit,
    opaque,
)
from detectors.circuits.native.layout import CELL, CELL_QUBITS, place_in_cells
from detectors.circuits.native.processor import Registers
from detectors.circuits.native.schedule import FETCH_FRACTION_BITS, NO_LANE, Step
from detectors.circuits.native.tables import Tables, table_places

Complex = tuple[Value, Value]


class Tile(NamedTuple):
    state: Buffer  # from the tile's start
    offsets: Buffer
    order: Buffer
    number: Value
    to_next: Value  # floats from this tile to the next, or 0 if there is none

    def cell(self, number: Value) -> Buffer:
        return self.state.after(self.offsets[number])

    def fetch_next(self, step: Step, cells_done: Value) -> None:
        with when(self.to_next > 0):
            ahead = self.cell((step.fetch_from + cells_done * step.fetch_rate) >> FETCH_FRACTION_BITS)
            for line in range(0, CELL, 16):
                ahead.prefetch(self.to_next + line)


def times(a: Complex, b: Complex) -> Complex:
    return add_product(a[0] * b[0], -a[1], b[1]), add_product(a[0] * b[1], a[1], b[0])


def lane_signs(lanes: int, qubit: int) -> Value:
    """The sign with which each lane gets its partner's amplitude."""
    return constants((1 if lane >> qubit & 1 else -1 for lane in range(lanes)), FLOAT)


def partners(vector: Value, qubit: int) -> Value:
    lanes = [lane ^ (1 << qubit) for lane in range(vector.lanes)]
    if (vector.lanes, qubit) == (8, 2):
        # From one source LLVM would swap the halves with vpermpd, which is slow on AMD's processors.
        return vector.pick((lane + 8 * (lane < 4) for lane in lanes), opaque(vector))
    return vector.pick(lanes)


def _lane_factors(lanes: int, qubits: Iterable[int], tangents: Buffer) -> dict[int, Value]:
    return {qubit: lane_signs(lanes, qubit) * tangents[qubit] for qubit in qubits}


def _mix(
    vectors: list[Value], within: dict[int, Value], across: list[Value], is_stretched: bool
) -> list[Value]:
    """Mix qubits within the vectors, then those that number them. Each qubit is a row of independent work."""
    for qubit, factors in within.items():
        vectors = [add_product(vector, partners(vector, qubit), factors) for vector in vectors]
    for bit, factor in enumerate(across):
        for low in (index for index in range(len(vectors)) if not index >> bit & 1):
            a, b = vectors[low], vectors[low + (1 << bit)]
            vectors[low] = a + b if is_stretched else add_product(a, b, -factor)
            vectors[low + (1 << bit)] = add_product(b, a, factor)
    return vectors


@routine
def sweep(
    lanes: int, width: int, lane_qubit: int, is_stretched: bool, tile: Tile, step: Step, tangents: Buffer
) -> None:
    """Mix `width` qubits, and perhaps a lane qubit, with one load and one store of each vector."""
    within = _lane_factors(lanes, [] if lane_qubit == NO_LANE else [lane_qubit], tangents)
    strides = [tile.offsets[index << step.bit] for index in range(1, 1 << width)]
    factors = [tangents[tile.order[CELL_QUBITS + step.bit + bit]].splat(lanes) for bit in range(width)]
    below = (1 << step.bit) - 1
    for group in loop(0, (step.stop - step.first) >> width):
        tile.fetch_next(step, group << width)
        cell = tile.cell(step.first + ((group - (group & below)) << width) + (group & below))
        for at in loop(0, CELL, lanes):
            column = cell.after(at)
            vectors = [column.vector(stride, lanes) for stride in (0, *strides)]
            for stride, vector in zip(
                (0, *strides), _mix(vectors, within, factors, is_stretched), strict=True
            ):
                column[stride] = vector


@routine
def phase_and_mix(
    registers: Registers,
    is_stretched: bool,
    tile: Tile,
    step: Step,
    tables: Tables,
    low_bits: Value,
    tangents: Buffer,
) -> None:
    """Apply the phase, then a mixer to the rows in registers and, unless those are cramped, to the lanes."""
    lanes, lane_qubits = registers.lanes, registers.lane_qubits
    strings = range(0, 1 << registers.qubits, lanes)
    within = _lane_factors(lanes, [] if registers.is_cramped else range(lane_qubits), tangents)
    across = [tangents[qubit].splat(lanes) for qubit in range(lane_qubits, registers.qubits)]

    def entries(at: Value) -> Complex:
        return tables.real.vector(at, lanes), tables.imag.vector(at, lanes)

    for number in loop(step.first, step.stop, 1 << (registers.qubits - CELL_QUBITS)):
        tile.fetch_next(step, number - step.first)
        cell, (by_low, by_high, cross) = tile.cell(number), table_places(tables, low_bits, number)
        rows = []
        for string in strings:
            at, shared = place_in_cells(string), cross + (string >> CELL_QUBITS)
            phase = times(entries(by_high + string % 32), (tables.real[shared], tables.imag[shared]))
            amplitude = times((cell.vector(at, lanes), cell.vector(at + 16, lanes)), entries(by_low + string))
            rows.append(times(amplitude, phase))
        vectors = _mix([row[part] for part in range(2) for row in rows], within, across, is_stretched)
        places = [place_in_cells(string) + part for part in (0, 16) for string in strings]
        for place, vector in zip(places, vectors, strict=True):
            cell[place] = vector


@routine
def prepare(lanes: int, tile: Tile, step: Step, sizes: Buffer) -> None:
    """Write the product state whose amplitudes are `sizes`, [qubits, 2]. The first layer has its phases."""

    def product(first: int | Value, stop: int | Value, string: Value) -> Value:
        total = Variable(constant(1, FLOAT))
        for position in loop(first, stop):
            total.value *= sizes[tile.order[position], (string >> position) & 1]
        return total.value

    def expand(vectors: list[Value], qubits: list[Value]) -> list[Value]:
        for qubit in qubits:
            vectors = [vector * sizes[qubit, bit] for bit in range(2) for vector in vectors]
        return vectors

    lane_qubits, row = lanes.bit_length() - 1, constant(1, FLOAT).splat(lanes)
    for qubit in range(lane_qubits):
        row *= choose(lane_signs(lanes, qubit) > 0, sizes[qubit, 1].splat(lanes), sizes[qubit, 0])
    vectors = expand([row], [constant(qubit) for qubit in range(lane_qubits, CELL_QUBITS)])
    first = (step.first + tile.number * tile.offsets.shape[0]) << CELL_QUBITS
    block_qubits = CELL_QUBITS + lowest_bit(step.stop - step.first)
    of_block = product(block_qubits, tile.order.shape[0], first)
    for four in loop(step.first, step.stop, 4):
        of_four = of_block * product(CELL_QUBITS + 2, block_qubits, four << CELL_QUBITS)
        for index, size in enumerate(expand([of_four], [constant(CELL_QUBITS), constant(CELL_QUBITS + 1)])):
            tile.fetch_next(step, four + index - step.first)
            cell = tile.cell(four + index)
            for string, vector in zip(range(0, 32, lanes), vectors, strict=True):
                cell[place_in_cells(string)] = vector * size
                cell[place_in_cells(string) + 16] = constant(0, FLOAT).splat(lanes)
