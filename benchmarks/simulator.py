"""The native simulator against the processor's peak and other simulators: python -m benchmarks.simulator

A whole frame is its Ising problem, the state at depth 4, 4096 shots and the decision. The other simulators
are timed on the finished circuit alone. Name tables, sizes or peers to run only those.
"""

import argparse
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from benchmarks.harness import ROOT, ask, duration, processor, seconds, table
from benchmarks.peak import multiply_adds_a_second
from benchmarks.simulator_rivals import RIVALS, aer_back_end_seconds, rival_seconds
from benchmarks.simulator_worker import DEPTH, frame_timer
from detectors.base import machine
from detectors.base.arrays import Array
from detectors.base.jit import kernel
from detectors.circuits.native.processor import AVX512, native_registers

ROUNDS = 9
TABLES = ("peak", "peers", "memory", "builds")
BACK_END, LARGEST_ON_BACK_END = "aer-backend", 20


def against_peak(sizes: list[int]) -> None:
    """The three take turns, so that a change in the machine's speed meets them alike."""
    peak, medians = 0.0, {}
    for spins in sizes:
        timers, rounds = (frame_timer(spins), frame_timer(spins, hamiltonian="whitened")), []
        for _ in range(ROUNDS):
            plain, whitened = (timer() for timer in timers)
            rounds.append((plain, whitened / plain))
            peak = max(peak, multiply_adds_a_second())
        medians[spins] = np.median(rounds, axis=0)
    rows = []
    for spins, (plain, ratio) in medians.items():
        least = (2 * spins + 12) * 2**spins * DEPTH / peak
        rows.append([spins, duration(plain), duration(least), f"{plain / least:.2f}×", f"{ratio:.2f}×"])
    header = ["n", "time a frame", "its multiply-adds at the peak", "ratio", "whitened over plain"]
    table(f"Against a peak of {peak / 1e9:.1f} · 10⁹ multiply-adds a second", header, rows)


def against_peers(
    sizes: list[int], names: list[str], python: str, threads: set[int]
) -> Iterator[list[object]]:
    """Our time is the median of batches before and after each peer."""
    for spins in sizes:
        timer, peers = frame_timer(spins), []
        times = [timer() for _ in range(3)]
        for name in names:
            if name != BACK_END:
                peers.append((RIVALS[name].title, *rival_seconds(RIVALS[name], python, spins, threads)))
            elif spins <= LARGEST_ON_BACK_END:
                peers.append(('backend = "aer"', aer_back_end_seconds(spins), "whole frames"))
            times += [timer() for _ in range(2)]
        ours = median(times)
        yield [spins, "native", "whole frames", duration(ours), ""]
        for title, taken, setting in peers:
            yield [spins, title, setting, duration(taken), f"{taken / ours:.0f}×"]


@kernel
def _scale(start: int, stop: int, values: Array, factor: float) -> None:
    part = values[start:stop]
    for index in range(len(part)):
        part[index] *= factor


def against_memory(spins: int) -> list[object]:
    run = in_a_process([spins])
    values = np.ones(2 << spins, np.float32)
    one_pass = seconds(partial(machine.parallel_for, _scale, len(values), values, np.float32(-1)), budget=0.5)
    frame = median(run["times"][0])
    return [spins, duration(frame), f"{frame / one_pass:.0f}", f"{run['megabytes']:.0f} MB"]


def in_a_process(sizes: list[int], checkout: Path = ROOT, **environment: str) -> Any:
    run = ask(sys.executable, "simulator_worker", *sizes, environment=environment, checkout=checkout)
    if Path(run["code"]).parents[1] != checkout:
        sys.exit(f"{checkout} is not a checkout of this project: {run['code']} was imported instead")
    return run


def compare_builds(sizes: list[int], builds: dict[str, dict[str, Any]]) -> None:
    """Forwards and then backwards, so that a drift in the machine's speed cancels."""
    times: dict[str, list[Any]] = {name: [] for name in builds}
    for name in [*builds, *reversed(builds)]:
        times[name].append(in_a_process(sizes, **builds[name])["times"])
    medians = {name: np.median(runs, axis=(0, 2)) for name, runs in times.items()}
    first, *others = medians
    rows = ([name, *(f"{ratio:.2f}×" for ratio in medians[name] / medians[first])] for name in others)
    table(f"Time a frame over that of {first}", ["build", *(f"n = {spins}" for spins in sizes)], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--sizes", type=int, nargs="+", default=[12, 16, 20, 25], metavar="N")
    parser.add_argument("--peers", nargs="+", choices=[*RIVALS, BACK_END], default=[*RIVALS, BACK_END])
    parser.add_argument(
        "--peers-python", default=str(ROOT / ".venv-peers/bin/python"), help="has qsim, Qulacs and Lightning"
    )
    parser.add_argument("--threads", type=int, nargs="+", default=[1, machine.cores()], help="that peers try")
    parser.add_argument("--against", type=Path, help="only time frames beside this other checkout")
    options = parser.parse_args()
    print(processor())
    if options.against:
        other = options.against.resolve()
        compare_builds(options.sizes, {"this checkout": {}, str(other): {"checkout": other}})
        return
    if "peak" in options.tables:
        against_peak(options.sizes)
    if "peers" in options.tables:
        rows = against_peers(options.sizes, options.peers, options.peers_python, set(options.threads))
        table("Against other simulators", ["n", "simulator", "fastest setting", "time", "our lead"], rows)
    if "memory" in options.tables:
        header = ["n", "time a frame", "in passes over the state", "peak memory"]
        table("Large states, each in a process of its own", header, map(against_memory, (25, 28)))
    if "builds" in options.tables:
        cpus = {"AVX2": "x86-64-v3"} if native_registers() == AVX512 else {}
        cpus["generic"] = "generic"
        builds = {name: {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": ""} for name, cpu in cpus.items()}
        compare_builds(options.sizes, {"this processor's build": {}, **builds})


if __name__ == "__main__":
    main()
