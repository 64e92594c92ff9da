"""A circuit as the angles of its gates, with each layer that has no couplings folded into its neighbour.

Angles are those of Qiskit's gates: RZ(a) is exp(−i·a·Z/2). A one-qubit gate of determinant 1 is held as its
first column, the amplitudes to stay in |0⟩ and to flip.
"""

from dataclasses import dataclass

import numpy as np

from detectors.base.arrays import Array, RealArray
from detectors.circuits.contract import Circuits
from detectors.circuits.plans import Pairs, Plan, couplings_of

Gate = tuple[Array, Array]


@dataclass(frozen=True, slots=True)
class Rotations:
    """RY(start)|0⟩ on each qubit. Then each layer has RZZ on the pairs, RZ(before), RY(tilt), RZ(after)."""

    start: RealArray  # [frames, n]
    couplings: RealArray  # [frames, layers, pairs]
    before: RealArray  # [frames, layers, n]
    tilt: RealArray
    after: RealArray


def coupling_angles(circuits: Circuits, pairs: Pairs) -> RealArray:
    """The angle of each RZZ, [frames, depth, pairs]."""
    return 2 * circuits.gamma[:, :, None] * couplings_of(circuits, pairs)


def field_angles(circuits: Circuits) -> RealArray:
    """The angle of each RZ, [frames, depth, n]."""
    return 2 * circuits.gamma[:, :, None] * circuits.layers.fields


def start_angles(circuits: Circuits) -> RealArray:
    """The angle θ of each qubit's first RY, [frames, n]."""
    if circuits.start is None:
        return np.full(circuits.problems.fields.shape, np.pi / 2)
    return np.arccos(np.clip(circuits.start, -1, 1))


def euler_gate(before: RealArray | float, tilt: RealArray, after: RealArray | float) -> Gate:
    """RZ(before), then RY(tilt), then RZ(after)."""
    stay = np.exp(-0.5j * (after + before)) * np.cos(tilt / 2)
    return stay, np.exp(0.5j * (after - before)) * np.sin(tilt / 2)


def euler_angles(gate: Gate) -> tuple[RealArray, RealArray, RealArray]:
    """The inverse of `euler_gate`."""
    stay, flip = np.angle(gate[0]), np.angle(gate[1])
    return -stay - flip, 2 * np.arctan2(np.abs(gate[1]), np.abs(gate[0])), flip - stay


def in_turn(first: Gate, second: Gate) -> Gate:
    stay = second[0] * first[0] - second[1].conj() * first[1]
    return stay, second[1] * first[0] + second[0].conj() * first[1]


def folded(circuits: Circuits, plan: Plan) -> Rotations:
    """The same state with one layer for each of `plan.coupled`."""
    start, beta = start_angles(circuits), circuits.beta[:, :, None]
    theta = start[:, None]
    mixers = np.cos(beta) - 1j * np.sin(beta) * np.cos(theta), -1j * np.sin(beta) * np.sin(theta)
    before, tilt, after = euler_angles(mixers)
    before = before + field_angles(circuits)
    couplings = coupling_angles(circuits, plan.pairs)[:, plan.coupled]
    if not plan.uncoupled:
        return Rotations(start, couplings, before, tilt, after)
    gates = [euler_gate(0.0, start, 0.0)]
    for layer in range(plan.depth):
        gate = euler_gate(before[:, layer], tilt[:, layer], after[:, layer])
        gates.append(in_turn(gates.pop(), gate) if layer in plan.uncoupled else gate)
    stay, flip = (np.stack(part, axis=1) for part in zip(*gates, strict=True))
    before, tilt, after = euler_angles((stay, flip))
    # The start's last RZ commutes with the couplings that follow it.
    before[:, 1:2] += after[:, :1]
    return Rotations(tilt[:, 0], couplings, before[:, 1:], tilt[:, 1:], after[:, 1:])
