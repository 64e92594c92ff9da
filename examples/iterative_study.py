"""The tables of docs/studies/iterative.md, from the results.csv of `linksim run iterative`."""

import argparse
import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from linksim.metrics.counts import Tally
from linksim.results.crossings import Decibels, Reading, snr_needed, unpaired_gap

PUBLISHED = Path(__file__).parent.parent / "docs/results/iterative.csv"
PASSES, TARGET = (1, 2, 3), 0.1

Row = dict[str, str]


def curves_of(path: Path) -> dict[str, list[Row]]:
    curves: dict[str, list[Row]] = {}
    with path.open(encoding="utf-8-sig", newline="") as file:
        for row in csv.DictReader(file):
            curves.setdefault(row["detector"], []).append(row)
    return curves


def wrong_words(row: Row, after_pass: int) -> int:
    return round(float(row[f"bler_pass_{after_pass}"]) * int(row["blocks"]))


def needed(rows: list[Row], after_pass: int) -> Decibels:
    """Codewords are independent, because each has a channel draw of its own."""
    readings = []
    for row in rows:
        wrong = np.arange(int(row["blocks"])) < wrong_words(row, after_pass)
        readings.append(Reading.of(float(row["snr_db"]), Tally.of(wrong, 1, 0, 1)))
    return snr_needed(readings, TARGET)


def shown(figure: Decibels) -> str:
    ends = f"({figure.low:.1f} to {figure.high:.1f})"
    return f"outside the sweep {ends}" if figure.value is None else f"{figure.value:.1f} {ends}"


def table_lines(path: Path) -> Iterator[str]:
    curves = curves_of(path)
    snrs = [f"{float(row['snr_db']):g} dB" for row in next(iter(curves.values()))]
    yield f"| detector | {' | '.join(snrs)} |\n|{'---|' * (1 + len(snrs))}"
    for label, rows in curves.items():
        cells = (" / ".join(str(wrong_words(row, number)) for number in PASSES) for row in rows)
        yield f"| {label} | {' | '.join(cells)} |"
    yield "\n| detector | one pass | three passes | gain |\n|---|---|---|---|"
    for label, rows in curves.items():
        first, last = needed(rows, PASSES[0]), needed(rows, PASSES[-1])
        yield f"| {label} | {shown(first)} | {shown(last)} | {shown(unpaired_gap(first, last))} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "results", nargs="?", type=Path, default=PUBLISHED, help="default: the published file"
    )
    print("\n".join(table_lines(parser.parse_args().results)))
