"""A quadratic function of the spins over one tile, as three small tables instead of one value an amplitude.

With a cell's number split into (high, low), and `within` numbering a cell's 32 strings,

    value(high, low, within) = by_low[low, within] + by_high[high, within] + cross[high, low]

and a phase is the product of three such factors. The tables lie one after another in that order. Only `cross`
is the same for all tiles.

Values are integers that count fractions of a turn. Their sums are exact and wrap around as angles do, so
large angles are as accurate as small ones.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from detectors.base.arrays import Array
from detectors.circuits.native.emitting.control import Variable, loop, routine, when
from detectors.circuits.native.emitting.values import (
    FLOAT,
    INT,
    INT32,
    Buffer,
    Memory,
    Number,
    Value,
    add_product,
    choose,
    constant,
    constants,
    lowest_bit,
)
from detectors.circuits.native.layout import CELL_QUBITS, ROW_QUBITS, Layout, aligned, layout_for
from detectors.circuits.native.program import Program

BY_LOW, BY_HIGH, CROSS = range(3)
TURNS_PER_RADIAN = -0.5 / math.pi  # A layer applies exp(−i · phase).
COST_IN_TURNS = 0.25  # Costs lie within ±1, so they do not wrap.
COST_UNIT = 2.0**-32 / COST_IN_TURNS
_ROUNDER = 1.5 * 2**52  # Adding this leaves no bits for a fraction.


class Function(NamedTuple):
    """A function of the bits x, Σ_{k≤j} terms[j, k]·x_j·x_k + terms[n, n], and its values."""

    terms: Memory  # [n + 1, n + 1]. The last row begins with zeros.
    linear: Memory  # [n + 1], the diagonal before any bit is fixed
    values: Memory
    felt: Memory  # scratch


class Tables(NamedTuple):
    """One thread's scratch memory, and what each table sums."""

    function: Function  # in 32 bits
    real: Memory  # float32, the parts of the phases
    imag: Memory
    sizes: Memory  # float32, the size of each vector of phases, but for what the whole tile shares
    starts: Memory  # [4], of each table and past the last
    recipes: Memory  # [tilings, 3, bits, bits]: where in `terms` each pair of a table's bits has its term


def make_function(qubits: int, size: int, kind: type[np.generic]) -> Function:
    terms, linear = np.zeros((qubits + 1, qubits + 1), kind), np.empty(qubits + 1, kind)
    return Function(terms, linear, aligned(size, kind), np.zeros(size >> ROW_QUBITS, kind))


def make_tables(layout: Layout) -> Tables:
    starts, recipes = _recipes(layout.qubits, layout.tile_qubits)
    size = int(starts[-1])
    function = make_function(layout.qubits, size, np.int32)
    return Tables(function, aligned(size), aligned(size), aligned(size // 4), starts, recipes)


@cache
def _recipes(qubits: int, tile_qubits: int) -> tuple[Array, Array]:
    layout = layout_for(qubits, tile_qubits)
    split = CELL_QUBITS + layout.low_bits
    within, low, high = range(CELL_QUBITS), range(CELL_QUBITS, split), range(split, tile_qubits)
    places = [*within, *low], [*within, *high], [*low, *high]
    recipes = np.full((2, 3, tile_qubits, tile_qubits), qubits * (qubits + 1))
    for table, bits in enumerate(places):
        for j, k in zip(*np.tril_indices(len(bits)), strict=True):
            if table == BY_LOW or (bits[j] in high and (table == BY_HIGH or bits[k] in low)):
                pair = layout.tilings.order[:, [bits[j], bits[k]]]
                recipes[:, table, j, k] = pair @ [qubits + 1, 1]
    return np.cumsum([0, *(2 ** max(ROW_QUBITS, len(bits)) for bits in places)]), recipes


@routine
def choose_function(function: Function, program: Program, frame: Value, layer: Value, factor: Value) -> None:
    """Set the function to `factor` turns for each radian of a layer's phase. Layer −1 is the cost."""
    terms, linear, kind = function.terms, function.linear, function.terms.element
    qubits, is_cost = program.fields.shape[2], layer < 0
    which, layer = choose(program.fields.shape[1] > 1, layer + 1, 0), choose(is_cost, 0, layer)
    gamma = choose(is_cost, 1.0, program.gamma[frame, layer])

    def sign(qubit: Value) -> Value:
        return choose(is_cost, 1.0, program.signs[frame, layer, qubit])

    def in_fixed_point(turns: Value) -> Value:
        fraction: Value = (turns - (turns + _ROUNDER - _ROUNDER)) * 2.0**kind.width
        return fraction.to(INT).to(kind)

    total = Variable(constant(0, kind))
    for j in loop(0, qubits):
        weight, twist = factor * sign(j), choose(is_cost, 0.0, program.twists[frame, layer, j])
        felt = Variable(in_fixed_point(weight * (gamma * program.fields[frame, which, j] + twist)))
        for k in loop(0, j):
            coupling = in_fixed_point(weight * gamma * sign(k) * program.couplings[frame, which, j, k])
            terms[j, k] = terms[k, j] = 4 * coupling
            linear[k] -= 2 * coupling
            felt.value += coupling
        linear[j] = -2 * felt.value
        total.value += felt.value
    linear[qubits] = total.value


@routine
def fix_bits(function: Function, order: Buffer, free: Value, string: Value) -> None:
    """Give the qubits after the first `free` of `order` the bits of `string`. Earlier calls are undone."""
    terms, qubits = function.terms, order.shape[0]
    for j in loop(0, qubits + 1):
        terms[j, j] = function.linear[j]
    for position in loop(free, qubits):
        with when((string >> (position - free)) & 1 > 0):
            fixed = order[position]
            terms[qubits, qubits] += terms[fixed, fixed]
            for j in loop(0, qubits):
                terms[j, j] += terms[fixed, j]


@routine
def tabulate(function: Function, recipe: Buffer, start: Value, stop: Value, first: Value) -> None:
    """Fill one table, doubling it for each bit. `first` is its value where all bits are 0."""
    values, felt, kind = function.values.after(start), function.felt, function.values.element

    def term(j: Number, k: Number) -> Any:
        return function.terms[0][recipe[j, k]]

    is_set = [constants((-(lane >> bit & 1) for lane in range(16)), kind) for bit in range(ROW_QUBITS)]
    row = first.splat(16)
    for j in range(ROW_QUBITS):
        row += is_set[j] & sum((is_set[k] & term(j, k) for k in range(j)), term(j, j))
    values[0] = row
    for bit in loop(ROW_QUBITS, lowest_bit(stop - start)):
        change = sum((is_set[k] & term(bit, k) for k in range(ROW_QUBITS)), term(bit, bit))
        upper = values.after(1 << bit)
        upper[0] = row + change
        for index in loop(1, 1 << (bit - ROW_QUBITS)):
            felt[index] = more = felt[index & (index - 1)] + term(bit, ROW_QUBITS + lowest_bit(index))
            upper[16 * index] = values.vector(16 * index, 16) + change + more


def tabulate_tile(tables: Tables, layout: Layout, tiling: Number, tile: Value, count: Number) -> None:
    """Fill the first `count` tables for one tile."""
    function, starts = tables.function, tables.starts
    fix_bits(function, layout.tilings.order[tiling], layout.tile_qubits, tile)
    for table in loop(0, count):
        first = choose(table.equals(BY_LOW), function.terms[layout.qubits, layout.qubits], 0)
        tabulate(function, tables.recipes[tiling, table], starts[table], starts[table + 1], first)


@routine
def tabulate_sizes(lanes: int, tables: Tables, recipes: Buffer, changes: Buffer) -> None:
    """Give each qubit's change of stretch to the table that holds its linear term."""
    lane_qubits, starts = lanes.bit_length() - 1, tables.starts
    for table in loop(0, 3):
        sizes = tables.sizes.after(starts[table] >> lane_qubits)
        sizes[0] = 1.0
        for bit in loop(lane_qubits, lowest_bit(starts[table + 1] - starts[table])):
            change, half = changes[recipes[table, bit, bit] // changes.shape[0]], 1 << (bit - lane_qubits)
            for index in loop(0, half):
                sizes[half + index], sizes[index] = sizes[index], sizes[index] * change


def stretch_of_tile(layout: Layout, order: Buffer, tile: Value, changes: Buffer) -> Value:
    """The change of stretch by the qubits that number the tiles."""
    total = Variable(constant(1, FLOAT))
    for position in loop(layout.tile_qubits, layout.qubits):
        with when(((tile >> (position - layout.tile_qubits)) & 1).equals(0)):
            total.value *= changes[order[position]]
    return total.value


def _series(function: Any, x_squared: Value, degree: int) -> Value:
    """An even function of an angle within ±π/2, as a polynomial in the square of x = angle/π."""
    fitted = np.polynomial.Chebyshev.interpolate(lambda u: function(np.sqrt(u)), degree, [0, 0.25])
    *others, highest = fitted.convert(kind=np.polynomial.Polynomial).coef
    total = constant(float(highest), FLOAT)
    for coefficient in reversed(others):
        total = add_product(coefficient, x_squared, total)
    return total


@routine
def exponentiate(lanes: int, tables: Tables, count: Value, shared: Value) -> None:
    """Turn the first `count` tables into phases of the tabulated sizes, with a further factor `shared`."""
    for at in loop(0, tables.starts[count], lanes):
        turns = tables.function.values.vector(at, lanes)
        half_turn = (turns + 2**30) & -(2**31)
        x = (turns ^ half_turn).to(FLOAT) * 2.0**-31
        size = choose(at < tables.starts[BY_HIGH], shared, 1.0) * tables.sizes[at >> (lanes.bit_length() - 1)]
        size = (size.splat(lanes).view(INT32) ^ half_turn).view(FLOAT)
        tables.real[at] = size * _series(lambda x: np.cos(np.pi * x), x * x, 5)
        tables.imag[at] = size * x * _series(lambda x: np.pi * np.sinc(x), x * x, 4)


def table_places(tables: Tables, low_bits: Value, cell: Value) -> tuple[Value, Value, Value]:
    """Where a cell's entries start in each table."""
    low, high = cell & ((1 << low_bits) - 1), cell >> low_bits
    return low << CELL_QUBITS, tables.starts[BY_HIGH] + (high << CELL_QUBITS), tables.starts[CROSS] + cell


def cost_lookup(tables: Tables, low_bits: Value, cell: Value, lanes: int) -> list[Value]:
    """The costs of a cell's strings, in units of `COST_UNIT`."""
    by_low, by_high, cross = map(tables.function.values.after, table_places(tables, low_bits, cell))
    shared = cross[0]
    sums = (by_low.vector(at, lanes) + by_high.vector(at, lanes) + shared for at in range(0, 32, lanes))
    return [total.to(FLOAT) for total in sums]
