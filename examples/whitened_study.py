"""Measure the figures of docs/studies/whitened.md. `whitened_tables.py` prints and draws them.

    python examples/whitened_study.py [CHANNEL_FILE [--set KEY=VALUE]] [--out DIR] [--only TEXT] [--times]

Each row of DIR/whitened.csv is one detector on one link. It is saved as soon as it is done, and is measured
again only if its frames, its detector or its angle table have changed.
"""

import argparse
import csv
import re
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

import detectors
import linksim
from linksim.link.frames import FrameSource
from linksim.link.points import digest_of
from linksim.link.transmission import Transmission

SEED, SHOTS = 8128, 64
Row = dict[str, Any]


def qaoa(**options: Any) -> Row:
    return {"type": "qaoa", "depth": 4, "shots": SHOTS, **options}


# Options other than the defaults were chosen for each rival's fewest misses, on frames of another seed.
RIVALS: dict[str, Row] = {
    "klein": {"type": "klein", "shots": SHOTS, "temperature": 2.5},
    "klein, reduced": {"type": "klein", "shots": SHOTS, "temperature": 2.5, "lattice_reduction": True},
    "bifurcation": {"type": "bifurcation", "shots": SHOTS},
    "bifurcation, plain": {"type": "bifurcation", "shots": SHOTS, "hamiltonian": "plain"},
    "annealing": {"type": "annealing", "shots": SHOTS},
    "random": {"type": "random", "shots": SHOTS},
    **{f"kbest {k}": {"type": "kbest", "k": k} for k in (1, 4, 16, 64)},
    **{f"kbest {k}, mmse-sqrd": {"type": "kbest", "k": k, "tree": "mmse-sqrd"} for k in (1, 4, 16, 64)},
    "sic": {"type": "sic"},
    "sic, reduced": {"type": "sic", "lattice_reduction": True},
    "ep": {"type": "ep"},
    "ep, long": {"type": "ep", "iterations": 100, "damping": 0.95},
    "amp": {"type": "amp", "iterations": 100, "damping": 0.6},
    "mmse": {"type": "mmse"},
    "sphere": {"type": "sphere"},
}
DETECTORS = {
    **RIVALS,
    "plain": qaoa(),
    "published": qaoa(angles="published"),
    "whitened": qaoa(hamiltonian="whitened"),
    **{f"whitened, p = {p}": qaoa(hamiltonian="whitened", depth=p) for p in (1, 2, 6, 8)},
    "whitened, p = 2, uncoupled first": qaoa(hamiltonian="whitened", depth=2, first_layer="uncoupled"),
    "whitened, unentangled": qaoa(hamiltonian="whitened", entangle=False),
    "whitened, unentangled, 1024 shots": qaoa(hamiltonian="whitened", entangle=False, shots=1024),
    "lattice": qaoa(encoding="lattice"),
    "lattice, unentangled": qaoa(encoding="lattice", entangle=False),
    "lattice, exact": {"type": "qaoa", "encoding": "lattice", "inner": "exact"},
    "lattice, 2 cubes": qaoa(encoding="lattice", cubes=2),
    "lattice, 2 cubes, unentangled": qaoa(encoding="lattice", cubes=2, entangle=False),
    "klein, reduced, 128 shots": {**RIVALS["klein, reduced"], "shots": 2 * SHOTS},
}


@dataclass(frozen=True)
class Task:
    """A detector on the first frames of a link. It is told a noise variance that is `wrong_db` too high."""

    detector: str
    frames: int
    wrong_db: int = 0


@dataclass
class Link:
    name: str
    tables: Row
    """A scenario's [link], [channel] and [sweep], for one point."""
    tasks: list[Task]
    seed: int = SEED
    overrides: Sequence[str] = ()
    _drawn: dict[int, tuple[Transmission, Any]] = field(default_factory=dict)

    @cached_property
    def source(self) -> FrameSource:
        """The frames that `linksim run` would draw."""
        points = linksim.load_scenario({**self.tables, "detector": ["mmse"]}, self.overrides).points
        if len(points) > 1:
            raise linksim.InputError("the study takes one link at one SNR; give single values to --set")
        for warning in points[0].channel.warnings(points[0].link.tx, points[0].link.rx):
            print(f"Warning: {warning}", file=sys.stderr)
        return FrameSource(points[0], self.seed)

    def first(self, count: int) -> tuple[Transmission, Any]:
        """The first frames, and their ML bits."""
        if (most := max(self._drawn, default=0)) < count:
            frames, most = self.source.frames(0, count), count
            self._drawn = {count: (frames, self.detect(detectors.create("sphere"), frames).bits)}
        frames, ml = self._drawn[most]
        return frames if count == most else self.source.frames(0, count), ml[:count]

    def detect(
        self, detector: detectors.Detector, frames: Transmission, wrong_db: int = 0
    ) -> detectors.Detection:
        noise_var = frames.noise_var * 10 ** (wrong_db / 10)
        modulation = self.source.point.link.constellation.name
        return detector.detect(frames.y, frames.h, noise_var, modulation, self.source.detector_seed)


def tasks(frames: int, *names: str) -> list[Task]:
    return [Task(name, frames) for name in names]


def wrong_noise(frames: int, *names: str) -> list[Task]:
    return [Task(name, frames, wrong_db) for name in names for wrong_db in (-3, 3)]


def binary_tasks(frames: int) -> list[Task]:
    """The circuits that miss often need fewer frames."""
    others = ["plain", "whitened, unentangled", "whitened, unentangled, 1024 shots", "whitened, p = 1"]
    others += ["whitened, p = 2", "whitened, p = 2, uncoupled first"]
    misled = wrong_noise(frames, "whitened", "klein", "kbest 16", "ep")
    return [*tasks(frames, *RIVALS, "whitened"), *misled, *tasks(6000, *others)]


def links(seed: int = SEED, file: Path | None = None, overrides: Sequence[str] = ()) -> Iterator[Link]:
    def eight(name: str, modulation: str, channel: Row, snr_db: float, wanted: list[Task]) -> Link:
        tables = {"link": {"tx": 8, "modulation": modulation}, "channel": channel}
        return Link(name, {**tables, "sweep": {"snr_db": snr_db}}, wanted, seed)

    if file:
        channel = {"model": "file", "path": str(file.resolve())}
        tables = {"link": {"modulation": "bpsk"}, "channel": channel, "sweep": {"snr_db": 25}}
        yield Link("file", tables, binary_tasks(12_000), seed, overrides)
    correlated = {"model": "kronecker", "rx_correlation": 0.9, "tx_correlation": 0.9}
    for snr_db in (25, 40):
        yield eight(f"correlated-{snr_db}", "qpsk", correlated, snr_db, binary_tasks(12_000))
    # Far-apart subcarriers fade almost independently. At these SNRs, ML errs on about 1% of the frames.
    grid = {"subcarriers": 12, "subcarrier_spacing_khz": 1440}
    dual = {"bs_polarization": "dual", "ut_polarization": "dual"}
    deeper = tasks(24_000, "whitened, p = 6", "whitened, p = 8")
    yield eight("cdl", "qpsk", {"model": "cdl", **grid}, 14.4, binary_tasks(24_000) + deeper)
    yield eight("cdl-dual", "qpsk", {"model": "cdl", **grid, **dual}, 13, binary_tasks(24_000))
    yield eight("umi", "qpsk", {"model": "umi", **grid}, 14.4, binary_tasks(24_000))
    dense = tasks(12_000, *RIVALS, "klein, reduced, 128 shots", "lattice", "lattice, 2 cubes")
    dense += tasks(3000, "lattice, unentangled", "lattice, 2 cubes, unentangled")
    dense += tasks(12_000, "lattice, exact") + wrong_noise(6000, "lattice")
    for modulation, snr_db in (("16qam", 20), ("64qam", 27), ("256qam", 33)):
        yield eight(modulation, modulation, {"model": "rayleigh"}, snr_db, dense)
    for snr_db in range(15, 36, 4):
        curves = tasks(3000, "plain", "whitened", "whitened, unentangled", "klein", "ep", "mmse", "sphere")
        yield eight(f"sweep-{snr_db}", "qpsk", correlated, snr_db, curves)
    paper = {"link": {"tx": 25}, "channel": {"model": "gaussian"}, "sweep": {"snr_linear": 15}}
    shallow = ["published", "whitened, unentangled", "whitened, p = 1", "whitened, p = 2"]
    yield Link("paper", paper, [*tasks(200, *RIVALS, "whitened"), *tasks(100, *shallow)], seed)


def create(name: str, *, track_shots: bool = False) -> detectors.Detector:
    options = dict(DETECTORS[name])
    if track_shots and options.get("shots") == SHOTS and "cubes" not in options:
        options["track_shots"] = True
    return detectors.create(options.pop("type"), **options)


def measure(link: Link, task: Task) -> Row:
    """Shares of the frames, each with its standard error over independent channel draws."""
    (frames, ml_bits), point = link.first(task.frames), link.source.point
    found = link.detect(create(task.detector, track_shots=True), frames, task.wrong_db)

    def cost(bits: Any) -> Any:
        sent = point.link.constellation.modulate(bits)
        return (np.abs(frames.y - (frames.h @ sent[..., None])[..., 0]) ** 2).sum(axis=1)

    lowest = cost(ml_bits) * (1 + 1e-9)  # A tie with ML is no miss.
    wrong, ml_wrong = ((bits != frames.bits).any(axis=1) for bits in (found.bits, ml_bits))
    figures = {"miss": cost(found.bits) > lowest, "fer": wrong, "excess_fer": 1.0 * wrong - ml_wrong}
    if "p_ml" in found.stats:
        figures["p_ml"] = found.stats["p_ml"]
        figures["expected_miss"] = (1 - found.stats["p_ml"]) ** DETECTORS[task.detector]["shots"]
    row: Row = {}
    draws = np.arange(task.frames) // point.frames_per_draw
    for name, values in figures.items():
        deviations = np.bincount(draws, values - values.mean())
        error = np.sqrt(len(deviations) * deviations.var(ddof=1)) / task.frames
        row |= {name: f"{values.mean():.6g}", f"{name}_error": f"{error:.3g}"}
    by_shots = found.bits_by_shots.items()
    return row | {f"miss_at_{shots}": f"{(cost(bits) > lowest).mean():.4g}" for shots, bits in by_shots}


def measure_time(link: Link, task: Task) -> Row:
    """One core's time for each frame: the least of three calls, of up to 2400 frames or about 0.1 s."""
    detector, shape = create(task.detector), link.source.point.link
    count = int(np.clip(0.1 / detector.workload(shape).seconds_per_frame, 1, 2400))
    frames, times = link.first(count)[0], []
    with detectors.limit_threads(1):
        for _ in range(3):
            start = time.perf_counter()
            link.detect(detector, frames)
            times.append(time.perf_counter() - start)
    return {"frames": count, "seconds_per_frame": f"{min(times) / count:.3g}"}


def identity(link: Link, task: Task) -> str:
    """A digest of all that decides a row."""
    detector, point = create(task.detector), link.source.point
    about = [DETECTORS[task.detector], detector.identity(), detector.data_digests(point.link)]
    return digest_of([point.identity, link.seed, task.frames, task.wrong_db, about])[:12]


def read(path: Path) -> dict[tuple[str, str, int], Row]:
    if not path.exists():
        return {}
    with path.open(encoding="utf-8", newline="") as file:
        return {(row["link"], row["detector"], int(row["wrong_db"])): row for row in csv.DictReader(file)}


def write(path: Path, rows: list[Row]) -> None:
    """Through a second file, so that an interruption loses nothing."""
    path.parent.mkdir(parents=True, exist_ok=True)
    columns = list(dict.fromkeys(column for row in rows for column in row))
    with (unfinished := path.with_suffix(".part")).open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    unfinished.replace(path)


def run(options: argparse.Namespace) -> None:
    path = options.out / ("whitened-times.csv" if options.times else "whitened.csv")
    rows = read(path)
    for link in links(options.seed, options.channel_file, options.set):
        for task in link.tasks:
            if options.times and (task.wrong_db or link.name not in ("correlated-25", "64qam")):
                continue
            key = link.name, task.detector, task.wrong_db
            if not options.only.search(name := f"{link.name}: {task.detector}"):
                continue
            digest = identity(link, task)
            if options.times or rows.get(key, {}).get("identity") != digest:
                row: Row = {"link": link.name, "snr_db": f"{link.source.point.snr_db:.4g}"}
                row |= {"detector": task.detector, "wrong_db": task.wrong_db, "frames": task.frames}
                figures = (measure_time if options.times else measure)(link, task)
                rows[key] = row | {"identity": digest} | figures
                write(path, list(rows.values()))
                shown = next((f"{k} {figures[k]}" for k in ("miss", "seconds_per_frame") if k in figures), "")
                print(name + f", noise_var {task.wrong_db:+} dB" * bool(task.wrong_db), shown, flush=True)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("channel_file", nargs="?", type=Path, help="your matrices, for BPSK at 25 dB")
    parser.add_argument("--set", action="append", default=[], help="change a scenario key of the file's link")
    parser.add_argument("--out", type=Path, default=Path("results/whitened"), help="default: %(default)s")
    parser.add_argument("--only", type=re.compile, default="", help='a pattern in "link: detector"')
    parser.add_argument("--times", action="store_true", help="time the detectors, on an idle machine")
    parser.add_argument("--seed", type=int, default=SEED)
    options = parser.parse_args(arguments)
    if options.set and not options.channel_file:
        parser.error("--set changes the link of a channel file; name the file")
    try:
        run(options)
    except linksim.InputError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
