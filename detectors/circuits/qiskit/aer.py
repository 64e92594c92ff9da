"""QAOA circuits on Qiskit Aer, without noise or with it.

Aer seeds a batch as a whole, so a frame's shots would depend on its neighbours. Small circuits therefore
run in batches that return each frame's probabilities, from which its own seed draws the shots. Large
ones run and are measured one by one.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

from detectors.base import machine
from detectors.base.arrays import RealArray, WordArray
from detectors.base.errors import DetectorError
from detectors.circuits.contract import Backend, Circuits, CircuitShape
from detectors.circuits.devices.chains import Chain
from detectors.circuits.memory import require_memory
from detectors.circuits.noisy_costs import mitigated_mean_cost, noise_stats
from detectors.circuits.parities import spins_from_measured
from detectors.circuits.plans import Plan, frames_by_plan
from detectors.circuits.qiskit import noise
from detectors.circuits.qiskit.options import AerOptions
from detectors.circuits.qiskit.simulated import Simulated
from detectors.circuits.qiskit.template import Template
from detectors.facts import Fact, Facts, Workload
from detectors.samplers.strings import Samples, pack, unpack

_MAX_BATCHED_QUBITS = 16
_MAX_DENSITY_QUBITS = 12
# Bounds on one batch. Aer copies the circuit for each frame, at about a kilobyte a gate.
_BATCH_PROBABILITIES = 1 << 21
_BATCH_GATES = 50_000


@dataclass(frozen=True, slots=True)
class _Method:
    """How circuits of one shape are simulated."""

    density: bool
    batched: bool
    state_bytes: int


@lru_cache(maxsize=64)
def _simulator(density: bool, chain: Chain | None, scale: float, plain: tuple[float, float]) -> AerSimulator:
    model = None
    if scale and chain is not None:
        model = noise.device_noise(chain, scale, as_channels=density)
    elif scale and any(plain):
        model = noise.plain_noise(scale * plain[0], scale * plain[1])
    return AerSimulator(
        method="density_matrix" if density else "statevector",
        precision="single" if model is None else "double",
        noise_model=model,
        # Fusing a gate with its noise pays at every size. 14 is Aer's default.
        fusion_threshold=1 if density else 14,
    )


@lru_cache(maxsize=64)
def _program(template: Template, batched: bool) -> QuantumCircuit:
    """The template, ending in probabilities or in measurements."""
    if not batched:
        return template.measured()
    circuit = QuantumCircuit(template.plan.qubits, template.plan.qubits).compose(template.circuit)
    circuit.save_probabilities(list(template.wires))
    return circuit


class AerBackend(Backend):
    """Runs the logical circuit, or with a device the circuit that the device would run."""

    def __init__(self, options: AerOptions) -> None:
        self.options = options
        self._plain = (options.depolarizing_1q, options.depolarizing_2q)
        self._gate_noise = options.noise_scale > 0 and (options.device is not None or any(self._plain))

    def _method(self, shape: CircuitShape) -> _Method:
        states = 1 << min(shape.qubits, 64)
        if not self._gate_noise:
            return _Method(False, shape.qubits <= _MAX_BATCHED_QUBITS, 8 * states)
        # One density matrix, or a state vector for every shot: whichever is less work.
        density = shape.qubits <= _MAX_DENSITY_QUBITS and states**2 <= 4 * shape.shots * (states + 1024)
        return _Method(density, density, 16 * states * (states if density else 1))

    def check(self, shape: CircuitShape) -> None:
        _ = Simulated(self.options, Plan.of(shape)).chain
        require_memory(shape.qubits, self._method(shape).state_bytes)

    def workload(self, shape: CircuitShape) -> Workload:
        method, n = self._method(shape), min(shape.qubits, 64)
        layers, is_routed = len(Plan.of(shape).coupled), self.options.device or self.options.routing != "swap"
        gates = n + layers * n * (n + 3) // 2 * (10 if is_routed else 1)
        if method.density:
            seconds = gates * (1e-5 + 2.5e-9 * 4.0**n)
        elif self._gate_noise:
            seconds = 0.05 + shape.shots * gates * (1e-5 + 2e-9 * 2.0**n)
        else:
            seconds = gates * (1e-5 + 2e-9 * 2.0**n) + 1e-7 * shape.shots
        return Workload(2e-4 + seconds, method.state_bytes + (100 << 20))

    def describe(self, shape: CircuitShape, circuits: int) -> Facts:
        facts, method = Simulated(self.options, Plan.of(shape)).facts(shape.shots), self._method(shape)
        per_shot = " for each shot" if self._gate_noise else ""
        return {**facts, Fact.SIMULATION: "density matrix" if method.density else f"state vector{per_shot}"}

    def run(self, circuits: Circuits, shots: int, seeds: WordArray) -> Samples:
        options, method = self.options, self._method(circuits.shape(shots))
        strings = np.empty((len(circuits), shots, 1), np.uint64)
        mitigated = np.empty(len(circuits)) if options.readout_mitigation else None
        for plan, group in frames_by_plan(circuits, options.prune).items():
            simulated, frames = Simulated(options, plan), np.array(group)
            drawn = self._measured(simulated, method, circuits[frames], shots, seeds[frames])
            if (order := simulated.template.order) is not None:
                drawn = pack(spins_from_measured(unpack(drawn, plan.qubits), order))
            strings[frames] = drawn
            if mitigated is not None:
                mitigated[frames] = mitigated_mean_cost(
                    circuits.problems[frames], drawn, simulated.readout, order
                )
        return Samples(strings, noise_stats(circuits, strings, mitigated) if options.noisy else {})

    def _measured(
        self, simulated: Simulated, method: _Method, circuits: Circuits, shots: int, seeds: WordArray
    ) -> WordArray:
        """The bits as they are read, [frames, shots, 1]."""
        simulator = _simulator(method.density, simulated.chain, self.options.noise_scale, self._plain)
        template, readout = simulated.template, simulated.readout
        circuit, size = _program(template, method.batched), 1
        if method.batched:
            size = min(_BATCH_PROBABILITIES >> circuits.qubits, 1 + _BATCH_GATES // len(circuit))
        strings = np.empty((len(circuits), shots), np.uint64)
        for first in range(0, len(circuits), size):
            span = slice(first, first + size)
            angles, randoms = template.angles(circuits[span]), list(map(np.random.default_rng, seeds[span]))
            if method.batched:
                strings[span] = _draw(simulator, circuit, angles, shots, randoms)
            else:
                strings[first] = _measure(simulator, circuit, angles, shots, randoms[0])
            for row, random in zip(strings[span], randoms, strict=True):
                noise.misread(row, readout, random)
        return strings[..., None]


def _execute(
    simulator: AerSimulator, circuit: QuantumCircuit, angles: RealArray, **settings: int
) -> list[Any]:
    """Aer's data for each row of `angles`."""
    binds = [dict(zip(circuit.parameters, angles.T.tolist(), strict=True))] if angles.size else None
    # Fusing gates in parallel would make the rounding depend on the number of threads.
    settings |= {"max_parallel_threads": machine.threads(), "fusion_parallelization_threshold": 1 << 30}
    result = simulator.run(circuit, binds, **settings).result()
    if not result.success:
        raise DetectorError(f"Aer could not run the circuit: {result.status}")
    return [experiment.data for experiment in result.results] * (1 if binds else len(angles))


def _draw(
    simulator: AerSimulator,
    circuit: QuantumCircuit,
    angles: RealArray,
    shots: int,
    randoms: list[np.random.Generator],
) -> WordArray:
    """Shots from the exact distribution of each frame, [frames, shots]."""
    # Large density matrices go one at a time, to stay within the memory that was checked.
    large = simulator.options.method == "density_matrix" and circuit.num_qubits > 9
    together = 1 if large else min(machine.threads(), len(angles))
    strings = np.empty((len(angles), shots), np.uint64)
    outcomes = _execute(simulator, circuit, angles, shots=1, max_parallel_experiments=together)
    for row, outcome, random in zip(strings, outcomes, randoms, strict=True):
        cumulative = np.maximum(outcome.probabilities, 0).cumsum()
        row[:] = (cumulative / cumulative[-1]).searchsorted(random.random(shots), side="right")
    return strings


def _measure(
    simulator: AerSimulator,
    circuit: QuantumCircuit,
    angles: RealArray,
    shots: int,
    random: np.random.Generator,
) -> WordArray:
    """Aer's own measurements of one frame, in random order, [shots]."""
    # Noisy shots in parallel each hold a state vector, and only one was checked to fit.
    together = machine.threads() if circuit.num_qubits <= _MAX_BATCHED_QUBITS else 1
    seed = int(random.integers(1 << 62))
    (outcome,) = _execute(
        simulator, circuit, angles, shots=shots, seed_simulator=seed, max_parallel_shots=together
    )
    values, counts = zip(*sorted((int(key, 16), n) for key, n in outcome.counts.items()), strict=True)
    return random.permutation(np.repeat(np.array(values, np.uint64), counts))
