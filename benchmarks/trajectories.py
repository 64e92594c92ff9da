"""Device noise by our trajectories beside Aer: the time of a shot, and the mean cost.

    python -m benchmarks.trajectories [speed | costs]

Both run the same transpiled circuit for the paper's link at SNR 15, on `fake_fez`, on one core.
"""

import sys
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, pauli_error

import detectors
from benchmarks.harness import duration, processor, seconds, table
from detectors.batch import make_batch
from detectors.circuits.plans import Plan
from detectors.circuits.qiskit.noise import device_noise
from detectors.circuits.qiskit.simulated import Simulated
from detectors.circuits.trajectories.channels import DeviceNoise

CIRCUITS: dict[str, dict[str, Any]] = {
    "paper, depth 1": {"angles": "published", "depth": 1},
    "paper, depth 4": {"angles": "published", "depth": 4},
    "whitened, 1 entangling": {"hamiltonian": "whitened", "first_layer": "uncoupled", "depth": 2},
}
ROUTINGS = ("swap", "twine")
TIMED_SPINS, TIMED_SHOTS, AER_SHOTS = 14, 1024, 12
TUNED = [{"precision": "single", "fusion_enable": on, "fusion_threshold": 1} for on in (False, True)]
COST_FRAMES, COST_SHOTS = {6: 48, 8: 16}, 4000


def frames(spins: int, count: int) -> tuple[Any, Any, float]:
    random, noise_var = np.random.default_rng(spins), spins / 15
    h, sent = random.normal(size=(count, spins, spins)), random.choice([-1, 1], (count, spins, 1))
    return (h @ sent)[..., 0] + random.normal(0, np.sqrt(noise_var), (count, spins)), h, noise_var


def pauli_model(noise: DeviceNoise) -> NoiseModel:
    """Our own errors for Aer, which can then draw them ahead and fuse the gates between them."""
    model = NoiseModel(basis_gates=list(noise.chain.target))
    for name in ("sx", "x", "cz"):
        for wires in noise.chain.target[name]:
            labels = map("".join, product("IXZY", repeat=len(wires)))
            errors = list(zip(labels, noise.after_gate(name, wires), strict=True))
            model.add_quantum_error(pauli_error(errors), name, wires)
    return model


def aer_seconds(circuit: Any, model: NoiseModel, choices: list[dict[str, Any]]) -> float:
    """One more shot with the fastest of these settings. Loading the circuit and its noise is left out."""

    def run(count: int, settings: dict[str, Any]) -> float:
        simulator = AerSimulator(method="statevector", noise_model=model, max_parallel_threads=1, **settings)
        return float(simulator.run(circuit, shots=count, seed_simulator=0).result().results[0].time_taken)

    return min((run(1 + AER_SHOTS, settings) - run(1, settings)) / AER_SHOTS for settings in choices)


def speed() -> Iterator[list[str]]:
    y, h, noise_var = frames(TIMED_SPINS, 1)
    batch = make_batch(y, h, noise_var)
    for name, routing in product(list(CIRCUITS)[1:], ROUTINGS):
        ours = detectors.QAOA(shots=TIMED_SHOTS, device="fake_fez", routing=routing, **CIRCUITS[name])
        each = seconds(lambda ours=ours: ours.detect(y, h, noise_var), budget=2) / TIMED_SHOTS
        circuits, _ = ours._sampler(batch.link).circuits(batch, batch.ising)
        simulated = Simulated(ours, Plan.of(circuits.shape(1)))
        template, chain = simulated.template, simulated.chain
        circuit = template.measured().assign_parameters(template.angles(circuits)[0])
        full, pauli = device_noise(chain, 1, False), pauli_model(DeviceNoise(chain, 1, False))
        theirs = [aer_seconds(circuit, *case) for case in ((full, [{}]), (full, TUNED), (pauli, TUNED))]
        yield [name, routing, duration(each), *(f"{duration(one)} ({one / each:,.0f}×)" for one in theirs)]


def costs() -> Iterator[list[object]]:
    for (spins, count), (name, options) in product(COST_FRAMES.items(), CIRCUITS.items()):
        cells = []
        for routing in ROUTINGS:
            settings = options | {"shots": COST_SHOTS, "device": "fake_fez", "routing": routing}
            ours, aer = (
                detectors.QAOA(backend=backend, **settings).detect(*frames(spins, count)).stats["mean_cost"]
                for backend in ("native", "aer")
            )
            ratio = ours.mean() / aer.mean()
            error = np.std(ours - ratio * aer, ddof=1) / np.sqrt(count) / abs(aer.mean())
            cells.append(f"{ratio:.3f} ± {error:.3f}")
        yield [spins, count, name, *cells]


def main(parts: list[str]) -> None:
    print(processor())
    with detectors.limit_threads(1):
        if "speed" in parts:
            header = [
                "circuit",
                "routing",
                "trajectories",
                "Aer, defaults",
                "Aer, tuned",
                "Aer, tuned, Pauli",
            ]
            table(f"One noisy shot of {TIMED_SPINS} spins", header, speed())
        if "costs" in parts:
            title = "Mean cost of trajectories over that of Aer's density matrix"
            table(title, ["spins", "frames", "circuit", *ROUTINGS], costs())


if __name__ == "__main__":
    if not set(sys.argv[1:]) <= {"speed", "costs"}:
        sys.exit(__doc__)
    main(sys.argv[1:] or ["speed", "costs"])
