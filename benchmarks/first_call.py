"""What compiling costs the first process, with an empty cache of kernels: python -m benchmarks.first_call"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.harness import LINKSIM, ROOT, duration, processor, table

ROUNDS = 3
TABLES = ("example", "quickstart")
WHITENED = 'detectors.create("qaoa", hamiltonian="whitened", depth=4).detect(y, h, 0.1, "bpsk")'


class Cost(NamedTuple):
    cpu: float  # seconds, of all threads and workers
    wall: float


def run(command: list[str], checkout: Path, cache: str) -> Cost:
    def cpu_so_far() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    environment = {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": cache}
    cpu, wall = cpu_so_far(), time.perf_counter()
    finished = subprocess.run(
        command, cwd=checkout, env=os.environ | environment, capture_output=True, text=True
    )
    if finished.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{finished.stderr[-2000:]}")
    return Cost(cpu_so_far() - cpu, time.perf_counter() - wall)


def readme_example(checkout: Path) -> str:
    return (checkout / "README.md").read_text().partition("```python\n")[2].partition("```")[0]


def examples(other: Path | None) -> Iterator[list[object]]:
    ours = readme_example(ROOT)
    cases = [("the README's example", ROOT, ours)]
    if "whitened" not in ours:
        cases.append(("the same and a whitened detector", ROOT, ours + WHITENED))
    if other:
        cases.append((f"the example of {other}", other, readme_example(other)))
    times: dict[str, list[list[float]]] = {name: [] for name, _, _ in cases}
    for name, checkout, code in cases * ROUNDS:
        with tempfile.TemporaryDirectory() as cache:
            times[name].append([run([sys.executable, "-c", code], checkout, cache).cpu for _ in range(2)])
    for name, rounds in times.items():
        first, later = map(median, zip(*rounds, strict=True))
        yield [name, duration(first), duration(later), f"{first / later:.1f}×"]


def quick_starts(workers: list[int]) -> Iterator[list[object]]:
    for count in workers:
        with tempfile.TemporaryDirectory() as folder:
            command = [*LINKSIM, "run", "scenarios/quickstart.toml", "--workers", str(count), "--out"]
            first, later = (run([*command, f"{folder}/{out}"], ROOT, f"{folder}/cache") for out in "ab")
            kernels = len(list(Path(folder, "cache").rglob("*.kernel")))
        yield [count, duration(first.wall), duration(later.wall), kernels]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2], help="for the quick start")
    parser.add_argument("--against", type=Path, help="also run the README's example of this other checkout")
    options = parser.parse_args()
    print(processor())
    if "example" in options.tables:
        rows = examples(options.against and options.against.resolve())
        table("CPU time of a whole process", ["program", "first", "later", "ratio"], rows)
    if "quickstart" in options.tables:
        header = ["workers", "first run", "later run", "kernels compiled"]
        table("The quick start, from start to exit", header, quick_starts(options.workers))


if __name__ == "__main__":
    main()
