"""A circuit with a parameter for each rotation, to which each frame's angles are bound."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from detectors.base.arrays import RealArray
from detectors.circuits.contract import Circuits
from detectors.circuits.parities import Order
from detectors.circuits.plans import Plan
from detectors.circuits.rotations import Rotations
from detectors.facts import Fact, Facts


@dataclass(frozen=True, eq=False)
class Template(ABC):
    """Each parameter is the angle of one gate, and all other gates are Cliffords.

    Templates are cached and shared: copy the circuit before changing it.
    """

    plan: Plan
    circuit: QuantumCircuit  # unmeasured
    wires: tuple[int, ...]  # bit j is measured from wire `wires[j]`
    order: Order = None  # how the measured bits give the spins

    @abstractmethod
    def angles(self, circuits: Circuits) -> RealArray:
        """The values of the parameters, [frames, parameters]."""

    @abstractmethod
    def rotations(self, angles: RealArray) -> Rotations:
        """What the circuit does to the spins with any values of its parameters."""

    def measured(self) -> QuantumCircuit:
        """The circuit with bit j of the register `c` measured."""
        circuit = QuantumCircuit(self.circuit.num_qubits, len(self.wires), name="qaoa")
        circuit.compose(self.circuit, inplace=True)
        circuit.measure(self.wires, range(len(self.wires)))
        return circuit


def prepare(circuit: QuantumCircuit, wire: int, angle: Parameter | None) -> None:
    """Bring a wire to RY(angle − π)|0⟩ with a single RZ to bind, or without an angle to |+⟩."""
    if angle is None:
        circuit.h(wire)
        return
    circuit.sx(wire)
    circuit.rz(angle, wire)
    circuit.sx(wire)
    circuit.z(wire)


def joined(plan: Plan, start: RealArray, layers: Sequence[RealArray]) -> RealArray:
    """A row of angles for each frame: those for `prepare`, if it needs any, then layer by layer."""
    angles = np.concatenate(layers, axis=2).reshape(len(start), -1)
    return np.concatenate([start + np.pi, angles], axis=1) if plan.prepared else angles


def parted(plan: Plan, angles: RealArray, turns: int) -> list[RealArray]:
    """The inverse of `joined`, for layers of the couplings and `turns` angles for each spin."""
    n, pairs = plan.qubits, len(plan.pairs)
    start = angles[:, :n] - np.pi if plan.prepared else np.full((len(angles), n), np.pi / 2)
    layers = angles[:, n * plan.prepared :].reshape(len(angles), len(plan.coupled), pairs + turns * n)
    return [start, *np.split(layers, pairs + n * np.arange(turns), axis=2)]


def two_qubit_size(circuit: QuantumCircuit) -> Facts:
    """The number of two-qubit gates, and of them on the longest path."""
    return {
        Fact.TWO_QUBIT_GATES: circuit.num_nonlocal_gates(),
        Fact.TWO_QUBIT_DEPTH: circuit.depth(lambda step: len(step.qubits) == 2),
    }
