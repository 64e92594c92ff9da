"""Each qubit's mean ⟨Z_j⟩ after a circuit with one entangling layer, exactly and in O(n²).

Before that layer the state is a product, in which qubit j has the Bloch vector (x_j, y_j, z_j). The gate
RZZ(φ_jk) turns qubit j about Z by ±φ_jk, with the sign that qubit k would be measured with. So on average

    x_j + i·y_j  →  (x_j + i·y_j) · Π_{k≠j} (cos φ_jk + i·z_k·sin φ_jk),

and the gates that follow turn each Bloch vector by itself. A Pauli error only turns the signs of some angles,
so the same holds for each trajectory of a noisy circuit.
"""

from dataclasses import dataclass, replace

import numpy as np

from detectors.base.arrays import Array, RealArray, WordArray
from detectors.base.jit import fast_kernel, inlined
from detectors.circuits.contract import Circuits
from detectors.circuits.plans import Plan
from detectors.circuits.rotations import Rotations, folded

_ABREAST = 64  # trajectories whose Bloch vectors stay in the nearest caches together


@dataclass(frozen=True, slots=True)
class Entangler:
    """The RZZ gates of one layer of some circuits, each of which may have several trajectories."""

    layer: int
    pairs: Array  # [2, pairs]
    angles: RealArray  # [frames, pairs]
    turned: WordArray  # [frames, trajectories, words]; bit `first_bit + k` turns the sign of pair k's angle
    first_bit: int = 0


def exact_means(circuits: Circuits) -> RealArray:
    """⟨Z_j⟩ without noise, [frames, n]. At most one layer may have couplings."""
    plan = Plan.of(circuits.shape(1))
    gates = folded(circuits, replace(plan, kept=()))
    if not plan.coupled:
        return mean_spins(gates, None)
    (layer,), pairs = plan.coupled, np.array(np.triu_indices(plan.qubits, 1))
    angles = 2 * circuits.gamma[:, layer, None] * circuits.layers.couplings[:, layer, pairs[0], pairs[1]]
    none = np.zeros((len(circuits), 1, 1 + pairs.shape[1] // 64), np.uint64)
    return mean_spins(gates, Entangler(0, pairs, angles, none))


def mean_spins(gates: Rotations, entangler: Entangler | None) -> RealArray:
    """⟨Z_j⟩ of each trajectory, [frames · trajectories, n]. `gates` gives its one-qubit gates alone."""
    start = np.ascontiguousarray(gates.start, gates.tilt.dtype)
    x, y, z = np.sin(start), np.zeros_like(start), np.cos(start)
    for layer in range(gates.tilt.shape[1]):
        if entangler and layer == entangler.layer:
            angles, turned = np.ascontiguousarray(entangler.angles, x.dtype), entangler.turned
            x, y, z = map(np.ascontiguousarray, (x, y, z))
            _entangle(entangler.pairs, np.cos(angles), np.sin(angles), turned, entangler.first_bit, x, y, z)
        x, y = _turned(x, y, gates.before[:, layer] + (gates.after[:, layer - 1] if layer else 0))
        z, x = _turned(z, x, gates.tilt[:, layer])
    means: RealArray = z.clip(-1, 1)
    return means


def _turned(first: RealArray, second: RealArray, angle: RealArray) -> tuple[RealArray, RealArray]:
    cos, sin = np.cos(angle), np.sin(angle)
    return first * cos - second * sin, first * sin + second * cos


@inlined
def _multiply(bloch: RealArray, j: int, k: int, cos: float, sines: RealArray, count: int) -> None:
    x, y, other = bloch[0, j], bloch[1, j], bloch[2, k]
    for lane in range(count):
        sin = sines[lane] * other[lane]
        x[lane], y[lane] = x[lane] * cos - y[lane] * sin, x[lane] * sin + y[lane] * cos


@fast_kernel
def _entangle(
    pairs: Array,
    cos: RealArray,
    sin: RealArray,
    turned: WordArray,
    first_bit: int,
    x: RealArray,
    y: RealArray,
    z: RealArray,
) -> None:
    """Changes x and y. Some trajectories of a frame are laid side by side, so that a gate acts on vectors."""
    frames, trajectories, words = turned.shape
    n, width = x.shape[1], min(_ABREAST, trajectories)
    bloch, sines = np.empty((3, n, width), x.dtype), np.empty(width, x.dtype)
    signs = np.empty((words, width), np.uint64)
    for frame in range(frames):
        for first in range(0, trajectories, width):
            count, row = min(width, trajectories - first), frame * trajectories + first
            for lane in range(count):
                for j in range(n):
                    bloch[0, j, lane], bloch[1, j, lane] = x[row + lane, j], y[row + lane, j]
                    bloch[2, j, lane] = z[row + lane, j]
                for word in range(words):
                    signs[word, lane] = turned[frame, first + lane, word]
            for pair in range(pairs.shape[1]):
                bit, sine = first_bit + pair, sin[frame, pair]
                bits, mask = signs[bit >> 6], np.uint64(1) << np.uint64(bit & 63)
                for lane in range(count):
                    sines[lane] = -sine if bits[lane] & mask else sine
                _multiply(bloch, pairs[0, pair], pairs[1, pair], cos[frame, pair], sines, count)
                _multiply(bloch, pairs[1, pair], pairs[0, pair], cos[frame, pair], sines, count)
            for lane in range(count):
                for j in range(n):
                    x[row + lane, j], y[row + lane, j] = bloch[0, j, lane], bloch[1, j, lane]
