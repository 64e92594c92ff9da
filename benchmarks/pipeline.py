"""Whole runs against sim_ber, on two cores, in memory and in shards: python -m benchmarks.pipeline"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import psutil

from benchmarks.harness import LINKSIM, ROOT, ask, duration, seconds, table
from linksim import load_results, load_scenario
from linksim.execution import series
from linksim.execution.chunks import ChunkCounter
from linksim.execution.ledger import Ledger
from linksim.execution.shards import Shard, Share
from linksim.results import store
from linksim.scenario import Scenario

SWEEP = [0, 5, 10, 15, 20]
LINK = """
link = {{ tx = {}, modulation = "{}" }}
channel.model = "{}"
sweep.snr_db = {}
detector = [{{ type = "{}" }}]
"""
MMSE = LINK.format(4, "qpsk", "rayleigh", SWEEP, "mmse")
PAIRED = MMSE.replace("[{", '[{ type = "zf" }, {') + 'metrics.reference = "mmse"\n'
QAOA = LINK.format(14, "bpsk", "gaussian", SWEEP, "qaoa")


class Measured(NamedTuple):
    seconds: float
    peak_megabytes: float
    """Summed over the run's processes."""
    middle_ber: float
    store_megabytes: float


def run(
    scenario: str, frames: int, workers: int, *, watch_memory: bool = False, code: Path = ROOT
) -> Measured:
    """`linksim run` from start to exit, with the checkout `code`."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "link.toml"
        path.write_text(f"{scenario}[stop]\nmax_frames = {frames // len(SWEEP)}\n")
        command = [*LINKSIM, "run", str(path), "--out", folder, "--workers", str(workers)]
        environment = {**os.environ, "PYTHONPATH": str(code)}
        began, peaks = time.perf_counter(), dict[int, int]()
        process = psutil.Popen(
            command, cwd=code, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        while watch_memory and process.poll() is None:
            try:
                for member in (process, *process.children()):
                    peaks[member.pid] = max(peaks.get(member.pid, 0), member.memory_info().rss)
            except psutil.NoSuchProcess:
                continue
            time.sleep(0.01)
        if process.wait():
            sys.exit(f"{' '.join(command)} failed")
        taken = time.perf_counter() - began
        ber = load_results(folder).rows[len(SWEEP) // 2]["ber"]
        store = (Path(folder) / "results.sqlite").stat().st_size
        return Measured(taken, sum(peaks.values()) / 2**20, ber, store / 2**20)


timed = cache(run)
"""Two tables share the sweep on two cores."""


def against_sionna(frames: int, torch_python: str) -> Iterator[list[object]]:
    taken, _, ber, _ = timed(MMSE, frames, 2)
    ours = taken / frames
    yield ["linksim run", "start-up, store, plots and report included", duration(ours), f"{ber:.4f}", ""]
    for python in (sys.executable, torch_python):
        peer = ask(python, "pipeline_peer", *SWEEP)
        yield [
            peer["name"],
            peer["settings"],
            duration(peer["seconds"]),
            f"{peer['ber']:.4f}",
            f"{peer['seconds'] / ours:.1f}×",
        ]


def on_two_cores(name: str, scenario: str, frames: int) -> list[object]:
    one, two = (timed(scenario, frames, workers).seconds for workers in (1, 2))
    return [name, f"{frames:,}", duration(one), duration(two), f"{one / two:.2f}×"]


def memory(name: str, scenario: str, workers: int) -> list[object]:
    short, long = (run(scenario, frames, workers, watch_memory=True) for frames in (10**6, 10**7))
    peaks = (f"{one.peak_megabytes:.0f} MB" for one in (short, long))
    growth = long.peak_megabytes / short.peak_megabytes - 1
    return [name, workers, *peaks, f"{growth:+.1%}", f"{long.store_megabytes:.1f} MB"]


def memory_table() -> None:
    run(PAIRED, 100, 1)
    cases = [("MMSE", MMSE, 1), ("MMSE", MMSE, 2), ("ZF paired with MMSE", PAIRED, 1)]
    header = ["sweep", "workers", "10⁶ frames", "10⁷ frames", "growth", "store at 10⁷ frames"]
    table("Peak memory", header, (memory(*case) for case in cases))


def against_checkout(other: Path, frames: int) -> None:
    """In the order ours, theirs, theirs, ours, so that a drift in the machine's speed cancels."""
    for code in (ROOT, other):
        run(MMSE, 100, 1, code=code)
    first, *theirs, last = (run(MMSE, frames, 2, code=code) for code in (ROOT, other, other, ROOT))
    rows = (
        [
            name,
            ", ".join(duration(one.seconds) for one in pair),
            f"{sum(one.seconds for one in pair) / sum(one.seconds for one in theirs):.2f}",
            f"{pair[0].middle_ber:.6f}",
            f"{pair[0].store_megabytes:.1f} MB",
        ]
        for name, pair in (("this checkout", [first, last]), (str(other), theirs))
    )
    header = ["code", "time", "ratio", "BER at 10 dB", "store"]
    table(f"MMSE sweep, 4 × 4 QPSK, {frames:,} frames, 2 cores", header, rows)


def sharded(scenario: Scenario, count: int) -> tuple[int, Ledger]:
    """The frames that all shards of one point compute, and what merging them gives."""
    computed, counter = 0, ChunkCounter(scenario)
    with store.writing(None) as shared:
        for number in range(1, count + 1):
            share = Share(scenario, 0, 0, shared, fresh=False, shard=Shard(number, count))
            while share.wants_work():
                share.receive(chunk := share.next_chunk(1), counter(chunk))
            computed += share.counts.frames
        merged = Ledger(share.plan, shared, share.id)
        merged.wants_work()
    return computed, merged


def shard_work(errors: int, snr_db: int, count: int, seeds: int = 20) -> list[object]:
    tables = {"link": {"tx": 2}, "channel": {"model": "rayleigh"}, "sweep": {"snr_db": snr_db}}
    scenario = load_scenario(
        {**tables, "stop": {"max_frames": 10**9, "frame_errors": errors}, "detector": ["zf"]}
    )
    # As at a point that is worth sharding, each shard takes many chunks.
    with patch.object(series, "_LARGEST_CHUNK", 64):
        runs = [sharded(replace(scenario, seed=seed), count) for seed in range(seeds)]
    work = sum(frames for frames, _ in runs) / sum(merged.counts.frames for _, merged in runs)
    return [errors, count, f"{work:.1f}×", f"{sum(not merged.finished for _, merged in runs)} of {seeds}"]


def main() -> None:
    parts = ("sionna", "cores", "memory", "shards")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--torch-python", default=str(ROOT / ".venv-torch/bin/python"), help="has Sionna 2")
    parser.add_argument("--frames", type=int, default=10**8, help="in the MMSE sweep")
    parser.add_argument("--against", type=Path, help="only time the MMSE sweep beside this other checkout")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="measure only these")
    options = parser.parse_args()
    if options.against:
        against_checkout(options.against.resolve(), options.frames)
        return
    if "sionna" in options.only:
        run(MMSE, 100, 1)  # Compile the kernels.
        title = f"MMSE sweep, 4 × 4 QPSK, {options.frames:,} frames, 2 cores"
        header = ["by", "settings", "time a frame", "BER at 10 dB", "our lead"]
        table(title, header, against_sionna(options.frames, options.torch_python))
    if "cores" in options.only:
        run(MMSE, 100, 1), run(QAOA, 100, 1)
        cases = [("MMSE, 4 × 4 QPSK", MMSE, options.frames), ("QAOA, n = 14", QAOA, options.frames // 400)]
        header = ["run", "frames", "1 core", "2 cores", "gain"]
        table("One core and two", header, (on_two_cores(*case) for case in cases))
        answer = seconds(lambda: subprocess.run([*LINKSIM, "--help"], capture_output=True, check=True))
        table("Start-up", ["command", "time"], [["linksim --help", duration(answer)]])
    if "memory" in options.only:
        memory_table()
    if "shards" in options.only:
        header = ["frame_errors", "shards", "their frames over one run's", "merges with a gap"]
        rows = (shard_work(*rule, count) for rule in ((100, 17), (1000, 6)) for count in (4, 16))
        table("Shards of a point that ends on its errors", header, rows)


if __name__ == "__main__":
    main()
