"""The tables of docs/studies/whitened.md and receivers.md, from the results.csv of each of their runs.

    python examples/study_tables.py whitened|receivers [FOLDER]

FOLDER holds NAME.csv or NAME/results.csv for each run. Rates are in percent of the frames.
"""

import argparse
import csv
import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

Row = dict[str, str]
BINARY = {
    "ρ = 0.9, 25 dB": ("whitened-correlated", 25),
    "ρ = 0.9, 40 dB": ("whitened-correlated", 40),
    "CDL-C": ("whitened-cdl", 14.4),
    "UMi": ("whitened-umi", 14.4),
    "file": ("whitened-file", 25),
}
DENSE = {
    "16-QAM": ("whitened-16qam", 20),
    "64-QAM": ("whitened-64qam", 27),
    "256-QAM": ("whitened-256qam", 33),
}
CIRCUITS = (
    "plain; control shots=64; control shots=1024; whitened depth=1; uncoupled; whitened depth=2; whitened"
)
RIVALS = """klein; klein reduced; kbest k=1; kbest mmse-sqrd k=1; kbest k=4; kbest k=16; bifurcation;
    sic lattice_reduction=true; ep; ep long; amp; mmse"""
MISLED = "; ".join(
    f"{name} noise_var_offset_db={db}" for name in ("whitened", "klein", "ep") for db in (-3, 3)
)
LATTICE = """sphere; lattice cubes=1; lattice cubes=2; control cubes=1; best corner;
    lattice noise_var_offset_db=-3; klein; klein reduced; klein reduced 128; kbest k=4;
    kbest k=16; ep; mmse"""
PAPER = "published; control; whitened depth=1; whitened depth=2; whitened depth=4"
RECEIVERS = {
    "CDL-C, 12 dB": ("estimation", 12),
    "two interferers, 14 dB": ("interference", 14),
    "ADCs, 20 dB": ("adc", 20),
}
SELECTIVE = {"": ("estimation-selective", 40), "26 dB more noise told": ("estimation-offset", 40)}
DETECTORS = ("sphere", "kbest", "klein", "qaoa", "control", "ep")


def read(folder: Path, name: str, snr_db: float | None = None) -> dict[str, Row]:
    """A run's rows at one SNR, by their label without its tags."""
    path = folder / f"{name}.csv" if (folder / f"{name}.csv").exists() else folder / name / "results.csv"
    with path.open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if snr_db in (None, float(row["snr_db"]))]
    return {row["detector"].partition(" (")[0]: row for row in rows}


def percent(rate: float, row: Row) -> str:
    """With its binomial standard error."""
    if not (error := 100 * math.sqrt(max(0, rate * (1 - rate)) / int(row["frames"]))) > 1e-4:
        return f"{100 * rate:.0f}"
    digits = max(0, -math.floor(math.log10(error / 2)))
    return f"{100 * rate:.{digits}f} ± {error:.{digits}f}"


def misses(row: Row) -> str:
    return percent(1 - float(row["matches_ml"]), row)


def wrong_frames(row: Row) -> str:
    return percent(float(row["fer"]), row)


def show(header: list[str], rows: Iterable[list[str]]) -> None:
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(row)} |")


def by_detector(
    folder: Path, links: Mapping[str, tuple[str, float]], labels: str, figure: Callable[[Row], str]
) -> None:
    runs = [read(folder, *link) for link in links.values()]
    show(
        ["curve", *links],
        ([name, *(figure(run[name]) for run in runs)] for name in map(str.strip, labels.split(";"))),
    )


def by_receiver(folder: Path, links: Mapping[str, tuple[str, float]]) -> None:
    rows = []
    for title, link in links.items():
        run = read(folder, *link)
        for receiver in [label.removeprefix("sphere") for label in run if label.startswith("sphere")]:
            rates = [f"{100 * float(run[name + receiver]['fer']):.2f}" for name in DETECTORS]
            error = f"{float(run['sphere' + receiver]['channel_mse']):.3f}"
            rows.append([": ".join(filter(None, [title, receiver.strip()])), error, *rates])
    show(["receiver", "`channel_mse`", *DETECTORS], rows)


def whitened(folder: Path) -> None:
    for labels in (CIRCUITS, RIVALS, MISLED):
        by_detector(folder, BINARY, labels, misses)
    by_detector(folder, BINARY, "sphere", wrong_frames)
    by_detector(folder, DENSE, LATTICE, wrong_frames)
    paper = read(folder, "whitened-25")
    rows = ([name, f"{float(paper[name]['p_ml']):.2g}", misses(paper[name])] for name in PAPER.split("; "))
    show(["curve", "`p_ml`", "misses"], rows)


def receivers(folder: Path) -> None:
    by_receiver(folder, RECEIVERS)
    by_receiver(folder, SELECTIVE)


STUDIES = {"whitened": whitened, "receivers": receivers}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(__file__).parent.parent / "docs/results")
    options = parser.parse_args()
    try:
        STUDIES[options.study](options.folder)
    except FileNotFoundError as error:
        parser.error(f"{error.filename} is missing; the study's page gives the command that makes it")
