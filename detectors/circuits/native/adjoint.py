"""The kernel behind gradients: one run forwards and one backwards (the adjoint method).

With λ = Oψ at the end, and both carried back to a gate exp(−iθG), d⟨O⟩/dθ = 2 Im⟨λ|G|ψ⟩. The two states
are kept as single tiles, which is fastest for the small problems that angles are trained on.
"""

from typing import NamedTuple

from detectors.circuits.native.emitting.control import Variable, loop, routine, when
from detectors.circuits.native.emitting.values import (
    DOUBLE,
    FLOAT,
    Buffer,
    Memory,
    Value,
    add_product,
    choose,
    constant,
    lesser,
)
from detectors.circuits.native.evolve import Tile, lane_signs, partners
from detectors.circuits.native.layout import CELL, CELL_QUBITS, NEAR, ROW_QUBITS, place_in_cells
from detectors.circuits.native.measure import P_ML, exact_statistics
from detectors.circuits.native.passes import Mixer, Span, Workspace, run_pass, take_steps
from detectors.circuits.native.processor import Registers
from detectors.circuits.native.program import Program
from detectors.circuits.native.tables import (
    COST_UNIT,
    TURNS_PER_RADIAN,
    choose_function,
    cost_lookup,
    exponentiate,
    tabulate_sizes,
    tabulate_tile,
)

SMALLEST_PROBABILITY = 1e-30


class Overlaps(NamedTuple):
    """2 Im⟨λ|G|ψ⟩ between each layer's phase and its mixer."""

    statistics: Memory  # [frames, 4], from `exact_statistics`
    mixers: Memory  # [frames, depth], for G = Σ slope_j X_j
    singles: Memory  # [frames, depth, qubits], for G = Z_j
    pairs: Memory  # [frames, depth, qubits, qubits], for G = Z_j Z_k with k < j


def _multiply_by_cost(lanes: int, work: Workspace, adjoint: Buffer) -> None:
    for cell in loop(0, work.layout.tilings.offsets.shape[1]):
        for index, cost in enumerate(cost_lookup(work.tables, work.layout.low_bits, cell, lanes)):
            for part in (0, 16):
                at = cell * CELL + place_in_cells(index * lanes) + part
                adjoint[at] = work.state.vector(at, lanes) * (cost * COST_UNIT)


def _keep_ground_states(work: Workspace, adjoint: Buffer, p_ml: Value) -> None:
    for at in loop(0, work.layout.floats, 16):
        adjoint[at] = constant(0, FLOAT).splat(16)
    divisor = choose(p_ml > SMALLEST_PROBABILITY, p_ml, SMALLEST_PROBABILITY).to(FLOAT)
    for index in loop(1, work.summary.ground_states[0] + 1):
        for part in (0, 16):
            at = work.summary.ground_states[index] + part
            adjoint[at] = work.state[at] / divisor


@routine
def _mixer_overlap(
    lanes: int, state: Buffer, adjoint: Buffer, slopes: Buffer, terms: Buffer, out: Buffer
) -> None:
    """Write the overlap to `out[0]`, and Im(λ*ψ) of each string to `terms`."""
    lane_qubits, qubits, strings = lanes.bit_length() - 1, slopes.shape[0], range(0, 32, lanes)
    places = [place_in_cells(string) + part for part in (0, 16) for string in strings]
    total = Variable(constant(0, DOUBLE).splat(4))
    for number in loop(0, 1 << (qubits - CELL_QUBITS)):
        cell, left = state.after(number * CELL), adjoint.after(number * CELL)
        turned = []
        for index, at in enumerate(places):
            vector = cell.vector(at, lanes)
            change = partners(vector, 0) * (lane_signs(lanes, 0) * slopes[0])
            for qubit in range(1, lane_qubits):
                change = add_product(
                    change, partners(vector, qubit), lane_signs(lanes, qubit) * slopes[qubit]
                )
            for bit in range(CELL_QUBITS - lane_qubits):
                slope, partner = slopes[lane_qubits + bit], cell.vector(places[index ^ (1 << bit)], lanes)
                change = add_product(change, partner, slope if index >> bit & 1 else -slope)
            turned.append(Variable(change))
        for high in loop(0, qubits - CELL_QUBITS):
            slope, other = slopes[CELL_QUBITS + high], state.after((number ^ (1 << high)) * CELL)
            slope *= (2 * ((number >> high) & 1) - 1).to(FLOAT)
            for at, variable in zip(places, turned, strict=True):
                variable.value = add_product(variable.value, other.vector(at, lanes), slope)
        products = [left.vector(at, lanes) * change.value for at, change in zip(places, turned, strict=True)]
        total.value += sum(products[1:], products[0]).fold(keep=4).to(DOUBLE)
        for string, at in zip(strings, places, strict=False):
            term = left.vector(at, lanes) * cell.vector(at + 16, lanes)
            terms[32 * number + string] = add_product(
                term, -left.vector(at + 16, lanes), cell.vector(at, lanes)
            )
    out[0] = 2 * total.value.fold()


def _twice_sum(row: Value, *qubits: int) -> Value:
    """Over a row's strings, each with the sign of Z on the given qubits."""
    for qubit in qubits:
        row *= -lane_signs(16, qubit)
    return 2 * row.fold().to(DOUBLE)


@routine
def _z_overlaps(terms: Buffer, count: Value, out: Buffer) -> None:
    """The overlaps with Z on the lowest `count` qubits, by folding `terms` in half again and again."""
    for folds in loop(1, count - ROW_QUBITS + 1):
        upper, total = terms.after(1 << (count - folds)), Variable(constant(0, FLOAT).splat(16))
        for at in loop(0, 1 << (count - folds), 16):
            total.value += terms.vector(at, 16) - upper.vector(at, 16)
            terms[at] = terms.vector(at, 16) + upper.vector(at, 16)
        out[count - folds] = _twice_sum(total.value)
    for qubit in range(ROW_QUBITS):
        out[qubit] = _twice_sum(terms.vector(0, 16), qubit)


@routine
def _pair_overlaps(terms: Buffer, singles: Buffer, pairs: Buffer) -> None:
    """The same, and those with Z_j Z_k from the differences that each fold leaves over."""
    for folds in loop(1, singles.shape[0] - ROW_QUBITS + 1):
        qubit = singles.shape[0] - folds
        upper = terms.after(1 << qubit)
        for at in loop(0, 1 << qubit, 16):
            up, down = terms.vector(at, 16), upper.vector(at, 16)
            terms[at], upper[at] = up + down, up - down
        _z_overlaps(upper, qubit, pairs[qubit])
        singles[qubit] = _twice_sum(upper.vector(0, 16))
    row = terms.vector(0, 16)
    for j in range(ROW_QUBITS):
        singles[j] = _twice_sum(row, j)
        for k in range(j):
            pairs[j, k] = _twice_sum(row, j, k)


def there_and_back(
    registers: Registers,
    work: Workspace,
    adjoint: Buffer,
    terms: Buffer,
    program: Program,
    backwards: Buffer,
    no_changes: Buffer,
    slopes: Buffer,
    of_cost: Value,
    found: Overlaps,
    frames: Span,
) -> None:
    """O is the scaled cost, or else the ground states' projector over `p_ml`.

    The way back is never stretched: `backwards` is the plain −tangents, and `no_changes` is all ones.
    """
    layout, tables, depth, zero = work.layout, work.tables, program.gamma.shape[1], constant(0)
    near = layout.tilings.select(NEAR)
    for frame in loop(*frames):
        for layer in loop(0, depth + 1):
            run_pass(registers, work, program, frame, layer, (zero, constant(1)))
        exact_statistics(work.state, layout, tables, program, frame, work.summary, found.statistics[frame])
        with when(of_cost > 0):
            _multiply_by_cost(registers.lanes, work, adjoint)
        with when(of_cost.equals(0)):
            _keep_ground_states(work, adjoint, found.statistics[frame, P_ML])

        tabulate_sizes(registers.lanes, tables, tables.recipes[NEAR], no_changes)
        for undone in loop(0, depth):
            # Undo the phase after this layer, if there is one, and this layer's mixer.
            layer = depth - 1 - undone
            factor = choose(undone > 0, constant(-TURNS_PER_RADIAN, DOUBLE), 0.0)
            choose_function(tables.function, program, frame, lesser(layer + 1, depth - 1), factor)
            tabulate_tile(tables, layout, NEAR, zero, 3)
            exponentiate(registers.lanes, tables, constant(3), program.shrink[frame, layer].to(FLOAT))
            for carried in (work.state, adjoint):
                tile, mixer = (
                    Tile(carried, near.offsets, near.order, zero, zero),
                    Mixer(backwards[frame, layer], zero),
                )
                take_steps(registers, work, tile, work.schedule[0, 0], program.sizes[frame], mixer, mixer)
            out = found.mixers[frame].after(layer)
            _mixer_overlap(registers.lanes, work.state, adjoint, slopes[frame, layer], terms, out)
            _pair_overlaps(terms, found.singles[frame, layer], found.pairs[frame, layer])
