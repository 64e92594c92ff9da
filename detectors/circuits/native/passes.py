"""The kernel that runs circuits: passes over tiles, each taking the steps of `schedule`, then the readout."""

from typing import NamedTuple

from detectors.circuits.native.emitting.control import loop, routine, when
from detectors.circuits.native.emitting.values import (
    DOUBLE,
    FLOAT,
    INT,
    Buffer,
    Memory,
    Number,
    Value,
    choose,
    constant,
    lesser,
)
from detectors.circuits.native.evolve import Tile, phase_and_mix, prepare, sweep
from detectors.circuits.native.layout import Layout, aligned, place_of
from detectors.circuits.native.measure import (
    MASS,
    Summary,
    exact_statistics,
    make_summary,
    probability_at,
    summarise,
)
from detectors.circuits.native.processor import Registers
from detectors.circuits.native.program import Program
from detectors.circuits.native.schedule import (
    FINISH_MIXER,
    MEASURE,
    PHASE,
    PREPARE,
    Step,
    schedule_for,
    sweep_forms,
)
from detectors.circuits.native.shots import draw_shots
from detectors.circuits.native.tables import (
    COST_IN_TURNS,
    TURNS_PER_RADIAN,
    Tables,
    choose_function,
    exponentiate,
    make_tables,
    stretch_of_tile,
    tabulate_sizes,
    tabulate_tile,
)

Span = tuple[Value, Value]


class Workspace(NamedTuple):
    """A state and what working on it takes. Threads that share it each need `tables` of their own."""

    state: Memory
    layout: Layout
    schedule: Memory
    tables: Tables
    summary: Summary


class Readout(NamedTuple):
    """What is asked of each frame's final state, and where the answers go."""

    spins: Number
    seeds: Memory  # [frames]
    targets: Memory  # [frames or 1, k], strings
    strings: Memory  # [frames, shots]
    statistics: Memory  # [frames, 4], from `exact_statistics`
    chances: Memory  # [frames, k], of the targets


class Mixer(NamedTuple):
    tangents: Buffer
    is_stretched: Value


def make_workspace(layout: Layout, registers: Registers) -> Workspace:
    schedule = schedule_for(layout.qubits, layout.tile_qubits, registers)
    return Workspace(aligned(layout.floats), layout, schedule, make_tables(layout), make_summary(layout))


@routine
def take_steps(
    registers: Registers,
    work: Workspace,
    tile: Tile,
    steps: Buffer,
    sizes: Buffer,
    earlier: Mixer,
    own: Mixer,
) -> None:
    """`earlier` is the mixer to finish, and `own` the one after the phase."""
    for index in loop(1, steps[0, 0] + 1):
        step = Step.at(steps, index)
        with when(step.kind.equals(PREPARE)):
            prepare(registers.lanes, tile, step, sizes)
        with when(step.kind.equals(MEASURE)):
            summarise(registers.lanes, tile, step, work.tables, work.layout.low_bits, work.summary)
        finishes = step.kind.equals(FINISH_MIXER)
        pointer = choose(finishes, earlier.tangents.pointer, own.tangents.pointer)
        tangents = Buffer(pointer, FLOAT, own.tangents.shape)
        for is_stretched in (False, True):
            with when(choose(finishes, earlier.is_stretched, own.is_stretched).equals(is_stretched)):
                with when(step.kind.equals(PHASE)):
                    phase_and_mix(
                        registers, is_stretched, tile, step, work.tables, work.layout.low_bits, tangents
                    )
                for width, lane_qubit in sweep_forms(registers):
                    with when(step.width.equals(width) & step.lane_qubit.equals(lane_qubit)):
                        sweep(registers.lanes, width, lane_qubit, is_stretched, tile, step, tangents)


def run_pass(
    registers: Registers, work: Workspace, program: Program, frame: Value, layer: Value, tiles: Span
) -> None:
    """The pass that holds the phase of `layer`. The one after the last layer measures, over near tiles."""
    layout, tables, depth = work.layout, work.tables, program.gamma.shape[1]
    is_first, is_last, which = (
        layer.equals(program.first_layer[frame]),
        layer.equals(depth),
        (depth - layer) & 1,
    )
    tiling, steps = layout.tilings.select(which), work.schedule[is_first.to(INT), is_last.to(INT)]
    factor = choose(is_last, constant(COST_IN_TURNS, DOUBLE), TURNS_PER_RADIAN)
    choose_function(tables.function, program, frame, choose(is_last, -1, layer), factor)
    before, current = choose(is_first, 0, layer - 1), choose(is_last, 0, layer)
    earlier, own = (
        Mixer(program.tangents[frame, at], program.is_stretched[frame, at]) for at in (before, current)
    )
    changes, shrink = program.stretch_changes[frame, current], program.shrink[frame, current].to(FLOAT)
    with when(layer < depth):
        tabulate_sizes(registers.lanes, tables, tables.recipes[which], changes)
    for number in loop(*tiles):
        changed = choose(number.equals(tiles[0]), 3, 2)
        tabulate_tile(tables, layout, which, number, changed)
        with when(layer < depth):
            shared = shrink * stretch_of_tile(layout, tiling.order, number, changes)
            exponentiate(registers.lanes, tables, changed, shared)
        base, following = tiling.bases[number], tiling.bases[lesser(number + 1, tiles[1] - 1)]
        tile = Tile(work.state.after(base), tiling.offsets, tiling.order, number, following - base)
        take_steps(registers, work, tile, steps, program.sizes[frame], earlier, own)


def simulate(
    registers: Registers,
    work: Workspace,
    program: Program,
    readout: Readout,
    frames: Span,
    stages: Span,
    tiles: Span,
) -> None:
    """Stages 0 to depth are passes. The one after them reads out."""
    state, layout, depth = work.state, work.layout, program.gamma.shape[1]
    for frame in loop(*frames):
        for stage in loop(stages[0], lesser(stages[1], depth + 1)):
            with when(stage >= program.first_layer[frame]):
                run_pass(registers, work, program, frame, stage, tiles)
        with when(stages[1] > depth + 1):
            statistics = readout.statistics[frame]
            exact_statistics(state, layout, work.tables, program, frame, work.summary, statistics)
            targets = readout.targets[lesser(frame, readout.targets.shape[0] - 1)]
            for index in loop(0, targets.shape[0]):
                chance = probability_at(state, place_of(layout, targets[index]))
                readout.chances[frame, index] = chance / statistics[MASS]
            draw_shots(
                registers.lanes,
                state,
                layout,
                work.summary,
                readout.spins,
                readout.seeds[frame],
                readout.strings[frame],
            )
