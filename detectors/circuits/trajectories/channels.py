"""The probability of each Pauli error after a gate, and while a qubit waits.

Errors on a qubit are numbered I, X, Z, Y, so that bit 0 says X and bit 1 says Z. A gate's second qubit has
bits 2 and 3.
"""

import math
from dataclasses import dataclass

import numpy as np

from detectors.base.arrays import RealArray
from detectors.circuits.devices.chains import Chain

Wires = tuple[int, ...]


def _depolarised(errors: RealArray, probability: float) -> RealArray:
    return (1 - probability) * errors + probability / len(errors)


@dataclass(frozen=True, slots=True)
class PlainNoise:
    """Depolarising noise. RZ is free, as on a device."""

    one_qubit: float
    two_qubit: float

    def after_gate(self, name: str, wires: Wires) -> RealArray:
        probability = self.two_qubit if len(wires) == 2 else 0.0 if name in ("rz", "z") else self.one_qubit
        return _depolarised(np.eye(4 ** len(wires))[0], probability)


@dataclass(frozen=True, slots=True)
class DeviceNoise:
    """The Pauli twirl of Aer's model, with gate errors and relaxation rates multiplied by `scale`."""

    chain: Chain
    scale: float
    idle: bool

    def duration(self, name: str, wires: Wires) -> float:
        return getattr(self.chain.target[name][wires], "duration", None) or 0.0

    def relaxation(self, wire: int, seconds: float) -> RealArray:
        qubit = self.chain.target.qubit_properties[wire]
        t1 = qubit.t1 or math.inf
        t2 = min(qubit.t2 or math.inf, 2 * t1)
        flip = -math.expm1(-self.scale * seconds / t1) / 4
        phase = max(0.0, -math.expm1(-self.scale * seconds / t2) / 2 - flip)
        return np.array([1 - 2 * flip - phase, flip, phase, flip])

    def after_gate(self, name: str, wires: Wires) -> RealArray:
        """Relaxation, and as much depolarising noise as makes up the calibrated infidelity."""
        seconds, states = self.duration(name, wires), 2 ** len(wires)
        errors: RealArray = np.ones(1)
        for wire in wires:
            errors = np.outer(self.relaxation(wire, seconds), errors).ravel()
        infidelity = self.scale * (getattr(self.chain.target[name][wires], "error", None) or 0.0)
        wanted = max(0.0, 1 - infidelity * (1 + 1 / states))  # the probability of no error
        if wanted >= errors[0]:
            return errors
        probability = (errors[0] - wanted) / (errors[0] - 1 / len(errors))
        return _depolarised(errors, min(probability, len(errors) / (len(errors) - 1)))
