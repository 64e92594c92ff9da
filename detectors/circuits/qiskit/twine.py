"""A layer as a parity twine, after Dreier et al. (arXiv:2501.14020).

A reference spin, fixed at +1, makes each field a coupling. The n + 1 spins stand in an order, and wire i
holds the XOR of those at places i and i + 1, so their coupling is one RZ. A CNOT from that wire to each
neighbour exchanges the two. After n − 1 rounds of exchanges, on even and odd wires in turn, every pair has
met. The mixer of a spin is an RXX on the two wires that hold it.

The reference starts in the middle, and so ends near it. That halves the depth of bringing a product state to
parities, and the longest run of spins that one misread bit turns over.
"""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector

from detectors.base.arrays import RealArray
from detectors.circuits.contract import Circuits
from detectors.circuits.plans import Plan
from detectors.circuits.qiskit.template import Template, joined, parted, prepare
from detectors.circuits.rotations import Rotations, folded


class _Twined(Template):
    """A layer's angles are its couplings, its fields and its RX. RX is RY between quarter turns about Z."""

    def angles(self, circuits: Circuits) -> RealArray:
        gates = folded(circuits, self.plan)
        # A mixer's last RZ joins the next fields. The last of all changes no measurement.
        fields = gates.before - np.pi / 2
        fields[:, 1:] += gates.after[:, :-1] + np.pi / 2
        return joined(self.plan, gates.start, (gates.couplings, fields, gates.tilt))

    def rotations(self, angles: RealArray) -> Rotations:
        start, couplings, fields, tilt = parted(self.plan, angles, 2)
        return Rotations(start, couplings, fields + np.pi / 2, tilt, np.full_like(tilt, -np.pi / 2))


def twine_template(plan: Plan) -> Template:
    """Gates between neighbours only."""
    n, middle, wires = plan.qubits, plan.qubits // 2, tuple(range(plan.qubits))
    pairs = [*plan.pairs, *((spin, n) for spin in range(n))]
    angles = iter(ParameterVector("a", plan.prepared * n + len(plan.coupled) * (len(pairs) + n)))
    circuit = QuantumCircuit(n, name="qaoa")
    for wire in wires:
        prepare(circuit, wire, next(angles) if plan.prepared else None)
    if not plan.coupled:
        return _Twined(plan, circuit, wires)
    order = [*range(middle), n, *range(middle, n)]
    if plan.prepared:  # |+⟩ on every spin is |+⟩ on every parity.
        for wire in range(middle - 1):
            circuit.cx(wire + 1, wire)
        for wire in range(n - 1, middle, -1):
            circuit.cx(wire - 1, wire)
    for _ in plan.coupled:
        _couple(circuit, order, {pair: next(angles) for pair in pairs})
        _mix(circuit, order, [next(angles) for _ in range(n)])
    return _Twined(plan, circuit, wires, tuple(order))


def _couple(circuit: QuantumCircuit, order: list[int], waiting: dict[tuple[int, int], Parameter]) -> None:
    n = circuit.num_qubits
    for sweep in range(n):
        exchanged = range((sweep - 1) % 2, n, 2) if sweep else range(0)
        for side in (-1, 1):
            for wire in exchanged:
                if 0 <= wire + side < n:
                    circuit.cx(wire, wire + side)
        for wire in exchanged:
            order[wire], order[wire + 1] = order[wire + 1], order[wire]
        for wire in range(n):
            low, high = sorted(order[wire : wire + 2])
            if (low, high) in waiting:
                circuit.rz(waiting.pop((low, high)), wire)
    assert not waiting


def _mix(circuit: QuantumCircuit, order: list[int], angles: list[Parameter]) -> None:
    n = circuit.num_qubits
    for place in (*range(0, n + 1, 2), *range(1, n + 1, 2)):
        if order[place] == n:
            continue
        wire, on_two_wires = max(place - 1, 0), 0 < place < n
        if on_two_wires:
            circuit.cx(wire, place)
        circuit.h(wire)
        circuit.rz(angles[order[place]], wire)
        circuit.h(wire)
        if on_two_wires:
            circuit.cx(wire, place)
