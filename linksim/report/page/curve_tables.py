"""The report's tables of single curves: times, circuits, diagnostics and counts."""

from collections.abc import Sequence

from detectors.facts import heading
from linksim.metrics import BER, BLER, FER, ErrorRate, Estimate, Metric, metric_for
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
from linksim.report.quantities import metrics_of, name_of
from linksim.report.records import Record, grouped, snr_column
from linksim.results.series import SeriesResult

_MAX_STATS = 20
_TIMED = {"detection": "detection", "simulation": "simulation", "jobs": "jobs and waiting"}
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
    return tables_of(caption, headings, [(str(record.link), record.label, values) for record, values in rows])


def _curves(records: Sequence[Record]) -> list[tuple[Record, list[SeriesResult]]]:
    """Each curve on each link: its first record, and the results of all its points."""
    curves = grouped(records, lambda record: (str(record.link), record.label)).values()
    return [(curve[0], [record.result for record in curve if record.result]) for curve in curves]


def time_tables(records: Sequence[Record]) -> list[Table]:
    rows = []
    for record, results in _curves(records):
        if counts := [result.counts for result in results if result.counts.frames]:
            each = [one.detector_seconds / one.frames for one in counts]
            mean = sum(one.detector_seconds for one in counts) / sum(one.frames for one in counts)
            texts = [*map(duration, (mean, min(each), max(each))), _TIMED[record.traits.timed]]
            rows.append((record, list(map(TableValue, texts))))
    return _table("", ["Mean", "Fastest point", "Slowest point", "Time of"], rows)


def device_tables(records: Sequence[Record]) -> list[Table]:
    snr, metrics = snr_column(records), metrics_of("time")
    rows = [
        (record, [_level(record, snr), *map(_seconds, found)])
        for record in records
        if any(found := [record.estimate(metric.name) for metric in metrics])
    ]
    return _table("On the device", [name_of(snr), *(metric.heading for metric in metrics)], rows)


def _seconds(found: Estimate | None) -> TableValue:
    if found is None:
        return TableValue(NOTHING)
    span = f"{duration(found.low)} to {duration(found.high)}" if found.low < found.high else ""
    return TableValue(duration(found.value), span)


def circuit_tables(records: Sequence[Record]) -> list[Table]:
    """What each detector says of itself on each link, such as its qubits and gates."""
    curves = [(record, results[0].about.facts) for record, results in _curves(records)]
    names = list(dict.fromkeys(name for _, facts in curves for name in facts))
    rows = [(one, [TableValue(plain(facts.get(name))) for name in names]) for one, facts in curves if facts]
    return _table("", list(map(heading, names)), rows)


def diagnostic_tables(records: Sequence[Record]) -> list[Table]:
    snr, tables = snr_column(records), []
    for caption, runs_circuits in (("QAOA", True), ("Other detectors", False)):
        chosen = [
            (record, record.result)
            for record in records
            if record.result and record.traits.runs_circuits == runs_circuits
        ]
        roles = {column: metric.role for _, result in chosen for column, metric in result.metrics.items()}
        columns = [column for role in ("cost", "diagnostic") for column in roles if roles[column] == role]
        columns = columns[:_MAX_STATS]
        rows = [
            (record, [_level(record, snr), *(TableValue(plain(record.row[column])) for column in columns)])
            for record, result in chosen
            if result.metrics.keys() & columns
        ]
        tables += _table(caption, [name_of(snr), *columns], rows)
    return tables


def count_tables(records: Sequence[Record]) -> list[Table]:
    """Before the decoder, and on a coded link also after it."""
    coded = [record for record in records if record.stored and record.stored.is_coded]
    if not coded:
        return _count_table("", records, FER)
    return _count_table("After the decoder", coded, BLER) + _count_table("Before the decoder", records, FER)


def _count_table(caption: str, records: Sequence[Record], unit: ErrorRate) -> list[Table]:
    """`unit` is the rate of wrong frames, or of wrong codewords."""
    columns = {unit.trials_column: unit.trials_name}
    for metric in metrics_of("link"):
        if metric.after_decoder != unit.after_decoder:
            continue
        if isinstance(metric, ErrorRate) and metric in (BER, unit):
            columns[metric.errors_column] = metric.errors_column.replace("_", " ")
        elif not _is_news(metric, records):
            continue
        if metric is BLER:
            passes = sorted({number for record in records for number in record.by_pass})
            columns |= {rate.name: rate.heading for rate in map(BLER.at_step, passes[:-1])}
        columns[metric.name] = metric.heading or metric.name
    snr, rows = snr_column(records), []
    for record in records:
        ending = TableValue(_ENDINGS.get(status := str(record.row["status"]), status))
        rows.append((record, [_level(record, snr), *(_count(record, column) for column in columns), ending]))
    return _table(caption, [name_of(snr), *map(heading, columns.values()), "Stopped by"], rows)


def _is_news(metric: Metric, records: Sequence[Record]) -> bool:
    known = (record.link for record in records if record.estimate(metric.name))
    return any(link and not metric.says_nothing_new(link.modulation) for link in known)


def _count(record: Record, column: str) -> TableValue:
    found, metric = record.estimate(column), metric_for(column)
    if found is None or metric is None:
        return TableValue(plain(found.value) if found else NOTHING)
    if metric.scale != "log":
        value, low, high = (signed(f"{figure:z.3f}") for figure in (found.value, found.low, found.high))
        return TableValue(value, f"{low} to {high}" if found.low < found.high else "")
    if found.is_bound:
        return TableValue(f"< {scientific(found.high)}", "no errors", is_weak=True)
    if found.is_rough:
        span = f"{scientific(found.low, 2)} to {scientific(found.high, 2)}"
        return TableValue(span, "few errors", is_weak=True)
    span = f"{scientific(found.low)} to {scientific(found.high)}" if found.low < found.high else ""
    return TableValue(scientific(found.value), span, remark="estimated" * found.is_estimated)


def _level(record: Record, snr: str) -> TableValue:
    return TableValue(plain(float(record.row[snr])))
