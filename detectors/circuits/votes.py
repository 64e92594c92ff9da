"""Votes: each qubit's mean spin over a circuit's shots, from the shots or from a shortcut to them."""

from dataclasses import dataclass

import numpy as np

from detectors.base.arrays import Array, RealArray, WordArray
from detectors.circuits.contract import Backend, Circuits, CircuitShape
from detectors.circuits.marginals import exact_means
from detectors.facts import Fact, Facts, Workload
from detectors.samplers.strings import unpack

Votes = tuple[RealArray, dict[str, Array]]
"""From −1, if every shot gave bit 1, to +1, [frames, n]; and the back end's stats."""


@dataclass(frozen=True, slots=True)
class Voter:
    """Counts the votes in the shots of any back end. The other methods are as those of `Backend`."""

    backend: Backend

    def votes(self, circuits: Circuits, shots: int, seeds: WordArray) -> Votes:
        drawn = self.backend.run(circuits, shots, seeds)
        ones = np.array([unpack(strings, circuits.qubits).sum(axis=0) for strings in drawn.strings])
        return 1 - 2 / shots * ones, drawn.stats

    def check(self, shape: CircuitShape) -> None:
        self.backend.check(shape)

    def workload(self, shape: CircuitShape) -> Workload:
        return self.backend.workload(shape)

    def describe(self, shape: CircuitShape, circuits: int) -> Facts:
        return self.backend.describe(shape, circuits) | {Fact.VOTES: "counted in whole shots"}

    def runs_in_threads(self, shape: CircuitShape) -> bool:
        return self.backend.runs_in_threads(shape)


class MarginalVoter(Voter):
    """For noiseless circuits with at most one entangling layer, of any size.

    Each qubit's count has the distribution that real shots give it, but those of two qubits are independent.
    """

    def votes(self, circuits: Circuits, shots: int, seeds: WordArray) -> Votes:
        chances = zip(seeds, (1 - exact_means(circuits)) / 2, strict=True)
        ones = [np.random.default_rng(seed).binomial(shots, of_one) for seed, of_one in chances]
        return 1 - 2 / shots * np.array(ones), {}

    def check(self, shape: CircuitShape) -> None:
        pass

    def workload(self, shape: CircuitShape) -> Workload:
        return Workload(3e-5 + 2e-8 * shape.qubits**2, 24 * shape.qubits**2)

    def describe(self, shape: CircuitShape, circuits: int) -> Facts:
        how = "drawn from each qubit's exact marginal, independently of the other qubits"
        return self.backend.describe(shape, circuits) | {Fact.VOTES: how}

    def runs_in_threads(self, shape: CircuitShape) -> bool:
        return True
