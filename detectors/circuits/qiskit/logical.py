"""QAOA circuits as they are written on paper: H or RY, then layers of RZZ, RZ and the mixer."""

from functools import lru_cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from detectors.base.arrays import RealArray
from detectors.circuits.contract import Circuits
from detectors.circuits.plans import Plan, frames_by_plan
from detectors.circuits.qiskit.template import Template
from detectors.circuits.rotations import (
    Rotations,
    coupling_angles,
    euler_angles,
    euler_gate,
    field_angles,
    in_turn,
    start_angles,
)


class _Logical(Template):
    """A layer's angles are its couplings, if it has any, its fields, and RX or RY, RZ, RY for each qubit."""

    def angles(self, circuits: Circuits) -> RealArray:
        plan, theta = self.plan, start_angles(circuits)
        couplings, fields = coupling_angles(circuits, plan.pairs), field_angles(circuits)
        columns = [theta if plan.warm else theta[:, :0]]
        for layer in range(plan.depth):
            mixing = np.broadcast_to(2 * circuits.beta[:, layer, None], theta.shape)
            columns += [] if layer in plan.uncoupled else [couplings[:, layer]]
            columns += [fields[:, layer], *([-theta, mixing, theta] if plan.warm else [mixing])]
        return np.concatenate(columns, axis=1)

    def rotations(self, angles: RealArray) -> Rotations:
        plan, n, frames = self.plan, self.plan.qubits, len(angles)
        start = angles[:, :n] if plan.warm else np.full((frames, n), np.pi / 2)
        couplings = np.zeros((frames, plan.depth, len(plan.pairs)))
        turns = np.empty((4 if plan.warm else 2, frames, plan.depth, n))
        rest = angles[:, n * plan.warm :]
        for layer in range(plan.depth):
            if layer not in plan.uncoupled:
                couplings[:, layer], rest = np.split(rest, [len(plan.pairs)], axis=1)
            for turn in turns:
                turn[:, layer], rest = np.split(rest, [n], axis=1)
        if plan.warm:
            mixers = in_turn(euler_gate(*turns[:3]), euler_gate(0.0, turns[3], 0.0))
            return Rotations(start, couplings, *euler_angles(mixers))
        # RX is RY between two quarter turns about Z.
        return Rotations(start, couplings, turns[0] + np.pi / 2, turns[1], np.full_like(turns[1], -np.pi / 2))


@lru_cache(maxsize=64)
def logical_template(plan: Plan) -> Template:
    n = plan.qubits
    count = plan.warm * n + len(plan.coupled) * len(plan.pairs) + plan.depth * n * (4 if plan.warm else 2)
    angles, circuit = iter(ParameterVector("a", count)), QuantumCircuit(n, name="qaoa")
    for qubit in range(n):
        if plan.warm:
            circuit.ry(next(angles), qubit)
        else:
            circuit.h(qubit)
    mixer = [circuit.ry, circuit.rz, circuit.ry] if plan.warm else [circuit.rx]
    for layer in range(plan.depth):
        for pair in () if layer in plan.uncoupled else plan.pairs:
            circuit.rzz(next(angles), *pair)
        for qubit in range(n):
            circuit.rz(next(angles), qubit)
        mixing = [[next(angles) for _ in range(n)] for _ in mixer]
        for qubit in range(n):
            for gate, of_qubits in zip(mixer, mixing, strict=True):
                gate(of_qubits[qubit], qubit)
    return _Logical(plan, circuit, tuple(range(n)))


def logical_circuit(circuits: Circuits, frame: int, measure: bool = True) -> QuantumCircuit:
    """One frame's circuit with its angles filled in. Spin j is qubit j and is measured into bit j."""
    one = circuits[np.array([frame])]
    (plan,) = frames_by_plan(one)
    template = logical_template(plan)
    circuit = template.circuit.assign_parameters(template.angles(one)[0])
    circuit.name = "qaoa"
    if measure:
        circuit.measure_all()
    return circuit
