"""A layer as a linear swap network.

It has n rounds of swaps between neighbours, alternately on even and odd links, in which every two spins meet
once. A swap and the ZZ of that meeting together take three CNOTs. The next layer runs the same network
backwards. A mixer is RZ(before) SX RZ(tilt + π) SX RZ(after + π), which holds the field too.
"""

from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from detectors.base.arrays import RealArray
from detectors.circuits.contract import Circuits
from detectors.circuits.plans import Pairs, Plan
from detectors.circuits.qiskit.template import Template, joined, parted, prepare
from detectors.circuits.rotations import Rotations, folded


class _Swapped(Template):
    def angles(self, circuits: Circuits) -> RealArray:
        gates = folded(circuits, self.plan)
        layers = gates.couplings, gates.before, gates.tilt + np.pi, gates.after + np.pi
        return joined(self.plan, gates.start, layers)

    def rotations(self, angles: RealArray) -> Rotations:
        start, couplings, before, tilt, after = parted(self.plan, angles, 3)
        return Rotations(start, couplings, before, tilt - np.pi, after - np.pi)


def swap_template(plan: Plan) -> Template:
    """Gates between neighbours only."""
    return _build(plan, *_swap_network(plan.qubits, plan.pairs))


def direct_template(plan: Plan) -> Template:
    """No swaps, in rounds of gates that share no qubit."""
    in_rounds = sorted(plan.pairs, key=lambda pair: sum(pair) % plan.qubits)
    return _build(plan, list(range(plan.qubits)), [_Step(a, b, True, False) for a, b in in_rounds])


@dataclass(slots=True)
class _Step:
    """A ZZ, a swap or both, on two wires."""

    a: int
    b: int
    couples: bool
    swaps: bool


def _swap_network(qubits: int, pairs: Pairs) -> tuple[list[int], list[_Step]]:
    """The spin that starts on each wire, and the steps of one layer."""
    wanted, spins, steps = set(pairs), list(range(qubits)), []
    for sweep in range(qubits):
        for a in range(sweep % 2, qubits - 1, 2):
            steps.append(_Step(a, a + 1, tuple(sorted(spins[a : a + 2])) in wanted, True))
            spins[a], spins[a + 1] = spins[a + 1], spins[a]
    # A swap that no gate follows only renames the outcomes; one that no gate precedes, the start.
    _drop_outer_swaps(steps[::-1])
    spins = list(range(qubits))
    for step in _drop_outer_swaps(steps):
        spins[step.a], spins[step.b] = spins[step.b], spins[step.a]
    return spins, [step for step in steps if step.couples or step.swaps]


def _drop_outer_swaps(steps: list[_Step]) -> list[_Step]:
    touched: set[int] = set()
    dropped = []
    for step in steps:
        if step.swaps and not touched & {step.a, step.b}:
            step.swaps = False
            dropped.append(step)
        if step.couples or step.swaps:
            touched |= {step.a, step.b}
    return dropped


def _build(plan: Plan, spins: list[int], steps: list[_Step]) -> Template:
    qubits, pairs, place = plan.qubits, plan.pairs, {pair: k for k, pair in enumerate(plan.pairs)}
    layer_size = len(pairs) + 3 * qubits
    angles = ParameterVector("a", plan.prepared * qubits + len(plan.coupled) * layer_size)
    circuit = QuantumCircuit(qubits, name="qaoa")
    for wire, spin in enumerate(spins):
        prepare(circuit, wire, angles[spin] if plan.prepared else None)
    for layer in range(len(plan.coupled)):
        first = plan.prepared * qubits + layer * layer_size
        for step in steps[::-1] if layer % 2 else steps:
            a, b = step.a, step.b
            circuit.cx(a, b)
            if step.couples:
                circuit.rz(angles[first + place[min(spins[a], spins[b]), max(spins[a], spins[b])]], b)
            if step.swaps:
                circuit.cx(b, a)
                spins[a], spins[b] = spins[b], spins[a]
            circuit.cx(a, b)
        for wire, spin in enumerate(spins):
            for turn in range(3):
                if turn:
                    circuit.sx(wire)
                circuit.rz(angles[first + len(pairs) + turn * qubits + spin], wire)
    return _Swapped(plan, circuit, tuple(spins.index(spin) for spin in range(qubits)))
