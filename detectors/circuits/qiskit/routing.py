"""QAOA circuits in a device's own gates, on a chain of its qubits."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import Target

from detectors.base.errors import DetectorError
from detectors.circuits.devices.chains import Chain
from detectors.circuits.plans import Plan
from detectors.circuits.qiskit.logical import logical_template
from detectors.circuits.qiskit.swap_network import direct_template, swap_template
from detectors.circuits.qiskit.template import Template, two_qubit_size
from detectors.circuits.qiskit.twine import twine_template
from detectors.facts import Fact, Facts

ON_A_CHAIN = {"swap": swap_template, "twine": twine_template}
_DEFAULT_REPETITION_DELAY = 250e-6


@lru_cache(maxsize=256)
def routed_template(chain: Chain | None, plan: Plan, routing: str) -> Template:
    """The plan's circuit, transpiled for the chain's wires. Without a chain nothing needs a swap."""
    if chain is None:
        return (logical_template if routing == "swap" else ON_A_CHAIN[routing])(plan)
    network = direct_template if chain.all_to_all else ON_A_CHAIN[routing]
    fixed = {"initial_layout": list(range(plan.qubits)), "routing_method": "none"}
    candidates = [transpiled(network(plan), chain.target, **fixed)]
    if network is swap_template and plan.kept is not None:
        # A swap costs as much without its ZZ, so a sparse circuit is often shorter with a general router.
        candidates.append(transpiled(direct_template(plan), chain.target, layout_method="sabre"))
    best = min(candidates, key=lambda template: template.circuit.num_nonlocal_gates())
    check_against_target(best.circuit, chain.target)
    return best


def transpiled(template: Template, target: Target, **method: object) -> Template:
    circuit = transpile(
        template.circuit, target=target, optimization_level=1, seed_transpiler=0, num_processes=1, **method
    )
    circuit.global_phase = 0
    moved = circuit.layout.final_index_layout() if circuit.layout else range(circuit.num_qubits)
    return replace(template, circuit=circuit, wires=tuple(moved[wire] for wire in template.wires))


@lru_cache(maxsize=64)
def device_circuit(chain: Chain, template: Template) -> QuantumCircuit:
    """The measured template on the device's own qubits."""
    circuit = QuantumCircuit(chain.device.target.num_qubits, len(chain.qubits), name="qaoa")
    circuit.compose(template.measured(), chain.qubits, inplace=True)
    check_against_target(circuit, chain.device.target)
    return circuit


def check_against_target(circuit: QuantumCircuit, target: Target) -> None:
    """Refuse a gate that the device does not have. The runtime's sampler would submit it."""
    steps = {(step.name, tuple(circuit.find_bit(q).index for q in step.qubits)) for step in circuit.data}
    for name, qubits in sorted(steps):
        if not target.instruction_supported(name, qubits):
            raise DetectorError(f"the device has no {name} on qubits {qubits}, so the circuit was not sent")


@lru_cache(maxsize=256)
def shot_parts(chain: Chain, template: Template) -> tuple[float, float, float]:
    """The seconds of a shot's gates, of its readout, and of the pause in which the qubits relax."""
    readout = max(measure.duration or 0 for measure in chain.target["measure"].values())
    pause = getattr(chain.device.backend.configuration(), "default_rep_delay", None)
    gates = template.circuit.estimate_duration(chain.target)
    return float(gates), float(readout), float(pause or _DEFAULT_REPETITION_DELAY)


def time_facts(chain: Chain, template: Template, shots: int) -> Facts:
    """How long the device is busy with one circuit."""
    gates, readout, pause = (f"{1e6 * seconds:.3g} µs" for seconds in shot_parts(chain, template))
    shot = float(f"{sum(shot_parts(chain, template)):.6g}")
    return {
        Fact.SHOT_SECONDS: shot,
        Fact.FRAME_SECONDS: float(f"{shots * shot:.6g}"),
        Fact.DEVICE_TIME_INCLUDES: f"gates ({gates}), readout ({readout}) and the repetition delay "
        f"({pause}), but no reset, job overhead or classical work",
    }


@lru_cache(maxsize=256)
def device_facts(chain: Chain, template: Template, noise_scale: float = 1.0) -> Facts:
    """The size of the circuit, and the chance that none of its gates and readouts fails."""
    circuit = template.circuit
    errors = list(chain.readout.mean(axis=1))
    for step in circuit.data:
        gate = chain.target[step.name][tuple(circuit.find_bit(q).index for q in step.qubits)]
        # A calibration gives the infidelity averaged over states, some of which an error leaves alone.
        errors.append((getattr(gate, "error", None) or 0.0) * (1 + 0.5 ** len(step.qubits)))
    return {
        Fact.DEVICE_QUBITS: " ".join(map(str, chain.qubits)),
        **two_qubit_size(circuit),
        Fact.ERROR_FREE: float(f"{np.prod(1 - noise_scale * np.array(errors)):.3g}"),
    }
