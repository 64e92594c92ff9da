"""The charts that every run gets, by the names of their files."""

import re
from collections.abc import Sequence
from dataclasses import replace

from detectors.base.errors import InputError
from detectors.base.options import shown
from linksim.metrics import BER, BLER, ErrorRate, error_rates
from linksim.report.plots.charts import MAX_PANELS, Chart, chart_of
from linksim.report.plots.regrouping import by_pass, in_panels_by_receiver
from linksim.report.quantities import (
    BY_PASS,
    BY_RECEIVER,
    DEVICE_TIME,
    SNR_COLUMNS,
    is_rate,
    metrics_of,
    name_in_sentence,
)
from linksim.report.records import Record, columns_of, grouped, is_number, snr_column

MAX_CHARTS = 24
# Every run ends by drawing these, and each panel costs time.
_PANELS_OF_LESSER_CHARTS = 6
_MOST_AMONG_RECEIVERS = 12
_MAX_NAME = 120


def standard_charts(records: Sequence[Record]) -> dict[str, Chart]:
    """COLUMN against the main axis, then COLUMN-vs-AXIS against each other thing that was swept."""
    main, *others = swept_axes(records)
    first = first_rate(records)
    check_outside_curves(records, main, None)
    columns = [*columns_of(records), *([BY_PASS] if any(record.by_pass for record in records) else [])]
    charts: dict[str, Chart] = {}
    for x, y in _standard_pairs(records, main, others):
        if y in columns and len(charts) < MAX_CHARTS:
            limit = MAX_PANELS if x == main and is_rate(y) else _PANELS_OF_LESSER_CHARTS
            if y == BY_PASS:
                chart = chart_of(by_pass(records), x, BLER.name, limit)
            else:
                chart = chart_of(records, x, y, limit)
            if (x, y) == (main, first) or (chart.traces if x in (main, DEVICE_TIME) else _has_a_curve(chart)):
                charts[y if x == main else file_name(f"{y}-vs-{x}")] = _naming_absent(chart, records)
            if (x, y) == (main, BER.name) and _is_crowded(chart, records):
                charts[BY_RECEIVER] = chart_of(in_panels_by_receiver(records), x, y, _PANELS_OF_LESSER_CHARTS)
    return charts


def _is_crowded(chart: Chart, records: Sequence[Record]) -> bool:
    """Whether its detectors are hard to compare, because each comes with several receivers."""
    is_along_receivers = any(chart.x in record.receiver for record in records)
    return bool(chart.factors) and len(chart.legend) > _MOST_AMONG_RECEIVERS and not is_along_receivers


def _standard_pairs(records: Sequence[Record], main: str, others: list[str]) -> list[tuple[str, str]]:
    has_costs = any(record.stored and record.stored.has_costs for record in records)
    figures = [metric.name for metric in metrics_of("cost") if has_costs]
    modulations = {record.link.modulation if record.link else "" for record in records}
    shown = [one for one in metrics_of("link") if not all(map(one.says_nothing_new, modulations))]
    rates = [one.name for one in shown if isinstance(one, ErrorRate)]
    of_bits = [rate.name for rate in error_rates() if rate.counts_bits]
    of_links = [one.name for one in shown if one.after_decoder or one.of_receiver]
    settings = {column for record in records for column in (*record.swept_settings, *record.receiver)}
    pairs = [(main, y) for y in (*rates, BY_PASS, *(one.name for one in shown))]
    pairs += [(x, y) for x in others for y in of_bits]
    pairs += [(x, y) for x in others if x in settings for y in of_links]
    if any(record.row.get(DEVICE_TIME) for record in records):
        pairs.append((DEVICE_TIME, BER.name))
    if any(record.by_shots for record in records):
        pairs.append(("shots", "ber"))
    if "noise_scale" in (main, *others):
        pairs.append(("noise_scale", "relative_cost_error"))
    pairs += [(x, y) for x in (main, *others) for y in figures]
    return list(dict.fromkeys(pairs))


def _has_a_curve(chart: Chart) -> bool:
    return any(len(trace.points) > 1 for trace in chart.traces)


def _naming_absent(chart: Chart, records: Sequence[Record]) -> Chart:
    """A rate's chart says which outside curves lack that rate."""
    if chart.x not in SNR_COLUMNS or not is_rate(chart.y):
        return chart
    drawn = dict(chart.legend)
    absent = dict.fromkeys(one.label for one in records if one.is_reference and one.label not in drawn)
    note = f"No {name_in_sentence(chart.y)} is known for {'; '.join(absent)}." if absent else ""
    return replace(chart, footnote=f"{chart.footnote} {note}".strip())


def first_rate(records: Sequence[Record]) -> str:
    """The BER, unless an outside curve has only another rate."""
    outside = grouped((one for one in records if one.is_reference), lambda one: one.label).values()
    ours = [record for record in records if not record.is_reference]
    sources = [columns_of(curve) for curve in (*outside, ours) if curve]
    return next((rate for rate in error_rates() if all(rate.name in known for known in sources)), BER).name


def check_outside_curves(records: Sequence[Record], x: str, y: str | None) -> None:
    """A curve that the user asked for must not be missing in silence."""
    for label, curve in grouped((one for one in records if one.is_reference), lambda one: one.label).items():
        columns = columns_of(curve)
        if x not in columns:
            unit = next(unit for unit in SNR_COLUMNS if unit in columns)
            why = ", and without its link that cannot be converted" if x in SNR_COLUMNS else ""
            raise InputError(
                f"{shown(label)} is known only against {unit}{why}; plot it with --x {unit}, "
                f"beside curves that have that column, or add a column {x} to its file"
            )
        if y is not None and y not in columns:
            rates = " and ".join(rate.name for rate in error_rates() if rate.name in columns)
            raise InputError(
                f"{shown(label)} has no {y}, only {rates}; choose that with --y, or leave it out"
            )


def swept_axes(records: Sequence[Record]) -> list[str]:
    """What was swept, the main axis first: the SNR, or at a single SNR whatever has the most values."""

    def count(column: str, among: Sequence[Record]) -> int:
        return len({record.row[column] for record in among if is_number(record.row.get(column))})

    snr = snr_column(records)
    ours = [record for record in records if not record.is_reference]
    antennas = max(("tx", "rx"), key=lambda column: count(column, ours))
    sizes = {antennas: count(antennas, ours)}
    for column in dict.fromkeys(column for record in ours for column in record.swept_settings):
        sizes[column] = len({str(one.settings[column]) for one in ours if column in one.settings})
    links = grouped(ours, lambda record: str(record.link)).values()
    sweeps_snr = len(ours) < len(records) or any(count(snr, group) > 1 for group in links)
    for column in dict.fromkeys(column for record in ours for column in record.options):
        having = [record for record in ours if column in record.swept]
        names = {record.receiver[column] for record in having if column in record.receiver and not sweeps_snr}
        sizes.setdefault(column, count(column, having) or len(names))
    swept = sorted((column for column in sizes if sizes[column] > 1), key=lambda column: -sizes[column])
    return [snr, *swept] if sweeps_snr or not swept else swept


def file_name(text: str) -> str:
    """A plug-in's option and a condition may hold any character."""
    return re.sub(r"[^A-Za-z0-9_.]+", "-", text).strip("-.")[:_MAX_NAME]
