"""IBM devices by name, and the chain of their qubits that a circuit runs on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import combinations, pairwise
from typing import Any

import numpy as np
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties, Target

from detectors.base.arrays import RealArray
from detectors.base.errors import DetectorError, InputError
from detectors.circuits.devices import listing, service
from detectors.circuits.devices.options import is_fake
from detectors.circuits.devices.paths import Couplers, cheapest_path

_ONE_QUBIT_STEPS = ("rz", "sx", "x", "id", "u1", "u2", "u3", "measure", "delay")
_TWO_QUBIT_GATES = ("cz", "ecr", "cx")
# A calibration reports a dead gate as error 1. At a half, a gate or a readout carries no information.
BROKEN = 0.45


@dataclass(frozen=True, eq=False)
class Device:
    """A device and its calibration, as read once in this process."""

    name: str
    backend: Any
    target: Target
    readout: RealArray  # P(read 1 | 0) and P(read 0 | 1), [qubits, 2]
    instance: str | None  # the part of the account through which a real device is reached


@dataclass(frozen=True, eq=False)
class Chain:
    """Qubits of a device, each coupled to the next. Wire k of a circuit is `qubits[k]`."""

    device: Device
    qubits: tuple[int, ...]
    target: Target  # of the wires alone
    all_to_all: bool

    @property
    def readout(self) -> RealArray:
        return self.device.readout[list(self.qubits)]


@cache
def load_device(name: str) -> Device:
    """A fake device from the client's snapshots, or a real one from the user's account."""
    try:
        backend, instance = (listing.snapshot(name), None) if is_fake(name) else listing.real_device(name)
        target, properties = service.with_retries(
            lambda: (backend.target, backend.properties()), f"reading the calibration of {name}"
        )
    except (InputError, DetectorError) as error:
        raise InputError(f"device: {str(error).removeprefix('device: ')}") from None
    readout = np.ones((target.num_qubits, 2))
    for (qubit,), measure in target["measure"].items():
        known = properties.qubit_property(qubit) if properties else {}
        for column, key in enumerate(("prob_meas1_prep0", "prob_meas0_prep1")):
            readout[qubit, column] = known[key][0] if key in known else _error(measure)
    return Device(name, backend, target, readout, instance)


def _error(properties: InstructionProperties | None) -> float:
    """Without a calibration, the error of a dead gate."""
    error = getattr(properties, "error", None)
    return 1.0 if error is None else float(error)


def _works(gate: InstructionProperties | None) -> bool:
    return gate is not None and gate.duration is not None and _error(gate) < BROKEN


def _entangler(target: Target) -> str | None:
    """The two-qubit gate that most of the device's couplers have."""
    names = [name for name in _TWO_QUBIT_GATES if name in target]
    return max(names, key=lambda name: len(target[name]), default=None)


@lru_cache(maxsize=256)
def find_chain(name: str, qubits: int, depth: int, all_to_all: bool = False) -> Chain:
    """The chain on which `depth` layers of a swap network are least likely to meet an error."""
    device = load_device(name)
    if qubits > device.target.num_qubits:
        raise InputError(
            f"device: {name} has {device.target.num_qubits} qubits and the problem needs {qubits}; "
            "choose a larger device, or set max_qubits to split the problem"
        )
    path = _best_path(device, qubits, uses=1.5 * qubits * depth)
    if len(path) < qubits:
        raise InputError(
            f"device: the problem needs a chain of {qubits} working, calibrated qubits, and the longest "
            f"found on {name} has {len(path)}; choose a larger device, or set max_qubits to split the problem"
        )
    return Chain(device, path, restricted_target(device, path, range(qubits), all_to_all), all_to_all)


def _best_path(device: Device, length: int, uses: float) -> tuple[int, ...]:
    """The path of least −log fidelity, where each gate on it is applied `uses` times."""
    target = device.target
    own: dict[int, float] = {}
    for qubit, misread in enumerate(device.readout.mean(axis=1)):
        pulses = [target[name].get((qubit,)) for name in ("sx", "x") if name in target]
        if misread < BROKEN and all(map(_works, pulses)):
            pulse = _error(pulses[0]) if "sx" in target else 0.0
            own[qubit] = -math.log1p(-misread) - (1 + 2 * uses) * math.log1p(-pulse)
    couplers: Couplers = {qubit: {} for qubit in own}
    for (a, b), gate in target.get(_entangler(target), {}).items():
        if a in own and b in own and _works(gate):
            couplers[a][b] = couplers[b][a] = -uses * math.log1p(-_error(gate))
    return cheapest_path(own, couplers, length)


class _Readout(InstructionProperties):  # type: ignore[misc]
    """A measurement's properties, with the two error rates under the names that Aer looks for."""

    prob_meas1_prep0: float
    prob_meas0_prep1: float


def restricted_target(
    device: Device, chain: Sequence[int], labels: Sequence[int], all_to_all: bool = False
) -> Target:
    """The device with only the chain's qubits and couplers, `chain[k]` being called `labels[k]`.

    With `all_to_all`, every pair has a coupler with the mean error and duration of the chain's.
    """
    whole, label = device.target, dict(zip(chain, labels, strict=True))
    lifetimes = [QubitProperties() for _ in range(max(labels) + 1)]
    for qubit in chain if whole.qubit_properties else ():
        lifetimes[label[qubit]] = whole.qubit_properties[qubit]
    target = Target(
        num_qubits=len(lifetimes),
        qubit_properties=lifetimes,
        dt=whole.dt,
        **vars(whole.timing_constraints()),
    )
    links = {pair for a, b in pairwise(chain) for pair in ((a, b), (b, a))}
    for name in (*_ONE_QUBIT_STEPS, _entangler(whole)):
        kept = {}
        for qubits, properties in whole.get(name, {}).items():
            if (qubits in links and _works(properties)) or (len(qubits) == 1 and qubits[0] in label):
                if name == "measure":
                    properties = _Readout(getattr(properties, "duration", None), _error(properties))
                    properties.prob_meas1_prep0, properties.prob_meas0_prep1 = device.readout[qubits[0]]
                kept[tuple(label[qubit] for qubit in qubits)] = properties
        if kept and all_to_all and name in _TWO_QUBIT_GATES:
            duration, error = np.mean([(gate.duration or 0, _error(gate)) for gate in kept.values()], axis=0)
            kept = {pair: InstructionProperties(duration, error) for pair in combinations(labels, 2)}
        if kept:
            target.add_instruction(whole.operation_from_name(name), kept, name=name)
    return target
