"""Votes of noisy circuits with one entangling layer, up to the longest chain that a device has."""

from dataclasses import dataclass, replace

import numpy as np

from detectors.base.arrays import Array, RealArray, WordArray
from detectors.base.randomness import child_seeds, random_words
from detectors.circuits.contract import Circuits, CircuitShape
from detectors.circuits.marginals import Entangler, mean_spins
from detectors.circuits.plans import Plan, frames_by_plan
from detectors.circuits.qiskit.simulated import Simulated
from detectors.circuits.qiskit.template import Template
from detectors.circuits.trajectories.backend import TrajectoryBackend
from detectors.circuits.trajectories.drawing import draw_errors, misread_bits, uniforms
from detectors.circuits.votes import Voter, Votes
from detectors.facts import Fact, Facts, Workload
from detectors.samplers.strings import unpack, word_count

_QUBITS_AT_ONCE = 1 << 15  # of all shots together, so that their arrays stay in cache
_SHOTS_AT_ONCE = 1024


@dataclass(frozen=True, slots=True)
class TrajectoryVoter(Voter):
    """Every shot has errors of its own. Given those, each qubit is drawn from its exact marginal."""

    backend: TrajectoryBackend

    def votes(self, circuits: Circuits, shots: int, seeds: WordArray) -> Votes:
        n, ones = circuits.qubits, np.zeros(circuits.problems.fields.shape)
        at_once = max(1, _QUBITS_AT_ONCE // (shots * n))
        for plan, group in frames_by_plan(circuits, self.backend.options.prune).items():
            simulated = Simulated(self.backend.options, plan)
            template, readout, faults = simulated.template, simulated.readout, self.backend.faults(simulated)
            trajectories, angles = Trajectories.of(template), template.angles(circuits[np.array(group)])
            for start in range(0, len(group), at_once):
                frames, own = group[start : start + at_once], angles[start : start + at_once]
                errors, measurements, misreads = (child_seeds(seeds[frames], purpose) for purpose in range(3))
                for first in range(0, shots, _SHOTS_AT_ONCE):
                    count = min(_SHOTS_AT_ONCE, shots - first)
                    means = trajectories.means(own, draw_errors(faults, child_seeds(errors, first), count))
                    chances = uniforms(random_words(measurements, first, count), n)
                    bits = (2 * chances < 1 - means).view(np.uint8)
                    read = misread_bits(bits, readout, template.order, random_words(misreads, first, count))
                    ones[frames] += read.sum(axis=1)
        return 1 - 2 / shots * ones, {}

    def check(self, shape: CircuitShape) -> None:
        _ = Simulated(self.backend.options, Plan.of(shape)).chain

    def workload(self, shape: CircuitShape) -> Workload:
        n = shape.qubits
        return Workload(1e-4 + shape.shots * n * (4e-8 + 2e-10 * n), (100 << 20) + 30_000 * n**2 + n**4 // 2)

    def describe(self, shape: CircuitShape, circuits: int) -> Facts:
        how = "Pauli errors for each shot, then each qubit from its exact marginal under those errors"
        return self.backend.circuit_facts(shape) | {Fact.VOTES: how}


@dataclass(frozen=True, slots=True)
class Trajectories:
    """A template with at most one entangling layer, whose parameters errors may turn."""

    bare: Template  # without its couplings, for `rotations` alone
    pairs: Array
    layer: int | None
    couplings: slice  # among the parameters

    @staticmethod
    def of(template: Template) -> "Trajectories":
        plan, bare = template.plan, replace(template, plan=replace(template.plan, kept=()))
        pairs = np.array(plan.pairs, np.intp).reshape(-1, 2).T.copy()
        if not (plan.coupled and plan.pairs):
            return Trajectories(bare, pairs, None, slice(0, 0))
        # With each parameter set to its own number from 1, the couplings tell where they stand.
        numbered = np.arange(1.0, 1 + template.circuit.num_parameters)[None]
        numbers = template.rotations(numbered).couplings[0, :, 0]
        (layer,) = np.flatnonzero(numbers).tolist()
        first = round(numbers[layer]) - 1
        return Trajectories(bare, pairs, layer, slice(first, first + len(plan.pairs)))

    def means(self, angles: RealArray, effects: WordArray) -> RealArray:
        """⟨Z_j⟩ before readout, [frames, shots, n], from [frames, parameters] and each shot's errors."""
        n, (frames, shots, _) = self.bare.plan.qubits, effects.shape
        first_bit, own = 64 * word_count(n), np.delete(np.arange(angles.shape[1]), self.couplings)
        places = first_bit + own
        turned = (effects.view(np.uint8)[..., places >> 3] >> (places & 7).astype(np.uint8) & 1).view(np.int8)
        # Single precision is far below the shots' own scatter, and its sines are many times quicker.
        signed: Array = angles[:, None, own].astype(np.float32) * (1 - 2 * turned)
        gates = self.bare.rotations(signed.reshape(frames * shots, -1))
        entangler = None
        if self.layer is not None:
            first_bit += self.couplings.start
            entangler = Entangler(self.layer, self.pairs, angles[:, self.couplings], effects, first_bit)
        flipped = unpack(effects[..., : word_count(n)], n).view(np.int8)
        means: RealArray = mean_spins(gates, entangler).reshape(frames, shots, n) * (1 - 2 * flipped)
        return means
