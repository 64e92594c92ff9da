"""The `native` back end with noise: one state vector for each distinct set of errors."""

from dataclasses import dataclass, replace

import numpy as np

from detectors.base.arrays import Array, RealArray, WordArray
from detectors.base.randomness import child_seeds, random_words
from detectors.circuits.contract import Backend, Circuits, CircuitShape, Hamiltonians
from detectors.circuits.native.options import NativeOptions
from detectors.circuits.native.program import GeneralCircuits
from detectors.circuits.native.simulator import NativeBackend
from detectors.circuits.noisy_costs import mitigated_mean_cost, noise_stats
from detectors.circuits.optimum import ground_states
from detectors.circuits.plans import Plan, frames_by_plan
from detectors.circuits.qiskit.simulated import Simulated
from detectors.circuits.qiskit.template import Template
from detectors.circuits.trajectories.channels import DeviceNoise, PlainNoise
from detectors.circuits.trajectories.drawing import FIRST_SHOT, draw_trajectories, misread_bits, read_as
from detectors.circuits.trajectories.faults import Faults, faults_of
from detectors.facts import Fact, Facts, Workload
from detectors.ising import IsingBatch
from detectors.samplers.strings import Samples, pack, unpack

# Bounds on memory: the trajectories drawn at once, and the angles of the states simulated in one call.
_TRAJECTORIES, _ANGLES = 1 << 15, 1 << 18
_ERRORS, _MEASUREMENTS, _MISREADS, _TARGETS = range(4)


class TrajectoryBackend(Backend):
    """Every shot has errors of its own. Shots whose errors have the same effect share a state."""

    def __init__(self, options: NativeOptions) -> None:
        self.options, self._exact = options, NativeBackend()

    def faults(self, simulated: Simulated) -> Faults:
        """Where the circuit can go wrong."""
        options, chain, scale = self.options, simulated.chain, self.options.noise_scale
        plain = PlainNoise(scale * options.depolarizing_1q, scale * options.depolarizing_2q)
        noise = plain if chain is None else DeviceNoise(chain, scale, options.idle_noise)
        return faults_of(simulated.template, noise)

    def _states(self, shape: CircuitShape) -> float:
        """The most that a frame needs, on average."""
        return FIRST_SHOT + shape.shots * (1 - self.faults(Simulated(self.options, Plan.of(shape))).none)

    def check(self, shape: CircuitShape) -> None:
        self._exact.check(shape)
        _ = Simulated(self.options, Plan.of(shape)).chain

    def workload(self, shape: CircuitShape) -> Workload:
        state = self._exact.workload(replace(shape, shots=1))
        seconds = 3e-4 + 1e-6 * shape.shots + (1 + self._states(shape)) * (state.seconds_per_frame + 1e-5)
        return Workload(seconds, state.memory_bytes + 32 * shape.shots + (100 << 20))

    def describe(self, shape: CircuitShape, circuits: int) -> Facts:
        how = f"Pauli trajectories, up to {self._states(shape):.0f} state vectors a circuit"
        return self.circuit_facts(shape) | {Fact.SIMULATION: how}

    def circuit_facts(self, shape: CircuitShape) -> Facts:
        simulated = Simulated(self.options, Plan.of(shape))
        faultless = self.faults(simulated).none * np.prod(1 - simulated.readout.mean(axis=1))
        return simulated.facts(shape.shots) | {Fact.ERROR_FREE: float(f"{faultless:.3g}")}

    def run(self, circuits: Circuits, shots: int, seeds: WordArray) -> Samples:
        strings, p_ml = np.empty((len(circuits), shots, 1), np.uint64), np.zeros(len(circuits))
        variance = np.zeros(len(circuits))
        mitigated = np.empty(len(circuits)) if self.options.readout_mitigation else None
        at_once = max(1, _TRAJECTORIES // (FIRST_SHOT + shots))
        for plan, group in frames_by_plan(circuits, self.options.prune).items():
            simulated = Simulated(self.options, plan)
            template, readout = simulated.template, simulated.readout
            for frames in np.split(np.array(group), range(at_once, len(group), at_once)):
                part, own = circuits[frames], seeds[frames]
                angles, ground = template.angles(part), ground_states(part.problems, own)
                noisy = _NoisyFrames(
                    template, self.faults(simulated), readout, part.problems, angles, *ground
                )
                for first in range(0, shots, _TRAJECTORIES):
                    count = min(_TRAJECTORIES, shots - first)
                    strings[frames, first : first + count, 0], terms = noisy.measure(own, first, count)
                    p_ml[frames] += terms.sum(axis=1) * count / shots
                    variance[frames] += noisy.variance(terms) * (count / shots) ** 2
                if mitigated is not None:
                    mitigated[frames] = mitigated_mean_cost(
                        part.problems, strings[frames], readout, template.order
                    )
        estimate = {"p_ml": p_ml, "p_ml_error": np.sqrt(variance)}
        return Samples(strings, noise_stats(circuits, strings, mitigated) | estimate)


@dataclass(frozen=True, slots=True)
class _NoisyFrames:
    """Frames that share a template."""

    template: Template
    faults: Faults
    readout: RealArray
    problems: IsingBatch
    angles: RealArray  # [frames, parameters], without errors
    ground: WordArray  # [frames, ties]
    ground_weights: RealArray

    def measure(self, seeds: WordArray, first: int, shots: int) -> tuple[WordArray, RealArray]:
        """Shots `first` onwards, [frames, shots], and terms whose sum estimates `p_ml` without bias."""

        def streams(purpose: int) -> WordArray:
            skipped = first + FIRST_SHOT * (first // _TRAJECTORIES)
            return random_words(child_seeds(seeds, purpose), skipped, FIRST_SHOT + shots)

        effects, weights = draw_trajectories(self.faults, streams(_ERRORS))
        frame_of = np.repeat(np.arange(len(seeds)), FIRST_SHOT + shots)
        effects = effects.reshape(len(frame_of), -1)
        leaders, state_of, turn = _sharing(np.column_stack([frame_of.astype(np.uint64), effects]))
        counts, state_seeds = np.bincount(state_of), streams(_MEASUREMENTS).ravel()[leaders]
        # A call measures each of its states equally often, so states go together by a power of four.
        capacities = 4 ** np.ceil(np.log2(counts) / 2).astype(np.int64)
        starts = capacities.cumsum() - capacities
        drawn, chances = np.empty(capacities.sum(), np.uint64), np.empty(len(leaders))
        at_once = max(
            1, _ANGLES // (1 + self.angles.shape[1] + self.ground.shape[1] * len(self.readout) ** 2 // 8)
        )
        for capacity in np.unique(capacities):
            alike = np.flatnonzero(capacities == capacity)
            for states in np.split(alike, range(at_once, len(alike), at_once)):
                rows, places = leaders[states], starts[states, None] + np.arange(capacity)
                drawn[places], chances[states] = self._run(
                    frame_of[rows], effects[rows], int(capacity), state_seeds[states]
                )
        strings = drawn[starts[state_of] + turn].reshape(weights.shape)[:, FIRST_SHOT:]
        spins = unpack(strings[..., None], self.problems.spins)
        read = misread_bits(spins, self.readout, self.template.order, streams(_MISREADS)[:, FIRST_SHOT:])
        return pack(read)[..., 0], weights * chances[state_of].reshape(weights.shape)

    @staticmethod
    def variance(terms: RealArray) -> RealArray:
        """Of their sum, from the scatter of the trajectories that had errors. The first has none."""
        count = np.maximum(np.count_nonzero(terms[:, 1:], axis=1), 2)
        squares, total = np.square(terms[:, 1:]).sum(axis=1), terms[:, 1:].sum(axis=1)
        variance: RealArray = np.maximum(count * squares - total**2, 0) / (count - 1)
        return variance

    def _run(
        self, frames: Array, effects: WordArray, shots: int, seeds: WordArray
    ) -> tuple[WordArray, RealArray]:
        """Each state's measurements before any misreading, and the probability that it is read as ML."""
        turned = unpack(effects[:, 1:], self.angles.shape[1]).view(np.int8)
        flipped = unpack(effects[:, :1], self.problems.spins)
        circuits = _circuits(
            self.template, self.angles[frames] * (1 - 2 * turned), flipped, self.problems[frames]
        )
        order = self.template.order
        targets, weights = read_as(self.ground[frames], self.readout, order, child_seeds(seeds, _TARGETS))
        weights = (weights * self.ground_weights[frames, :, None]).reshape(len(frames), -1)
        drawn, chances = NativeBackend().run_with_targets(
            circuits, shots, seeds, targets.reshape(weights.shape)
        )
        return drawn.strings[..., 0], (weights * chances).sum(axis=1)


def _sharing(keys: WordArray) -> tuple[Array, Array, Array]:
    """Each distinct key's first row; and for each row, its key's number and how many such came before."""
    rows = np.ascontiguousarray(keys).view(f"V{8 * keys.shape[1]}").ravel()
    _, leaders, key_of, counts = np.unique(rows, return_index=True, return_inverse=True, return_counts=True)
    turn = np.empty(len(rows), np.int64)
    turn[np.argsort(key_of, kind="stable")] = np.arange(len(rows)) - np.repeat(
        counts.cumsum() - counts, counts
    )
    return leaders, key_of, turn


def _circuits(template: Template, angles: RealArray, flipped: Array, problems: IsingBatch) -> GeneralCircuits:
    """The template with these angles and then X on the flipped spins, for the native simulator."""
    gates, (runs, n) = template.rotations(angles), flipped.shape
    layers = gates.tilt.shape[1]
    couplings, turns = np.zeros((runs, max(layers, 1), n, n)), np.zeros((3, runs, max(layers, 1), n))
    first, second = np.array(template.plan.pairs, np.intp).reshape(-1, 2).T
    couplings[:, :layers, first, second] = couplings[:, :layers, second, first] = gates.couplings / 2
    # RY is RX between quarter turns about Z.
    turns[:, :, :layers] = gates.tilt / 2, gates.before / 2 - np.pi / 4, gates.after / 2 + np.pi / 4
    turns[0, :, -1] += np.pi / 2 * flipped
    start = np.stack([np.cos(gates.start / 2), np.sin(gates.start / 2)], axis=2)
    hamiltonians = Hamiltonians(couplings, np.zeros_like(turns[0]))
    return GeneralCircuits(problems, hamiltonians, np.ones(couplings.shape[:2]), start, *turns)
