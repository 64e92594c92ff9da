"""The `native` back end: drives the kernels over frames and cores."""

import numpy as np

from detectors.base import machine
from detectors.base.arrays import RealArray, WordArray
from detectors.circuits.contract import Backend, Circuits, CircuitShape
from detectors.circuits.memory import MAX_QUBITS, require_memory
from detectors.circuits.native.emitting.entry import compiled
from detectors.circuits.native.layout import (
    LARGEST_STATE_PER_THREAD,
    layout_for,
    state_bytes,
    tile_qubits_for,
)
from detectors.circuits.native.measure import MEAN_COST, MEAN_SQUARE_COST, P_ML
from detectors.circuits.native.passes import Readout, make_workspace, simulate
from detectors.circuits.native.processor import Registers, native_registers, second_level_cache
from detectors.circuits.native.program import GeneralCircuits, compile_circuits
from detectors.circuits.native.stretching import stretched
from detectors.circuits.native.tables import make_tables
from detectors.facts import Fact, Facts, Workload
from detectors.samplers.strings import Samples

_MAX_BATCHED_SHOTS = 100_000


class NativeBackend(Backend):
    """Exact simulation in single precision. Besides samples it gives exact moments and `p_ml`."""

    def __init__(self, tile_qubits: int | None = None, registers: Registers | None = None) -> None:
        """Both follow the processor unless given. They change only the speed and the rounding."""
        self._tile_qubits, self._registers = tile_qubits, registers

    @property
    def is_exact(self) -> bool:
        return True

    def runs_in_threads(self, shape: CircuitShape) -> bool:
        return shape.qubits <= LARGEST_STATE_PER_THREAD

    def check(self, shape: CircuitShape) -> None:
        require_memory(shape.qubits, state_bytes(min(shape.qubits, MAX_QUBITS + 20)))

    def workload(self, shape: CircuitShape) -> Workload:
        qubits = min(shape.qubits, MAX_QUBITS)
        seconds = 1e-5 + 1.5e-9 * 2**qubits * (shape.depth + 1) + 5e-10 * shape.shots * qubits
        # Fresh memory for a large state costs as much as a layer, so several frames share it.
        shares = seconds > 0.04 and shape.shots <= _MAX_BATCHED_SHOTS
        batch = max(1, min(16, round(2 / seconds))) if shares else None
        return Workload(seconds, state_bytes(qubits) + 32 * shape.shots, batch)

    def describe(self, shape: CircuitShape, circuits: int) -> Facts:
        coupled = shape.depth - len(shape.uncoupled)
        return {Fact.TWO_QUBIT_GATES: coupled * shape.qubits * (shape.qubits - 1) // 2}

    def run(self, circuits: Circuits | GeneralCircuits, shots: int, seeds: WordArray) -> Samples:
        return self.run_with_targets(circuits, shots, seeds, np.empty((len(circuits), 0), np.uint64))[0]

    def probabilities(self, circuits: Circuits | GeneralCircuits) -> RealArray:
        """The probability of every string, [frames, 2ⁿ]. Bit j of the index is qubit j."""
        strings = np.arange(2**circuits.problems.spins, dtype=np.uint64)
        _, chances = self.run_with_targets(circuits, 0, np.zeros(len(circuits), np.uint64), strings[None])
        chances /= chances.sum(axis=1, keepdims=True)
        return chances

    def run_with_targets(
        self, circuits: Circuits | GeneralCircuits, shots: int, seeds: WordArray, targets: WordArray
    ) -> tuple[Samples, RealArray]:
        """Samples, and the exact probabilities [frames, k] of the strings `targets`, [frames or 1, k]."""
        frames, spins = len(circuits), circuits.problems.spins
        seeds, targets = np.array(seeds, np.uint64), np.require(targets, np.uint64, ["C", "W"])
        if len(seeds) != frames or len(targets) not in (1, frames) or int(targets.max(initial=0)) >> spins:
            raise ValueError(f"each of {frames} circuits needs a seed, and targets of {spins} bits")
        registers = self._registers or native_registers()
        layout = layout_for(spins, self._tile_qubits or tile_qubits_for(spins, second_level_cache()))
        program = stretched(compile_circuits(circuits, layout.qubits), registers.lane_qubits)
        kernel = compiled(simulate, registers)
        strings, exact = np.empty((frames, shots), np.uint64), np.empty((frames, 4))
        readout = Readout(spins, seeds, targets, strings, exact, np.empty((frames, targets.shape[1])))
        tiles, stages = layout.tilings.bases.shape[1], program.gamma.shape[1] + 2

        def run_frames(start: int, stop: int) -> None:
            work = make_workspace(layout, registers)
            kernel(work, program, readout, (start, stop), (0, stages), (0, tiles))

        def run_tiles(start: int, stop: int, frame: int, stage: int) -> None:
            work = shared._replace(tables=make_tables(layout))
            kernel(work, program, readout, (frame, frame + 1), (stage, stage + 1), (start, stop))

        if spins <= LARGEST_STATE_PER_THREAD:
            machine.parallel_for(run_frames, frames, grain=max(1, 2**16 >> spins))
        else:
            shared = make_workspace(layout, registers)
            for frame in range(frames):
                for stage in range(program.first_layer[frame], stages):
                    machine.parallel_for(run_tiles, tiles if stage < stages - 1 else 1, frame, stage)
        columns = {"mean_cost": MEAN_COST, "mean_square_cost": MEAN_SQUARE_COST, "p_ml": P_ML}
        stats = {name: exact[:, column] for name, column in columns.items()}
        return Samples(strings[..., None], stats), readout.chances
