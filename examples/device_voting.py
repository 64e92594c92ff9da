"""Measure the figures of docs/studies/voting.md, and print its tables.

    python examples/device_voting.py [PART ...] [--out DIR] [--workers N]
    python examples/device_voting.py --show FILE [--plot FILE]

Each part is an ordinary run in a folder of DIR, so an interrupted study carries on. DIR/device-voting.csv
sums them up. The devices need the extra `ibm`, and no account.
"""

import argparse
import csv
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from device_study import NOISE, Row, mean_and_error, save
from device_tables import Curves, heading, line, percent, read
from matplotlib.figure import Figure

import linksim

SEED, TUNING_SEED = 25, 26
EP_SETTINGS = (10, 0.9), (30, 0.8), (30, 0.9), (100, 0.9), (100, 0.95), (300, 0.95), (300, 0.98)
CONTROL = "unentangled; noiseless"
NOISELESS: dict[str, Row] = {"rqaoa; noiseless": {}, CONTROL: {"entangle": False}}
ON_DEVICES: dict[str, Row] = {f"rqaoa; {name}": noise for name, noise in NOISE.items()} | {
    f"unentangled; {name.removesuffix(', swap')}": {"entangle": False, **noise}
    for name, noise in NOISE.items()
    if "twine" not in name  # Without two-qubit gates there is nothing to route.
}
WITHOUT_CIRCUITS: dict[str, Row] = {
    "rounds on MMSE": {"inner": "mmse"},
    "rounds on EP": {"inner": "ep"},
    "mmse": {"type": "mmse"},
    "ep": {"type": "ep"},
    "kbest": {"type": "kbest", "k": 64},
}
PLAIN: Row = {"hamiltonian": "plain", "depth": 1}
FOUR_CIRCUITS: Row = {"keep": 0.5, "finish": 3}
OF_THE_CLAIM: dict[str, Row] = {
    "plain, 24 12 6 3": PLAIN | FOUR_CIRCUITS,
    "plain, 24 18 14": PLAIN,
    "plain, one spin a round": PLAIN | {"keep": 0.99, "finish": 0},
    "plain, 24 12 6 3, unentangled": PLAIN | FOUR_CIRCUITS | {"entangle": False},
    "whitened, 24 12 6 3": FOUR_CIRCUITS,
    "whitened, 24 18 14": {},
    "mmse": {"type": "mmse"},
    "ML": {"type": "sphere"},
}
# Votes decide every spin. A noisy real shot needs a state vector of its own, so there are few.
BOTH_WAYS: dict[str, Row] = {
    f"{way}; {name}": {"finish": 0, "shots": 64, "real_shots": way == "real shots", **NOISE[name]}
    for name in ("noiseless", "Fez, swap", "Fez, twine")
    for way in ("marginals", "real shots")
}


@dataclass(frozen=True)
class Part:
    """Curves on one link. They are of `rqaoa` unless they have a type."""

    title: str
    tx: int
    frames: int
    curves: dict[str, Row]
    snr_db: float = 8
    modulation: str = "bpsk"
    channel: Row = field(default_factory=lambda: {"model": "gaussian"})

    def scenario(self, curves: dict[str, Row], seed: int) -> Row:
        return {
            "seed": seed,
            "link": {"tx": self.tx, "modulation": self.modulation},
            "channel": self.channel,
            "sweep": {"snr_db": self.snr_db},
            "stop": {"max_frames": self.frames},
            "metrics": {"per_frame": True},
            "detector": [{"type": "rqaoa", "label": label} | options for label, options in curves.items()],
        }

    def reference(self, label: str) -> str:
        """The curve from whose BER this one's `excess` is counted."""
        if self.curves is BOTH_WAYS:
            return label.replace("marginals", "real shots")
        return "ML" if self.curves is OF_THE_CLAIM else CONTROL


CORRELATED = {"model": "kronecker", "rx_correlation": 0.6, "tx_correlation": 0.6}
LARGE, NOISY = NOISELESS | WITHOUT_CIRCUITS, ON_DEVICES | WITHOUT_CIRCUITS
PARTS = {
    **{
        f"large-{n}": Part(f"{n} × {n}", n, frames, LARGE)
        for n, frames in ((64, 3000), (128, 1200), (256, 300))
    },
    "large-16qam": Part("32 × 32 16-QAM", 32, 1500, LARGE, 18, "16qam", {"model": "rayleigh"}),
    "large-64qam": Part("32 × 32 64-QAM", 32, 1000, LARGE, 25, "64qam", {"model": "rayleigh"}),
    **{
        f"noisy-{n}": Part(f"{n} × {n}", n, frames, NOISY) for n, frames in ((25, 800), (64, 300), (100, 120))
    },
    "noisy-correlated": Part("correlated", 32, 200, NOISY, 11, "qpsk", CORRELATED),
    "noisy-16qam": Part("16-QAM", 32, 200, NOISY, 18, "16qam", {"model": "rayleigh"}),
    **{f"claim-{snr_db}": Part(f"{snr_db} dB", 24, 2000, OF_THE_CLAIM, snr_db) for snr_db in (4, 8, 12)},
    **{
        f"shortcut-{n}": Part(f"{n} spins", n, frames, BOTH_WAYS)
        for n, frames in ((12, 1500), (16, 800), (20, 150))
    },
}


def tuned_ep(part: Part, workers: int | None) -> Row:
    """The settings with the fewest bit errors on other frames of the link."""
    grid = {
        f"ep {one[0]} {one[1]}": {"type": "ep", "iterations": one[0], "damping": one[1]}
        for one in EP_SETTINGS
    }
    scenario: Row = part.scenario(grid, TUNING_SEED) | {"metrics": {}}
    scenario["stop"] = {"max_frames": min(1000, 32_000 // part.tx)}
    best = min(linksim.run(scenario, workers=workers).rows, key=lambda row: row["ber"])
    return {key: best[key] for key in ("type", "iterations", "damping")}


def measure(name: str, part: Part, out: Path, workers: int | None = None) -> list[Row]:
    is_tuned = "ep" in part.curves and part.tx <= 128  # Beyond that, the search would take most of the time.
    curves = part.curves | ({"ep, tuned": tuned_ep(part, workers)} if is_tuned else {})
    results = linksim.run(part.scenario(curves, SEED), out / name, workers=workers)
    errors: dict[str, list[int]] = defaultdict(list)
    with (out / name / "frames.csv").open(encoding="utf-8-sig", newline="") as file:
        for frame in csv.DictReader(file):
            errors[frame["detector"].partition(" (")[0]].append(int(frame["bit_errors"]))
    bits = results.rows[0]["bits"] / part.frames
    ber, rows = {label: np.array(counts) / bits for label, counts in errors.items()}, []
    for label, result in zip(curves, results.rows, strict=True):
        row = {"part": name, "frames": len(ber[label]), "curve": label}
        row |= {"wrong_frames": np.count_nonzero(ber[label]), **mean_and_error("ber", ber[label])}
        row |= mean_and_error("excess", ber[label] - ber[part.reference(label)])
        rows.append(
            row | {key: result.get(key) for key in ("iterations", "damping", "device_seconds_per_frame")}
        )
    return rows


def table(parts: dict[str, Curves], kind: str, column: str, only: str = "") -> Iterator[str]:
    names = [name for name in PARTS if name.startswith(kind)]
    yield from heading("", *(PARTS[name].title for name in names))
    for label in parts[names[0]]:
        if label.startswith(only):
            yield line(
                label, *(percent(parts[name].get(label), column, "+" * (column != "ber")) for name in names)
            )


def tables(parts: dict[str, Curves]) -> Iterator[str]:
    yield from table(parts, "large", "ber")
    yield from table(parts, "noisy", "ber")
    yield from table(parts, "noisy", "excess", "rqaoa")
    yield from table(parts, "claim", "ber")
    yield from table(parts, "shortcut", "ber", "real shots")
    yield from table(parts, "shortcut", "excess", "marginals")


def plot(parts: dict[str, Curves], path: Path) -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes, sizes = figure.subplots(), (25, 64, 100)
    styles = {
        "rqaoa; Fez, twine": "C3^:",
        "rqaoa; Fez, swap": "C3o-",
        "rqaoa; Boston, twine": "C1^:",
        "rqaoa; Boston, swap": "C1o-",
        CONTROL: "C7s--",
        "rqaoa; noiseless": "C0o-",
        "kbest": "kx--",
    }
    for label, style in styles.items():
        rows = [parts[f"noisy-{size}"][label] for size in sizes]
        ber, error = ([100 * float(row[key]) for row in rows] for key in ("ber", "ber_error"))
        axes.errorbar(sizes, ber, error, fmt=style, label=label.replace(";", ","))
    axes.set(xlabel="qubits", ylabel="bit error rate (%)", xticks=sizes, yscale="log")
    axes.set_yticks([1.5, 2, 3, 5, 10, 20], ["1.5", "2", "3", "5", "10", "20"])
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; default: all")
    parser.add_argument("--out", type=Path, default=Path("results/voting"), help="default: %(default)s")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--show", type=Path, help="print the tables of this file, and measure nothing")
    parser.add_argument("--plot", type=Path, help="with --show, draw the devices' BERs")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}; choose from {', '.join(PARTS)}")
    if options.show:
        print("\n".join(tables(results := read(options.show))))
        if options.plot:
            plot(results, options.plot)
        return
    for name in options.parts or PARTS:
        rows = measure(name, PARTS[name], options.out, options.workers)
        save(options.out / "device-voting.csv", name, rows, list(PARTS))
        print(f"part {name}: {len(rows)} curves", flush=True)


if __name__ == "__main__":
    main()
