"""The report's tables, as text that is ready to show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from linksim.report.charts import Point
from linksim.report.quantities import METRICS, estimate, name_of
from linksim.report.records import Record, grouped, is_number, printable, snr_column
from linksim.report.thresholds import Decibels, gap, is_exact_ml, snr_needed

MAX_ROWS = 2000
_MAX_TARGETS = 6
_MAX_STATS = 20
_NOTHING = "–"
# Steps towards other figures, or what a warning tells. They are in results.csv.
_WORKING_STATS = (
    "mean_square_cost",
    "log_p_ml",
    "true_cost",
    "ml_cost",
    "ml_cost_ratio",
    "cost_gap",
    "shot_variance",
    "ml_budget_exhausted",
)
_ENDINGS = {
    "frame_errors": "enough errors",
    "max_frames": "frame limit",
    "relative_width": "narrow enough",
    "max_seconds": "time limit",
    "budget": "device budget",
    "skipped": "target BER passed",
    "unfinished": "not finished",
}


@dataclass(frozen=True, slots=True)
class Cell:
    text: str
    detail: str = ""
    """Shown smaller, beneath."""


@dataclass(frozen=True, slots=True)
class Table:
    """The first cell of a row names its curve. Rows come in groups, one for each link."""

    caption: str
    headings: list[str]
    groups: dict[str, list[list[Cell]]]
    left_out: int


def _table(caption: str, headings: list[str], rows: Sequence[tuple[Record, list[Cell]]]) -> list[Table]:
    """One table, or none if there are no rows."""
    by_link = grouped(rows[:MAX_ROWS], lambda row: row[0].link)
    groups = {
        link: [[Cell(record.label), *cells] for record, cells in group] for link, group in by_link.items()
    }
    return [Table(caption, ["Detector", *headings], groups, max(0, len(rows) - MAX_ROWS))] if rows else []


def _curves(records: Sequence[Record]) -> list[list[Record]]:
    """Each curve on each link, with the points that have been run."""
    done = (record for record in records if record.entry.counts.frames)
    return list(grouped(done, lambda record: (record.link, record.label)).values())


def threshold_tables(records: Sequence[Record]) -> list[Table]:
    """For each error rate, the SNR needed and the gap to ML."""
    snr, curves = snr_column(records), _curves(records)
    return [table for rate in ("coded_ber", "bler", "ber") for table in _threshold_tables(curves, snr, rate)]


def _threshold_tables(all_curves: list[list[Record]], snr: str, rate: str) -> list[Table]:
    def points(curve: list[Record]) -> list[Point]:
        return [(record.row[snr], found) for record in curve if (found := estimate(record, rate))]

    curves = [(curve, found) for curve in all_curves if (found := points(curve))]
    asked = (
        {curve[0].scenario["stop"].get("target_ber") for curve, _ in curves} - {None}
        if rate != "bler"
        else set()
    )
    candidates = sorted({float(f"1e-{power}") for power in range(1, 13)} | asked, reverse=True)
    needed = {target: [snr_needed(found, target) for _, found in curves] for target in candidates}
    targets = [target for target in candidates if any(one.value is not None for one in needed[target])]
    targets = targets[-_MAX_TARGETS:]
    if not targets:
        return []

    # Only within a run: another run's ML may have had another channel. The one with the most frames wins.
    exact = sorted(
        (k for k, (curve, _) in enumerate(curves) if is_exact_ml(curve)),
        key=lambda k: (_frames(curves[k][0]), -k),
    )
    references = {(curves[k][0][0].run, curves[k][0][0].link): k for k in exact}
    snr_rows, gap_rows = [], []
    for k, ((first, *_), _) in enumerate(curves):
        snr_rows.append((first, [_decibels(needed[target][k]) for target in targets]))
        reference = references.get((first.run, first.link))
        if reference is not None and reference != k:
            gaps = [_decibels(gap(needed[target][k], needed[target][reference])) for target in targets]
            gap_rows.append((first, [*gaps, Cell(curves[reference][0][0].row["detector"])]))
    headings = [_scientific(target, trim=True) for target in targets]
    name = name_of(rate).lower()
    return [
        *_table(f"{name_of(snr)} needed for each {name}", headings, snr_rows),
        *_table(f"Gap to ML (dB) at each {name}", [*headings, "ML curve"], gap_rows),
    ]


def _frames(curve: Sequence[Record]) -> int:
    return sum(record.entry.counts.frames for record in curve)


def _decibels(figure: Decibels) -> Cell:
    low, high = (_signed(f"{end:z.2f}") for end in (figure.low, figure.high))
    has_low, has_high = math.isfinite(figure.low), math.isfinite(figure.high)
    span = (
        f"{low} to {high}"
        if has_low and has_high
        else f"> {low}"
        if has_low
        else f"< {high}"
        if has_high
        else ""
    )
    if figure.value is None:
        return Cell(_NOTHING, span)
    return Cell(_signed(f"{figure.value:z.2f}"), span)


def time_tables(records: Sequence[Record]) -> list[Table]:
    rows = []
    for curve in _curves(records):
        each = [record.row["seconds_per_frame"] for record in curve]
        mean = sum(record.entry.counts.detector_seconds for record in curve) / _frames(curve)
        rows.append(
            (
                curve[0],
                [*(Cell(_duration(time)) for time in (mean, min(each), max(each))), Cell(_timed(curve[0]))],
            )
        )
    return _table("", ["Mean", "Fastest point", "Slowest point", "Time of"], rows)


def _timed(record: Record) -> str:
    if record.row["type"] != "qaoa" or record.row.get("inner") not in (None, "qaoa"):
        return "detection"
    return "jobs and waiting" if record.row.get("backend") == "ibm" else "simulation"


def circuit_tables(records: Sequence[Record]) -> list[Table]:
    """What each detector says of itself on each link, such as its qubits and gates."""
    described = (record for record in records if record.entry.description["facts"])
    curves = [group[0] for group in grouped(described, lambda record: (record.link, record.label)).values()]
    facts = [record.entry.description["facts"] for record in curves]
    names = list(dict.fromkeys(name for known in facts for name in known))
    rows = [
        (record, [Cell(_plain(known.get(name))) for name in names])
        for record, known in zip(curves, facts, strict=True)
    ]
    return _table("", [name[:1].upper() + name[1:] for name in names], rows)


def diagnostic_tables(records: Sequence[Record]) -> list[Table]:
    snr, tables = snr_column(records), []
    for caption, is_qaoa in (("QAOA", True), ("Other detectors", False)):
        chosen = [
            record
            for record in records
            if record.entry.counts.stats and (record.row["type"] == "qaoa") == is_qaoa
        ]
        stats = [
            f"stat_{name}" if f"stat_{name}" in record.row else name
            for record in chosen
            for name in record.entry.counts.stats
            if name not in _WORKING_STATS
        ]
        derived = [name for name in METRICS if any(record.row.get(name) is not None for record in chosen)]
        columns = list(dict.fromkeys([*derived, *stats]))[:_MAX_STATS]
        rows = [
            (record, [_level(record, snr), *(Cell(_plain(record.row.get(column))) for column in columns)])
            for record in chosen
        ]
        tables += _table(caption, [name_of(snr), *columns], rows)
    return tables


def count_tables(records: Sequence[Record]) -> list[Table]:
    snr = snr_column(records)
    columns = {
        "frames": "Frames",
        "bit_errors": "Bit errors",
        "ber": "BER",
        "frame_errors": "Frame errors",
        "fer": "FER",
    }
    if any("code" in record.scenario for record in records):
        columns |= {
            "blocks": "Codewords",
            "coded_ber": "Coded BER",
            "block_errors": "Block errors",
            "bler": "BLER",
        }
    rows = []
    for record in records:
        ending = _ENDINGS.get(record.entry.status, record.entry.status)
        rows.append(
            (record, [_level(record, snr), *(_count(record, column) for column in columns), Cell(ending)])
        )
    return _table("", [name_of(snr), *columns.values(), "Stopped by"], rows)


def _count(record: Record, column: str) -> Cell:
    found = estimate(record, column)
    if found is None:
        return Cell(_NOTHING)
    if f"{column}_low" not in record.row:
        return Cell(_plain(found.value))
    if found.is_bound:
        return Cell(f"< {_scientific(found.high)}", "no errors")
    return Cell(_scientific(found.value), f"{_scientific(found.low)} to {_scientific(found.high)}")


def _level(record: Record, snr: str) -> Cell:
    return Cell(_plain(float(record.row[snr])))


def _plain(value: Any) -> str:
    if value is None:
        return _NOTHING
    if not is_number(value):
        return printable(str(value))
    return _signed(f"{value:,.0f}" if isinstance(value, int) or 1e5 <= abs(value) < 1e12 else f"{value:z.5g}")


def _scientific(value: float, *, trim: bool = False) -> str:
    if value in (0, 1):
        return f"{value:.0f}"
    digits, exponent = f"{value:.2e}".split("e")
    return _signed(f"{digits.rstrip('0').rstrip('.') if trim else digits}e{int(exponent)}")


def _duration(seconds: float) -> str:
    rounded = float(f"{seconds:.3g}")
    unit, size = next(
        (pair for pair in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)) if rounded >= pair[1]), ("ns", 1e-9)
    )
    return f"{rounded / size:g} {unit}"


def _signed(number: str) -> str:
    return number.replace("-", "−")
