"""The native simulator against Aer and qsim, and against the speed of memory: python -m benchmarks.simulator

A whole frame is its Ising problem, the state at depth 4, 4096 shots and the decision. The peers are timed
on the circuit alone, built beforehand, at the fastest of their settings.
"""

import argparse
import json
import resource
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import detectors
from benchmarks.harness import ROOT, ask, duration, megabytes, seconds, table
from detectors import machine
from detectors.arrays import Array
from detectors.jit import kernel

DEPTH, SHOTS, SNR = 4, 4096, 15
AER_SETTINGS = [
    {"fusion_enable": False},
    *({"fusion_max_qubit": size, "fusion_threshold": 1} for size in (2, 3, 4, 5)),
]
# Above this, a peer takes so long that it runs only at the setting that won at this size.
LARGEST_SEARCH = 20


def frames(spins: int, count: int) -> tuple[Array, Array, float]:
    rng, noise_var = np.random.default_rng(spins), spins / SNR
    h = rng.normal(size=(count, spins, spins))
    y = (h @ rng.choice([-1.0, 1.0], (count, spins, 1)))[..., 0] + rng.normal(
        0, noise_var**0.5, (count, spins)
    )
    return y, h, noise_var


def native_seconds(spins: int) -> float:
    count = max(4, min(8192, 2**26 >> spins)) if spins <= 25 else 1
    y, h, noise_var = frames(spins, count)
    detector = detectors.create("qaoa", depth=DEPTH, shots=SHOTS)
    return seconds(lambda: detector.detect(y, h, noise_var), budget=2) / count


def circuits(spins: int, count: int) -> list[Any]:
    y, h, noise_var = frames(spins, count)
    return [detectors.QAOA(depth=DEPTH).circuit(y[k], h[k], noise_var) for k in range(count)]


def aer_seconds(spins: int, settings: dict[str, Any]) -> float:
    from qiskit_aer import AerSimulator

    batch = circuits(spins, max(1, min(32, 2**19 >> spins)))
    simulator = AerSimulator(method="statevector", precision="single", max_parallel_experiments=0, **settings)
    taken = seconds(lambda: simulator.run(batch, shots=SHOTS).result(), budget=0.5, warm_up=spins < 20)
    return taken / len(batch)


def aer_back_end_seconds(spins: int) -> float:
    y, h, noise_var = frames(spins, max(1, min(256, 2**20 >> spins)))
    detector = detectors.create("qaoa", depth=DEPTH, shots=SHOTS, backend="aer")
    detector.detect(y[:1], h[:1], noise_var)
    return seconds(lambda: detector.detect(y, h, noise_var), budget=0.5, warm_up=False) / len(y)


def against_peers(sizes: list[int], qsim_python: str) -> Iterator[list[object]]:
    aer_choices, qsim_choices = AER_SETTINGS, [2, 3, 4, 5]
    for spins in sizes:
        ours = native_seconds(spins)
        yield [spins, "native", "", duration(ours), ""]
        peers = [(aer_seconds(spins, settings), settings) for settings in aer_choices]
        aer, settings = min(peers, key=lambda pair: pair[0])
        fusion = f"fusion {settings.get('fusion_max_qubit', 'off')}"
        yield [spins, "Aer", fusion, duration(aer), f"{aer / ours:.0f}×"]
        if spins <= LARGEST_SEARCH:
            whole = aer_back_end_seconds(spins)
            yield [spins, 'backend = "aer"', "", duration(whole), f"{whole / ours:.0f}×"]
        if spins >= LARGEST_SEARCH:
            (circuit,) = circuits(spins, 1)
            gates = [
                (gate.name, [circuit.find_bit(q).index for q in gate.qubits], gate.params)
                for gate in circuit.data
            ]
            task = {"gates": gates, "shots": SHOTS, "threads": machine.cores(), "fusion": qsim_choices}
            qsim, size = min(ask(qsim_python, "simulator_peer", json.dumps(task)))
            yield [spins, "qsim", f"fusion {size}", duration(qsim), f"{qsim / ours:.0f}×"]
            aer_choices, qsim_choices = [settings], [size, size + 1]


@kernel
def _scale(start: int, stop: int, values: Array, factor: float) -> None:
    part = values[start:stop]
    for index in range(len(part)):
        part[index] *= factor


def against_memory() -> list[object]:
    values = np.ones(2**26, np.float32)
    one_pass = seconds(partial(machine.share, _scale, len(values), values, np.float32(-1)))
    frame = native_seconds(25)
    return [duration(one_pass), duration(frame), f"{frame / one_pass:.1f}"]


def alone(sizes: list[int], **environment: str) -> Any:
    return ask(sys.executable, "simulator", "--alone", "--sizes", *sizes, environment=environment)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[12, 16, 20, 25])
    parser.add_argument("--qsim-python", default=str(ROOT / ".venv-qsim/bin/python"), help="has qsimcirq")
    parser.add_argument("--alone", action="store_true", help="print only our times and peak memory, as JSON")
    options = parser.parse_args()
    if options.alone:
        times = [native_seconds(spins) for spins in options.sizes]
        print(json.dumps({"times": times, "megabytes": megabytes(resource.getrusage(resource.RUSAGE_SELF))}))
        return
    title = f"Whole frames at depth {DEPTH} with {SHOTS} shots, {machine.cores()} cores"
    table(
        title,
        ["n", "simulator", "fastest setting", "time a frame", "our lead"],
        against_peers(options.sizes, options.qsim_python),
    )
    table(
        "n = 25 against in-place passes over 256 MB",
        ["one pass", "one frame", "passes a frame"],
        [against_memory()],
    )
    large = ((spins, alone([spins])) for spins in (25, 28))
    rows = ([spins, duration(run["times"][0]), f"{run['megabytes']:.0f} MB"] for spins, run in large)
    table("Large states, each in a process of its own", ["n", "time a frame", "peak memory"], rows)
    targets = {
        "this processor": {},
        "AVX2": {"NUMBA_CPU_NAME": "x86-64-v3"},
        "generic": {"NUMBA_CPU_NAME": "generic"},
    }
    rows = (
        [
            name,
            *map(
                duration, alone(options.sizes, **(target and {**target, "NUMBA_CPU_FEATURES": ""}))["times"]
            ),
        ]
        for name, target in targets.items()
    )
    table("Compiled for other processors", ["target", *(f"n = {spins}" for spins in options.sizes)], rows)


if __name__ == "__main__":
    main()
