"""Measure the figures of docs/studies/device-circuits.md. `device_tables.py` prints and draws them.

    python examples/device_study.py [PART ...] [--out DIR] [--only PATTERN] [--workers N]

Each part is an ordinary run in a folder of DIR, so an interrupted study carries on. DIR/device-circuits.csv
sums them up. The devices need the extra `ibm`, and no account.
"""

import argparse
import csv
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import linksim

Row = dict[str, Any]
WHITENED = {"hamiltonian": "whitened", "first_layer": "uncoupled"}
CONTROL = "unentangled"
CIRCUITS: dict[str, Row] = {
    "paper, depth 1": {"angles": "published", "depth": 1},
    "paper, depth 4": {"angles": "published", "depth": 4},
    CONTROL: {"hamiltonian": "whitened", "entangle": False},
    **{f"whitened, {layers} entangling": WHITENED | {"depth": layers + 1} for layers in (1, 2, 3)},
}
DEVICES = {"Fez": "fake_fez", "Boston": "fake_boston"}
NOISE: dict[str, Row] = {
    "noiseless": {},
    **{
        f"{name}, {routing}": {"device": device, "routing": routing}
        for (name, device), routing in product(DEVICES.items(), ("swap", "twine"))
    },
}


@dataclass(frozen=True)
class Part:
    """Circuits on the paper's link. `only` is a pattern in their labels, which are "circuit; noise"."""

    spins: int
    shots: int
    frames: int
    paper_frames: int
    """The paper's circuit takes longest, and its many errors are counted from fewer frames."""
    only: str = ""
    idle: bool = False

    def detectors(self) -> Iterator[Row]:
        for (circuit, options), (name, noise) in product(CIRCUITS.items(), NOISE.items()):
            label = f"{circuit}; {name}"
            if not re.search(self.only, label) or (circuit == CONTROL and "twine" in name):
                continue  # Without two-qubit gates there is nothing to route.
            frames = self.paper_frames if circuit.startswith("paper") else self.frames
            table = {"type": "qaoa", "label": label, "shots": self.shots, "max_frames": frames}
            yield table | options | noise | ({"idle_noise": True} if noise and self.idle else {})
        if self.shots > 1:
            yield {"type": "random", "label": "random", "shots": self.shots}
            yield {"type": "klein", "label": "klein", "shots": self.shots, "temperature": 2.5}
            yield from ({"type": name, "label": name} for name in ("mmse", "sphere"))

    def scenario(self, only: str = "") -> Row:
        return {
            "seed": 15,
            "link": {"tx": self.spins},
            "channel": {"model": "gaussian"},
            "sweep": {"snr_linear": 15},
            "stop": {"max_frames": self.frames},
            "metrics": {"per_frame": True},
            "detector": [one for one in self.detectors() if re.search(only, one["label"])],
        }


PARTS = {
    "12": Part(12, 64, 1000, 1000),
    "16": Part(16, 64, 800, 250),
    "20": Part(20, 64, 200, 40, "depth 4|unentangled|[12] entangling"),
    "25": Part(25, 1, 16, 16, "depth 4|unentangled|[12] entangling"),
    "idle": Part(16, 64, 800, 0, "unentangled|[12] entangling.*twine", idle=True),
    "shots": Part(16, 1024, 150, 0, "unentangled|[12] entangling; (noiseless|.*twine)"),
}


def mean_and_error(name: str, values: Any) -> Row:
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return {name: f"{np.mean(values):.6g}", f"{name}_error": f"{error:.3g}"}


def measure(name: str, part: Part, out: Path, only: str = "", workers: int | None = None) -> list[Row]:
    """A row for each curve. `excess` is its BER less that of the noiseless control, on the same frames."""
    results = linksim.run(part.scenario(only), out / name, workers=workers)
    frames: dict[str, list[Row]] = defaultdict(list)
    with (out / name / "frames.csv").open(encoding="utf-8-sig", newline="") as file:
        for frame in csv.DictReader(file):
            frames[frame["detector"].partition(" (")[0]].append(frame)
    ber = {label: np.array([int(f["bit_errors"]) for f in own]) / part.spins for label, own in frames.items()}
    rows = []
    for (label, own), entry in zip(frames.items(), results.stored.entries, strict=True):
        row = {"part": name, "spins": part.spins, "shots": part.shots, "frames": len(own), "curve": label}
        row |= {"wrong_frames": np.count_nonzero(ber[label]), **mean_and_error("ber", ber[label])}
        if (control := ber.get(f"{CONTROL}; noiseless")) is not None:
            row |= mean_and_error("excess", ber[label] - control[: len(own)])
        if own[0].get("p_ml"):
            row |= mean_and_error("p_ml", [float(frame["p_ml"]) for frame in own])
        facts = entry.about.facts
        rows.append(
            row | {"gates": facts.get("two-qubit gates"), "clean": facts.get("error-free probability")}
        )
    return rows


def save(path: Path, name: str, rows: list[Row], order: Sequence[str] = tuple(PARTS)) -> None:
    """Replace one part's rows."""
    if path.exists():
        with path.open(encoding="utf-8", newline="") as file:
            rows = [row for row in csv.DictReader(file) if row["part"] != name] + rows
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(
            file, list(dict.fromkeys(k for row in rows for k in row)), lineterminator="\n"
        )
        writer.writeheader()
        writer.writerows(sorted(rows, key=lambda row: order.index(row["part"])))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; default: all")
    parser.add_argument("--out", type=Path, default=Path("results/device"), help="default: %(default)s")
    parser.add_argument("--only", default="", help="a pattern in the curves' labels, such as Boston")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}; choose from {', '.join(PARTS)}")
    for name in options.parts or PARTS:
        rows = measure(name, PARTS[name], options.out, options.only, options.workers)
        save(options.out / "device-circuits.csv", name, rows)
        print(f"part {name}: {len(rows)} curves", flush=True)


if __name__ == "__main__":
    main()
