"""The report's tables of single curves: times, circuits, diagnostics and counts."""

from collections.abc import Sequence

from linksim.report.page.tables import (
    NOTHING,
    Table,
    TableValue,
    duration,
    plain,
    scientific,
    signed,
    tables_of,
)
from linksim.report.quantities import LINK_FIGURES, METRICS, estimate, is_rate, name_of
from linksim.report.records import Record, grouped, passes_of, snr_column

_MAX_STATS = 20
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
    "bit_errors": "enough errors",
    "max_frames": "frame limit",
    "relative_width": "narrow enough",
    "max_seconds": "time limit",
    "budget": "device budget",
    "skipped": "target BER passed",
    "unfinished": "not finished",
}


def _table(caption: str, headings: list[str], rows: Sequence[tuple[Record, list[TableValue]]]) -> list[Table]:
    return tables_of(caption, headings, [(record.link, record.label, values) for record, values in rows])


def _curves(records: Sequence[Record]) -> list[list[Record]]:
    """Each curve on each link, with the points that have been run."""
    done = (record for record in records if record.counts.frames)
    return list(grouped(done, lambda record: (record.link, record.label)).values())


def _frames(curve: Sequence[Record]) -> int:
    return sum(record.counts.frames for record in curve)


def time_tables(records: Sequence[Record]) -> list[Table]:
    rows = []
    for curve in _curves(records):
        each = [record.row["seconds_per_frame"] for record in curve]
        mean = sum(record.counts.detector_seconds for record in curve) / _frames(curve)
        rows.append(
            (
                curve[0],
                [
                    *(TableValue(duration(time)) for time in (mean, min(each), max(each))),
                    TableValue(_timed(curve[0])),
                ],
            )
        )
    return _table("", ["Mean", "Fastest point", "Slowest point", "Time of"], rows)


def _timed(record: Record) -> str:
    if record.row["type"] != "qaoa" or record.row.get("inner") not in (None, "qaoa"):
        return "detection"
    return "jobs and waiting" if record.row.get("backend") == "ibm" else "simulation"


def circuit_tables(records: Sequence[Record]) -> list[Table]:
    """What each detector says of itself on each link, such as its qubits and gates."""
    described = (record for record in records if record.about["facts"])
    curves = [group[0] for group in grouped(described, lambda record: (record.link, record.label)).values()]
    facts = [record.about["facts"] for record in curves]
    names = list(dict.fromkeys(name for known in facts for name in known))
    rows = [
        (record, [TableValue(plain(known.get(name))) for name in names])
        for record, known in zip(curves, facts, strict=True)
    ]
    return _table("", [name[:1].upper() + name[1:] for name in names], rows)


def diagnostic_tables(records: Sequence[Record]) -> list[Table]:
    snr, tables = snr_column(records), []
    for caption, is_qaoa in (("QAOA", True), ("Other detectors", False)):
        chosen = [
            record for record in records if record.counts.stats and (record.row["type"] == "qaoa") == is_qaoa
        ]
        stats = [
            f"stat_{name}" if f"stat_{name}" in record.row else name
            for record in chosen
            for name in record.counts.stats
            if name not in (*_WORKING_STATS, *LINK_FIGURES)
        ]
        derived = [name for name in METRICS if any(record.row.get(name) is not None for record in chosen)]
        columns = list(dict.fromkeys([*derived, *stats]))[:_MAX_STATS]
        rows = [
            (
                record,
                [_level(record, snr), *(TableValue(plain(record.row.get(column))) for column in columns)],
            )
            for record in chosen
        ]
        tables += _table(caption, [name_of(snr), *columns], rows if columns else [])
    return tables


def count_tables(records: Sequence[Record]) -> list[Table]:
    """Before the decoder, and on a coded link also after it."""
    uncoded = {"frames": "Frames", "bit_errors": "Bit errors", "ber": "BER"}
    if any(record.row["modulation"] != "bpsk" and record.row.get("ser") is not None for record in records):
        uncoded["ser"] = "SER"
    uncoded |= {"frame_errors": "Frame errors", "fer": "FER"}
    if any(record.row.get("mutual_information") is not None for record in records):
        uncoded["mutual_information"] = "Mutual information"
    with_code = [record for record in records if "code" in record.scenario]
    if not with_code:
        return _count_table("", records, uncoded)
    passes = sorted({number for record in with_code for number in passes_of(record)})
    coded = {"blocks": "Codewords", "coded_ber": "Coded BER", "block_errors": "Block errors"}
    coded |= {f"bler_pass_{number}": f"BLER, pass {number}" for number in passes[:-1]}
    coded |= {"bler": "BLER", "throughput": "Throughput"}
    return _count_table("After the decoder", with_code, coded) + _count_table(
        "Before the decoder", records, uncoded
    )


def _count_table(caption: str, records: Sequence[Record], columns: dict[str, str]) -> list[Table]:
    snr, rows = snr_column(records), []
    for record in records:
        ending = TableValue(_ENDINGS.get(status := str(record.row["status"]), status))
        rows.append((record, [_level(record, snr), *(_count(record, column) for column in columns), ending]))
    return _table(caption, [name_of(snr), *columns.values(), "Stopped by"], rows)


def _count(record: Record, column: str) -> TableValue:
    found = estimate(record, column)
    if found is None:
        return TableValue(NOTHING)
    if column in LINK_FIGURES:
        value, low, high = (signed(f"{figure:z.3f}") for figure in (found.value, found.low, found.high))
        return TableValue(value, f"{low} to {high}" if found.low < found.high else "")
    if not is_rate(column):
        return TableValue(plain(found.value))
    if found.is_bound:
        return TableValue(f"< {scientific(found.high)}", "no errors", is_weak=True)
    if found.is_rough:
        return TableValue(
            f"{scientific(found.low, 2)} to {scientific(found.high, 2)}", "few errors", is_weak=True
        )
    return TableValue(scientific(found.value), f"{scientific(found.low)} to {scientific(found.high)}")


def _level(record: Record, snr: str) -> TableValue:
    return TableValue(plain(float(record.row[snr])))
