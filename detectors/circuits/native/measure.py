"""Exact statistics of the final state. Measuring leaves the state as it is."""

from typing import NamedTuple

import numpy as np

from detectors.circuits.native.emitting.control import Variable, loop, routine, when
from detectors.circuits.native.emitting.values import (
    DOUBLE,
    FLOAT,
    INT,
    Buffer,
    Memory,
    Number,
    Value,
    add_product,
    constant,
    count_true,
    lesser,
)
from detectors.circuits.native.evolve import Tile
from detectors.circuits.native.layout import (
    CELL_QUBITS,
    NEAR,
    ROW_QUBITS,
    Layout,
    aligned,
    place_in_cells,
    place_of,
)
from detectors.circuits.native.program import Program
from detectors.circuits.native.schedule import Step
from detectors.circuits.native.tables import (
    BY_LOW,
    COST_IN_TURNS,
    COST_UNIT,
    Function,
    Tables,
    choose_function,
    cost_lookup,
    fix_bits,
    make_function,
    tabulate,
)

MEAN_COST, MEAN_SQUARE_COST, P_ML, MASS = range(4)
# Costs are scaled to at most 1. These are above the rounding of the tables, and of double precision.
_NEARLY_LOWEST, _TIED = 1e-6 / COST_UNIT, int(1e-14 / COST_UNIT * 2**32)


class Summary(NamedTuple):
    """What is gathered from one state. A *group* is the cells that share their high bits."""

    tree: Memory  # float32: the rows' probabilities, and the levels that `shots` builds on them
    levels: Memory  # where each level starts, and where the last one ends
    groups: Memory  # [groups, 4]: Σp, Σp·C, Σp·C² and the lowest C
    precise: Function  # the cost over one group, in 64 bits
    ground_states: Memory  # how many strings of lowest cost are listed, then where they lie in the state


def make_summary(layout: Layout) -> Summary:
    sizes = [2 ** (layout.qubits - ROW_QUBITS)]
    while sizes[-1] > 16:
        sizes.append(sizes[-1] // 16)
    levels = np.cumsum([0, *(max(16, size) for size in sizes)])
    group_qubits = CELL_QUBITS + layout.low_bits
    groups = np.empty((2 ** (layout.qubits - group_qubits), 4))
    tree = aligned(int(levels[-1]) + 1)
    tree[levels[-2] :] = 0
    precise = make_function(layout.qubits, 2**group_qubits, np.int64)
    return Summary(tree, levels, groups, precise, np.empty(65, np.int64))


def probability_at(state: Buffer, place: Value) -> Value:
    real, imag = state[place].to(DOUBLE), state[place + 16].to(DOUBLE)
    return real * real + imag * imag  # type: ignore[no-any-return]


def probabilities_at(state: Buffer, place: Number, lanes: int) -> Value:
    real, imag = state.vector(place, lanes), state.vector(place + 16, lanes)
    return add_product(real * real, imag, imag)


def _four_totals(rows: list[Value]) -> Value:
    """The sums of four vectors, by shuffles that stay within four lanes, as the cheap ones do."""
    lanes = rows[0].lanes
    even = [first + lane for first in range(0, lanes, 4) for lane in (0, 2, lanes, lanes + 2)]

    def add_neighbours(a: Value, b: Value) -> Value:
        return a.pick(even, b) + a.pick((lane + 1 for lane in even), b)

    return add_neighbours(add_neighbours(*rows[:2]), add_neighbours(*rows[2:])).fold(keep=4)


@routine
def summarise(lanes: int, tile: Tile, step: Step, tables: Tables, low_bits: Value, summary: Summary) -> None:
    """Measure cells of a near tile whose costs are tabulated."""
    earlier_cells, zero, a_row = tile.number * tile.offsets.shape[0], constant(0, FLOAT), 16 // lanes
    for start in loop(step.first, step.stop, 1 << low_bits):
        mass, lowest = Variable(zero.splat(4)), Variable(constant(np.inf, FLOAT).splat(lanes))
        first, second = ([Variable(zero.splat(lanes)) for _ in range(2)] for _ in range(2))
        for number in loop(start, start + (1 << low_bits), 2):
            tile.fetch_next(step, number - step.first)
            cell, chances = tile.cell(number), []
            costs = [cost for k in range(2) for cost in cost_lookup(tables, low_bits, number + k, lanes)]
            for index, cost in enumerate(costs):
                chances.append(probabilities_at(cell, place_in_cells(index * lanes), lanes))
                weighted = chances[-1] * cost
                first[index % 2].value += weighted
                second[index % 2].value = add_product(second[index % 2].value, weighted, cost)
                lowest.value = lesser(lowest.value, cost)
            rows = [sum(chances[at + 1 : at + a_row], chances[at]) for at in range(0, len(chances), a_row)]
            summary.tree[2 * (earlier_cells + number)] = totals = _four_totals(rows)
            mass.value += totals
        sums = mass.value, first[0].value + first[1].value, second[0].value + second[1].value
        for column, total in enumerate([*(vector.fold() for vector in sums), lowest.value.fold(lesser)]):
            summary.groups[(earlier_cells + start) >> low_bits, column] = total.to(DOUBLE)


@routine
def exact_statistics(
    state: Buffer,
    layout: Layout,
    tables: Tables,
    program: Program,
    frame: Value,
    summary: Summary,
    out: Buffer,
) -> None:
    """Write ⟨C⟩, ⟨C²⟩, the probability of the lowest cost and the squared norm of a summarised state."""
    groups, precise, listed = summary.groups, summary.precise, summary.ground_states
    mass, first, second, ground_mass = (Variable(constant(0, DOUBLE)) for _ in range(4))
    roughly_lowest = Variable(constant(np.inf, DOUBLE))
    for group in loop(0, groups.shape[0]):
        for column, total in enumerate((mass, first, second)):
            total.value += groups[group, column]
        roughly_lowest.value = lesser(roughly_lowest.value, groups[group, 3])

    # Single precision cannot tell near ties apart, so their groups are costed again in 64 bits.
    choose_function(precise, program, frame, constant(-1), constant(COST_IN_TURNS, DOUBLE))
    nearly, group_qubits = roughly_lowest.value + _NEARLY_LOWEST, CELL_QUBITS + layout.low_bits
    lowest = Variable((nearly * 2.0**32).to(INT))
    listed[0] = 0

    def weigh(cost: Value, place: Value) -> None:
        with when(cost < lowest.value - _TIED):
            lowest.value, ground_mass.value, listed[0] = cost, constant(0, DOUBLE), 0
        chance = probability_at(state, place)
        ground_mass.value += chance
        with when((chance > 0) & (listed[0] < listed.shape[0] - 1)):
            listed[0] += 1
            listed[listed[0]] = place

    for group in loop(0, groups.shape[0]):
        with when(groups[group, 3] <= nearly):
            fix_bits(precise, layout.tilings.order[NEAR], group_qubits, group)
            at_zero = precise.terms[layout.qubits, layout.qubits]
            tabulate(precise, tables.recipes[NEAR, BY_LOW], constant(0), 1 << group_qubits, at_zero)
            for row in loop(0, 1 << group_qubits, 16):
                with when(count_true(precise.values.vector(row, 16) <= lowest.value + _TIED) > 0):
                    for string in loop(row, row + 16):
                        with when(precise.values[string] <= lowest.value + _TIED):
                            weigh(precise.values[string], place_of(layout, (group << group_qubits) + string))
    unit = program.scale[frame] * COST_UNIT
    out[MEAN_COST] = unit * first.value / mass.value
    out[MEAN_SQUARE_COST] = unit * unit * second.value / mass.value
    out[P_ML], out[MASS] = lesser(ground_mass.value / mass.value, 1.0), mass.value
