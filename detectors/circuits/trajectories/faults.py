"""Where a circuit can go wrong, and what each error does to the rest of it.

An error's effect is a string of bits. The first words have the spins that it flips in the outcome. Bit k of
the others is set if it turns the sign of parameter k. Effects of several errors combine by XOR, so X and Z on
each wire suffice, and one walk backwards through the circuit finds them all.
"""

from collections.abc import Callable
from functools import cache, lru_cache, reduce
from operator import xor
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Clifford

from detectors.base.arrays import Array, RealArray, WordArray
from detectors.circuits.parities import spins_from_measured
from detectors.circuits.qiskit.template import Template
from detectors.circuits.trajectories.channels import DeviceNoise, PlainNoise, Wires
from detectors.samplers.strings import pack, word_count

# Whether X and Z on one of its wires anticommute with a rotation's axis.
_TURNED_BY = {"rx": (0, 1), "ry": (1, 1), **dict.fromkeys(("rz", "rzz", "u1", "p"), (1, 0))}


class Faults(NamedTuple):
    """The places where an error can occur."""

    hazard: RealArray  # [places], the running sum of −log P(no error)
    thresholds: RealArray  # [places, 16], the running probability of each Pauli operator, given an error
    rows: Array  # [places, 4], in `effects`, for X and Z on the first wire and on the second
    effects: WordArray  # [distinct effects, words]

    @property
    def none(self) -> float:
        """The probability that no error occurs."""
        return float(np.exp(-self.hazard[-1])) if len(self.hazard) else 1.0


@lru_cache(maxsize=64)
def faults_of(template: Template, noise: PlainNoise | DeviceNoise) -> Faults:
    circuit, n = template.circuit, template.plan.qubits
    bit_of = {parameter: 1 << 64 * word_count(n) + k for k, parameter in enumerate(circuit.parameters)}
    wire_of = {qubit: wire for wire, qubit in enumerate(circuit.qubits)}
    flipped = pack(spins_from_measured(np.eye(n, dtype=np.uint8), template.order))
    effects = {
        wire: [int.from_bytes(spins.tobytes(), "little"), 0]
        for wire, spins in zip(template.wires, flipped, strict=True)
    }
    after_gate, waiting = cache(noise.after_gate), _waiting(noise, n)
    places: list[tuple[RealArray, list[int]]] = []
    for step in reversed(circuit.data):
        wires = tuple(wire_of[qubit] for qubit in step.qubits)
        later = [effect for wire in wires for effect in effects[wire]]
        places += [(errors, effects[wire]) for wire, errors in waiting(step.name, wires)]
        places.append((after_gate(step.name, wires), later))
        earlier = _before(step, later, bit_of)
        effects |= {wire: earlier[2 * k : 2 * k + 2] for k, wire in enumerate(wires)}
    return _as_arrays([place for place in places if place[0][0] < 1], word_count(n) + word_count(len(bit_of)))


def _before(step: Any, later: list[int], bit_of: dict[Parameter, int]) -> list[int]:
    """The effects of X and Z on each of a gate's wires just before it, from those just after it."""
    if step.is_parameterized():
        (parameter,) = step.params
        turned = _TURNED_BY[step.name] * len(step.qubits)
        return [effect ^ turns * bit_of[parameter] for effect, turns in zip(later, turned, strict=True)]
    return [reduce(xor, (later[k] for k in image)) for image in _images(step.name, tuple(step.params))]


@cache
def _images(name: str, angles: tuple[float, ...]) -> list[list[int]]:
    """What a Clifford gate makes of X and Z on each wire, as products of these and without signs."""
    gate = get_standard_gate_name_mapping()[name].base_class(*angles)
    by_wire = np.arange(2 * gate.num_qubits).reshape(2, -1).T.ravel()
    table = Clifford(gate).symplectic_matrix[np.ix_(by_wire, by_wire)]
    return [np.flatnonzero(row).tolist() for row in table]


def _waiting(
    noise: PlainNoise | DeviceNoise, qubits: int
) -> Callable[[str, Wires], list[tuple[int, RealArray]]]:
    """For gates given last to first, the errors of each wire that waits after the gate.

    Every gate runs as late as it can, and all qubits are measured together. A qubit loses nothing while it
    waits in |0⟩ for its first gate.
    """
    if not isinstance(noise, DeviceNoise) or not noise.idle:
        return lambda name, wires: []
    busy = [0.0] * qubits  # seconds from the start of the wire's next gate to the measurement

    def after(name: str, wires: Wires) -> list[tuple[int, RealArray]]:
        end = max(busy[wire] for wire in wires)
        errors = [(wire, noise.relaxation(wire, end - busy[wire])) for wire in wires if busy[wire] < end]
        for wire in wires:
            busy[wire] = end + noise.duration(name, wires)
        return errors

    return after


def _as_arrays(places: list[tuple[RealArray, list[int]]], words: int) -> Faults:
    errors, rows = np.zeros((len(places), 16)), []
    row_of: dict[int, int] = {}  # Most gates leave most effects as they are, so places share them.
    for row, (probabilities, of_wires) in zip(errors, places, strict=True):
        row[1 : len(probabilities)] = probabilities[1:]
        rows.append([row_of.setdefault(effect, len(row_of)) for effect in (*of_wires, 0, 0)[:4]])
    effects = np.frombuffer(b"".join(effect.to_bytes(8 * words, "little") for effect in row_of), np.uint64)
    running = errors.cumsum(axis=1)
    hazard = -np.log1p(-np.minimum(running[:, -1], 1 - 1e-16)).cumsum()
    return Faults(
        hazard, running / running[:, -1:], np.array(rows, np.intp).reshape(-1, 4), effects.reshape(-1, words)
    )
