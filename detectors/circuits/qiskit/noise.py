"""Gate noise for Aer, and readout errors."""

import numpy as np
from qiskit.providers import QubitProperties
from qiskit.quantum_info import Kraus
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer.noise import NoiseModel, QuantumError, depolarizing_error
from qiskit_aer.noise.device import basic_device_gate_errors

from detectors.base.arrays import RealArray, WordArray
from detectors.circuits.devices.chains import Chain


def device_noise(chain: Chain, scale: float, as_channels: bool) -> NoiseModel:
    """Aer's model of the chain, with gate errors and relaxation rates multiplied by `scale`.

    `as_channels` writes each error as one Kraus map, which loads faster and suits a density matrix.
    Otherwise it stays a mixture, from which a state vector draws mostly the identity.
    """
    lifetimes = [
        QubitProperties(qubit.t1 and qubit.t1 / scale, qubit.t2 and qubit.t2 / scale, qubit.frequency)
        for qubit in chain.target.qubit_properties
    ]
    scaled = Target(num_qubits=len(lifetimes), qubit_properties=lifetimes)
    for name, gates in chain.target.items():
        if name not in ("measure", "delay", "id"):
            properties = {
                qubits: gate and InstructionProperties(gate.duration, gate.error and gate.error * scale)
                for qubits, gate in gates.items()
            }
            scaled.add_instruction(chain.target.operation_from_name(name), properties, name=name)
    model = NoiseModel(basis_gates=list(scaled))
    for name, qubits, error in basic_device_gate_errors(target=scaled):
        model.add_quantum_error(QuantumError(Kraus(error)) if as_channels else error, name, qubits)
    return model


def plain_noise(one_qubit: float, two_qubit: float) -> NoiseModel:
    """Depolarising noise after each gate of a circuit without a device. RZ is free, as on a device."""
    model = NoiseModel(basis_gates=["h", "rx", "ry", "rz", "rzz", "sx", "z", "cx"])
    if one_qubit:
        model.add_all_qubit_quantum_error(depolarizing_error(one_qubit, 1), ["h", "rx", "ry", "sx"])
    if two_qubit:
        model.add_all_qubit_quantum_error(depolarizing_error(two_qubit, 2), ["rzz", "cx"])
    return model


def misread(strings: WordArray, readout: RealArray, random: np.random.Generator) -> None:
    """Flip the bits of `strings` [shots] in place. `readout[j]` is P(read 1 | 0), P(read 0 | 1) of bit j."""
    for bit in np.flatnonzero(readout.any(axis=1)).astype(np.uint64):
        flips = random.random(len(strings)) < readout[bit][strings >> bit & np.uint64(1)]
        strings ^= flips.astype(np.uint64) << bit
