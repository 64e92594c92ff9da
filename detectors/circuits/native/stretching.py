"""Mixers with half the multiplications, on a state whose amplitudes are stretched.

A mixer takes a pair of amplitudes (a, b) to (a − t·b, b + t·a). If A = −a/t is stored in place of a, that is
(A + b, b − t²·A). Many processors have adders beside their multipliers, and do the two at once. The phase
before each mixer changes one layer's stretch into the next one's, at no cost, as its tables hold any size.

Three things are left plain: the qubits within a vector, where it saves nothing; the last layer, so that the
true state is measured; and a layer with so small a tangent that the stretched state could overflow.
"""

import numpy as np

from detectors.circuits.native.program import Program

_LARGEST_STRETCH = 2.0**96  # of all qubits together. Single precision ends at 2¹²⁸.


def stretched(program: Program, lane_qubits: int) -> Program:
    """The same circuits, stretched wherever they can be."""
    tangents = program.tangents[..., lane_qubits:]
    is_stretched = np.abs(tangents).min(axis=2) >= _LARGEST_STRETCH ** (-1 / tangents.shape[2])
    is_stretched &= np.arange(tangents.shape[1]) >= program.first_layer[:, None]
    is_stretched[:, -1] = False
    inverse = np.where(is_stretched[..., None], -tangents, np.float32(1))
    factors, changes = program.tangents.copy(), program.stretch_changes.copy()
    factors[..., lane_qubits:] *= inverse
    changes[..., lane_qubits:-1] /= inverse
    changes[:, 1:, lane_qubits:-1] *= inverse[:, :-1]
    return program._replace(
        tangents=factors, is_stretched=is_stretched.astype(np.int64), stretch_changes=changes
    )
