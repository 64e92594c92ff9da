"""Whole runs against sim_ber, on one core and two, and their memory: python -m benchmarks.pipeline"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from benchmarks.harness import LINKSIM, ROOT, ask, duration, seconds, table
from linksim import load_results

SWEEP = [0, 5, 10, 15, 20]
LINK = """
link = {{ tx = {}, modulation = "{}" }}
channel.model = "{}"
sweep.snr_db = {}
detector = [{{ type = "{}" }}]
"""
MMSE = LINK.format(4, "qpsk", "rayleigh", SWEEP, "mmse")
QAOA = LINK.format(14, "bpsk", "gaussian", SWEEP, "qaoa")


def run(
    scenario: str, frames: int, workers: int, *, watch_memory: bool = False
) -> tuple[float, float, float]:
    """`linksim run` from start to exit: its time, its processes' summed peak MB, and its middle BER."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "link.toml"
        path.write_text(f"{scenario}[stop]\nmax_frames = {frames // len(SWEEP)}\n")
        command = [*LINKSIM, "run", str(path), "--out", folder, "--workers", str(workers)]
        began, peaks = time.perf_counter(), dict[int, int]()
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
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
        return taken, sum(peaks.values()) / 2**20, load_results(folder).rows[len(SWEEP) // 2]["ber"]


def against_sionna(frames: int, torch_python: str) -> Iterator[list[object]]:
    taken, _, ber = run(MMSE, frames, 2)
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
    one, two = (run(scenario, frames, workers)[0] for workers in (1, 2))
    return [name, f"{frames:,}", duration(one), duration(two), f"{one / two:.2f}×"]


def memory(workers: int) -> list[object]:
    short, long = (run(MMSE, frames, workers, watch_memory=True)[1] for frames in (10**6, 10**7))
    return [workers, f"{short:.0f} MB", f"{long:.0f} MB", f"{long / short - 1:+.1%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--torch-python", default=str(ROOT / ".venv-torch/bin/python"), help="has Sionna 2")
    parser.add_argument("--frames", type=int, default=10**8, help="in the MMSE sweep")
    options = parser.parse_args()
    run(MMSE, 100, 1), run(QAOA, 100, 1)  # Compile the kernels.
    header = ["by", "settings", "time a frame", "BER at 10 dB", "our lead"]
    table(
        f"MMSE sweep, 4 × 4 QPSK, {options.frames:,} frames, 2 cores",
        header,
        against_sionna(options.frames, options.torch_python),
    )
    cases = [("MMSE, 4 × 4 QPSK", MMSE, options.frames), ("QAOA, n = 14", QAOA, options.frames // 400)]
    table(
        "One core and two",
        ["run", "frames", "1 core", "2 cores", "gain"],
        (on_two_cores(*case) for case in cases),
    )
    table(
        "Peak memory of the MMSE sweep",
        ["workers", "10⁶ frames", "10⁷ frames", "growth"],
        map(memory, (1, 2)),
    )
    answer = seconds(lambda: subprocess.run([*LINKSIM, "--help"], capture_output=True, check=True))
    table("Start-up", ["command", "time"], [["linksim --help", duration(answer)]])


if __name__ == "__main__":
    main()
