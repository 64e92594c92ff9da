"""The runtime's sampler for our options, and the size of what it would upload."""

import json
import math
from functools import lru_cache
from typing import Any

import numpy as np
from qiskit.providers import BackendV2, Options
from qiskit.transpiler import Target

from detectors.base.errors import InputError
from detectors.circuits.devices import service
from detectors.circuits.devices.chains import Chain, restricted_target
from detectors.circuits.devices.options import is_fake
from detectors.circuits.ibm.options import IBMOptions
from detectors.circuits.qiskit.routing import device_circuit
from detectors.circuits.qiskit.template import Template

# Eight bytes that do not compress, written in base 64.
BYTES_PER_ANGLE = 11
_TESTED_CLIENT = "0.52.1"


class _ChainOnly(BackendV2):  # type: ignore[misc]
    """A fake device without its unused qubits, for which local mode would otherwise build noise."""

    max_circuits = None

    def __init__(self, chain: Chain) -> None:
        super().__init__(name=chain.device.name, backend_version="1")
        self._target = restricted_target(chain.device, chain.qubits, chain.qubits)

    @property
    def target(self) -> Target:
        return self._target

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, run_input: object, **options: object) -> None:
        raise TypeError("local mode reads this device's target and simulates it with Aer")


def twirls(options: IBMOptions, shots: int) -> tuple[int, int]:
    """Randomisations of each circuit, and the shots of each."""
    count = min(32, math.ceil(shots / 64)) if options.twirling else 1
    return count, math.ceil(shots / count)


def make_sampler(options: IBMOptions, chain: Chain, shots: int, seed: int) -> Any:
    local = is_fake(chain.device.name)
    sampler = service.runtime().Sampler(mode=_ChainOnly(chain) if local else chain.device.backend)
    settings = sampler.options
    if local:
        settings.simulator.seed_simulator = seed
    if options.dynamical_decoupling:
        settings.dynamical_decoupling.enable = True
        settings.dynamical_decoupling.sequence_type = "XpXm"
    if options.twirling:
        twirling = settings.twirling
        twirling.enable_gates = twirling.enable_measure = True
        twirling.num_randomizations, twirling.shots_per_randomization = twirls(options, shots)
    return sampler


@lru_cache(maxsize=64)
def uploaded_bytes(options: IBMOptions, chain: Chain, template: Template, shots: int) -> int:
    """The size of a job with this template and one frame, as the client encodes it. Nothing is sent."""
    circuit, settings = device_circuit(chain, template), make_sampler(options, chain, shots, 0).options
    pub = (circuit, np.zeros((1, circuit.num_parameters)))
    try:  # The client has no public way to encode a job without sending it.
        from qiskit_ibm_runtime import Executor, RuntimeEncoder
        from qiskit_ibm_runtime.executor_sampler.prepare import prepare
        from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

        program = prepare([pub], settings, shots, backend=chain.device.backend)
        encoded = QUANTUM_PROGRAM_PARAMS_CONVERTERS[Executor._SCHEMA_VERSION].encoder(*program)
    except (ImportError, AttributeError, KeyError, TypeError) as error:
        raise InputError(
            f"qiskit-ibm-runtime {service.runtime().__version__} no longer lets a job's size be measured "
            f"({error}), so no job was sent; install qiskit-ibm-runtime=={_TESTED_CLIENT}, or upgrade "
            "qaoa-linksim"
        ) from error
    return len(json.dumps(encoded.model_dump(mode="json"), cls=RuntimeEncoder))
