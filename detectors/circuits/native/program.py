"""A circuit in the form that the kernels apply: diagonal phases, and factors 1 − i·t·X with |t| ≤ 1.

Four identities bring every circuit to that form.

- Any mixer is exp(−icZ) exp(−ibX) exp(−iaZ). Its Z parts join the phases on either side, as do the phases
  of the initial state.
- exp(−ibX) is cos b · (1 − i·tan b·X). The cosines join the phase before it.
- For |b| > π/4 it is X times a rotation by b ∓ π/2. That X is moved back to the initial state, which
  turns over the spin in every phase that it passes. So no tangent is large, even at β = π/2.
- Leading layers without couplings keep a product state, so they are applied to each qubit beforehand.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from detectors.base.arrays import Array, RealArray
from detectors.circuits.contract import Circuits, Hamiltonians
from detectors.circuits.native.emitting.values import Memory
from detectors.ising import IsingBatch


@dataclass(frozen=True, slots=True)
class GeneralCircuits:
    """Circuits with any product state at the start, and any one-qubit gates as mixers.

    Layer l is exp(−iγ_l C_l), then on each qubit exp(−i·z_before·Z), exp(−i·x_angle·X) and exp(−i·z_after·Z).
    The three angles have any size, and any shape that broadcasts to [frames, depth, n].
    """

    problems: IsingBatch  # the cost to which the statistics refer
    hamiltonians: Hamiltonians | None  # None if every layer applies `problems`
    gamma: RealArray  # [frames, depth], with depth ≥ 1
    start: Array  # [frames, n, 2], each qubit's amplitudes of |0⟩ and |1⟩; complex or real, of norm 1
    x_angle: RealArray
    z_before: RealArray | float = 0.0
    z_after: RealArray | float = 0.0

    def __len__(self) -> int:
        return len(self.problems)


class Program(NamedTuple):
    """Arrays with frames first. Problems are padded with idle qubits, and scaled so that |C| ≤ 1.

    Function 0 is the cost C. If the layers have Hamiltonians of their own, layer l applies function l + 1.
    """

    couplings: Memory  # [frames, functions, qubits, qubits]
    fields: Memory  # [frames, functions, qubits]
    scale: Memory  # [frames], the true cost over the scaled one
    first_layer: Memory  # [frames], the first that is left to apply, or the depth
    sizes: Memory  # [frames, qubits, 2], float32: the absolute amplitudes of the product state before it
    gamma: Memory  # [frames, depth]
    signs: Memory  # [frames, depth, qubits], −1 where a spin is turned over during a phase
    twists: Memory  # [frames, depth, qubits], the angles of the Z parts
    tangents: Memory  # [frames, depth, qubits], float32; −t² on a stretched qubit
    shrink: Memory  # [frames, depth], the product of a layer's cosines
    is_stretched: Memory  # [frames, depth], 1 for the mixers that `stretching` has changed
    stretch_changes: (
        Memory  # [frames, depth, qubits + 1], float32: what a phase multiplies each |0⟩ by, then 1
    )


class Mixers(NamedTuple):
    """The angles a and b of each mixer and their derivatives by β, [frames, depth, qubits or 1]."""

    z_angle: RealArray
    x_angle: RealArray
    z_slope: RealArray
    x_slope: RealArray


def mixers_of(circuits: Circuits) -> Mixers:
    beta = (circuits.beta - np.pi * np.rint(circuits.beta / np.pi))[..., None]
    if circuits.start is None:
        return Mixers(np.zeros_like(beta), beta, np.zeros_like(beta), np.ones_like(beta))
    along_z = circuits.start[:, None, :]
    along_x = np.sqrt(1 - along_z**2)
    cosine, sine = np.abs(np.cos(beta)), np.sin(beta)
    diagonal = np.hypot(cosine, sine * along_z)
    return Mixers(
        np.arctan2(sine * along_z, cosine) / 2,
        np.arctan2(sine * along_x, diagonal),
        along_z / (2 * diagonal**2),
        cosine * along_x / diagonal,
    )


def general_form(circuits: Circuits) -> GeneralCircuits:
    if circuits.depth == 0:
        nothing = np.zeros((len(circuits), 1))
        circuits = Circuits(circuits.problems, nothing, nothing, circuits.start)
    along_z = np.zeros(circuits.problems.fields.shape) if circuits.start is None else circuits.start
    start, mixers = np.sqrt((1 + along_z[..., None] * [1, -1]) / 2), mixers_of(circuits)
    angles = mixers.x_angle, mixers.z_angle, mixers.z_angle
    return GeneralCircuits(circuits.problems, circuits.hamiltonians, circuits.gamma, start, *angles)


def compile_circuits(
    circuits: Circuits | GeneralCircuits, qubits: int, *, every_layer: bool = False
) -> Program:
    """With `every_layer`, leading layers without couplings are left to the kernels too."""
    if isinstance(circuits, Circuits):
        circuits = general_form(circuits)
    problems, (frames, depth), spins = circuits.problems, circuits.gamma.shape, circuits.problems.spins
    bound = np.abs(problems.couplings).sum(axis=(1, 2)) / 2 + np.abs(problems.fields).sum(axis=1)
    scale = np.where(bound > 0, bound, 1.0)
    functions = 1 if circuits.hamiltonians is None else 1 + depth
    couplings, fields = np.zeros((frames, functions, qubits, qubits)), np.zeros((frames, functions, qubits))
    couplings[:, 0, :spins, :spins] = problems.couplings / scale[:, None, None]
    fields[:, 0, :spins] = problems.fields / scale[:, None]
    if circuits.hamiltonians is not None:
        couplings[:, 1:, :spins, :spins] = circuits.hamiltonians.couplings / scale[:, None, None, None]
        fields[:, 1:, :spins] = circuits.hamiltonians.fields / scale[:, None, None]

    shape, used = (frames, depth, qubits), (frames, depth, spins)
    quarter_turns = np.rint(circuits.x_angle / (np.pi / 2))
    turned = np.broadcast_to(1 - 2 * (quarter_turns % 2), used)
    signs, twists, tangents = np.ones(shape), np.zeros(shape), np.zeros(shape, np.float32)
    signs[:, ::-1, :spins] = np.cumprod(turned[:, ::-1], axis=1)
    twists[..., :spins] = circuits.z_before
    twists[:, 1:, :spins] += np.broadcast_to(circuits.z_after, used)[:, :-1]
    tangents[..., :spins] = np.tan(circuits.x_angle - np.pi / 2 * quarter_turns)
    shrink = np.prod(1 + tangents.astype(np.float64) ** 2, axis=2) ** -0.5

    start = np.zeros((frames, qubits, 2), complex)
    start[:, spins:, 0] = 1
    start[:, :spins] = np.where(signs[:, 0, :spins, None] > 0, circuits.start, circuits.start[..., ::-1])
    start[..., 1] *= 1j  # as `evolve` keeps it
    gamma, first_layer = np.ascontiguousarray(circuits.gamma * scale[:, None]), np.zeros(frames, np.int64)
    for layer in range(0 if every_layer else depth):
        # Frame by frame, so that a frame's rounding does not depend on the others in its batch.
        function, free = min(layer + 1, functions - 1), first_layer == layer
        free &= ~couplings[:, function].any(axis=(1, 2)) | (gamma[:, layer] == 0)
        if not free.any():
            break
        angles = signs[free, layer] * (
            gamma[free, layer, None] * fields[free, function] + twists[free, layer]
        )
        start[free] = _apply_to_each_qubit(start[free], angles, tangents[free, layer].astype(float))
        first_layer += free

    left = np.flatnonzero(first_layer < depth)
    phases = np.angle(start[left])
    twists[left, first_layer[left]] += signs[left, first_layer[left]] * (phases[..., 1] - phases[..., 0]) / 2
    sizes = np.abs(start).astype(np.float32)
    plain = np.zeros((frames, depth), np.int64), np.ones((frames, depth, qubits + 1), np.float32)
    return Program(
        couplings, fields, scale, first_layer, sizes, gamma, signs, twists, tangents, shrink, *plain
    )


def _apply_to_each_qubit(amplitudes: Array, z_angles: RealArray, tangents: RealArray) -> Array:
    phase = np.exp(1j * z_angles)
    up, down = amplitudes[..., 0] * phase.conj(), amplitudes[..., 1] * phase
    mixed: Array = np.stack([up - tangents * down, down + tangents * up], axis=-1)
    return mixed / np.sqrt(1 + tangents[..., None] ** 2)
