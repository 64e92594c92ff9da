"""From records to a chart of one column against another: its panels, curves and points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from linksim.metrics import Estimate, metric_for
from linksim.metrics.statistics import FEW_ERRORS
from linksim.report.plots.line_styles import Factors, LineStyle, styles_for
from linksim.report.plots.panels import ANTENNAS, Fixed, is_chosen, joined_along, panels_of
from linksim.report.plots.regrouping import by_receiver, by_time
from linksim.report.quantities import DEVICE_TIME, is_rate
from linksim.report.records import Record, grouped, is_number, quoted, title_of, value_text
from linksim.results.runs import UNFINISHED

MAX_PANELS = 12
MAX_CURVES = 36
LEFT_OUT = f"Points with fewer than {FEW_ERRORS} independent errors are left out."


@dataclass(frozen=True, slots=True)
class Trace:
    """A curve in a panel."""

    label: str
    style: LineStyle
    points: tuple[tuple[float, Estimate], ...]
    level: Estimate | None = None
    """In place of points, for a detector that does not set the option on the x axis."""

    @property
    def estimates(self) -> list[Estimate]:
        return [self.level] if self.level else [found for _, found in self.points]


@dataclass(frozen=True, slots=True)
class Panel:
    title: str
    traces: tuple[Trace, ...]


@dataclass(frozen=True, slots=True)
class Chart:
    title: str
    subtitle: str
    """What all panels share. Their own titles give the rest."""
    x: str
    y: str
    panels: tuple[Panel, ...]
    legend: tuple[tuple[str, LineStyle], ...]
    footnote: str
    """Why the chart may not be the whole story. It is always shown."""
    key: str = ""
    """What the marks mean. It goes with the title, or else in a caption."""
    categories: tuple[str, ...] = ()
    """If x has names for values: those at 0, 1, 2, …. Points are then not joined."""
    factors: Mapping[str, Factors] = field(default_factory=dict)
    """Where detectors are crossed with receivers, the two that each curve stands for."""

    @property
    def traces(self) -> list[Trace]:
        return [trace for panel in self.panels for trace in panel.traces]

    @property
    def estimates(self) -> list[Estimate]:
        return [found for trace in self.traces for found in trace.estimates]


def chart_of(records: Sequence[Record], x: str, y: str, max_panels: int = MAX_PANELS) -> Chart:
    """`y` against `x`. Records that differ in anything else go to different curves or panels."""
    categories = _categories(records, x)
    records = _as_curves(joined_along(records, x), x, y, categories)
    curves = {label: members[0] for label, members in grouped(records, lambda one: one.label).items()}
    # Before curves without data are dropped, so that a curve looks the same in every chart.
    styles, factors = styles_for(curves, is_joined=not categories)
    is_option = is_chosen(records, x)

    by_panel = {
        fixed: _traces(members, x, y, styles, categories, is_option=is_option)
        for fixed, members in panels_of(records, x).items()
    }
    filled = [fixed for fixed, traces in by_panel.items() if any(trace.points for trace in traces)]
    chosen = {fixed: by_panel[fixed] for fixed in _spread(filled, max_panels)} or {next(iter(by_panel)): []}
    present = {trace.label for found in chosen.values() for trace in found}
    shown = _from_every_family({label: first for label, first in curves.items() if label in present})
    shared = [parts[0] for parts in zip(*chosen, strict=True) if len(set(parts)) == 1 and parts[0]]
    panels = tuple(
        Panel(
            ", ".join(part for part in fixed if part and part not in shared),
            tuple(trace for trace in found if trace.label in shown),
        )
        for fixed, found in chosen.items()
    )
    legend = tuple((label, styles[label]) for label in curves if label in shown)

    notes = []
    cuts = (("panels", len(chosen), len(filled)), ("curves", len(shown), len(present)))
    if cut := " and ".join(f"{kept} of {total} {kind}" for kind, kept, total in cuts if kept < total):
        notes.append(f"Showing {cut}; choose others with linksim plot --where.")
    if any(record.row.get("status") == UNFINISHED for record in records):
        notes.append("The run is not finished.")
    if x == DEVICE_TIME and (untimed := [one.label for one in records if one.estimate(y) and not one.row[x]]):
        notes.append(f"No device time is known for {quoted(untimed)}.")
    words = title_of(records), ", ".join(shared)
    chart = Chart(*words, x, y, panels, legend, " ".join(notes), "", categories, factors)
    return replace(chart, key=_key_to(chart))


def measured_only(chart: Chart) -> Chart:
    """Without the points of few errors or none, unless no others are there. Its key says so."""

    def kept(trace: Trace) -> Trace:
        points = tuple((x, found) for x, found in trace.points if found.is_measured)
        return replace(
            trace, points=points, level=trace.level if trace.level and trace.level.is_measured else None
        )

    panels = tuple(
        replace(panel, traces=tuple(trace for trace in map(kept, panel.traces) if trace.estimates))
        for panel in chart.panels
    )
    rest = replace(chart, panels=panels)
    if panels == chart.panels or not any(trace.points for trace in rest.traces):
        return chart
    drawn = {trace.label for trace in rest.traces}
    lost = quoted(label for label, _ in chart.legend if label not in drawn)
    left_out = f"Other {LEFT_OUT.lower()}" if any(one.is_estimated for one in rest.estimates) else LEFT_OUT
    key = f"{_key_to(rest)} {left_out}" + f" That is every point of {lost}." * bool(lost)
    return replace(rest, legend=tuple(entry for entry in chart.legend if entry[0] in drawn), key=key.strip())


def _categories(records: Sequence[Record], x: str) -> tuple[str, ...]:
    """An option of a curve that is a name here and a number there, such as "ideal" bits, stays a number."""
    settings = [record.settings[x] for record in records if x in record.settings]
    options = [record.row[x] for record in records if x in record.options and record.row[x] is not None]
    are_names = not all(map(is_number, settings)) or not any(map(is_number, settings + options))
    return tuple(dict.fromkeys(map(value_text, settings + options))) if are_names else ()


def _as_curves(records: Sequence[Record], x: str, y: str, categories: tuple[str, ...]) -> list[Record]:
    """Labelled so that the records of a curve share their label. It leaves out the option along x."""
    if x == DEVICE_TIME:
        return by_time(records, y)
    along = [
        record.without(x)
        if (x in record.swept or x in record.receiver)
        and _position(record, x, categories) is not None
        and not _is_tracked(record, x, y)
        else record
        for record in records
    ]
    metric = metric_for(y)
    return by_receiver(along, x, y) if metric and metric.of_receiver else along


def _traces(
    panel: Sequence[Record],
    x: str,
    y: str,
    styles: dict[str, LineStyle],
    categories: tuple[str, ...],
    *,
    is_option: bool,
) -> list[Trace]:
    traces = []
    for label, curve in grouped(panel, lambda record: record.label).items():
        points = [point for record in curve for point in _points(record, x, y, categories)]
        # Against a measured column, points stay in order of SNR.
        if is_option or x in ANTENNAS:
            points.sort(key=lambda point: point[0])
        is_level = is_option and not curve[0].is_reference and _position(curve[0], x, categories) is None
        level = curve[0].estimate(y) if is_level and not points and x != DEVICE_TIME else None
        if points or level:
            traces.append(Trace(label, styles[label], tuple(points), level))
    return traces


def _is_tracked(record: Record, x: str, y: str) -> bool:
    return (x, y) == ("shots", "ber") and bool(record.by_shots)


def _position(record: Record, x: str, categories: tuple[str, ...]) -> float | None:
    if categories:
        name = record.row.get(x)
        return (
            categories.index(value_text(name))
            if name is not None and value_text(name) in categories
            else None
        )
    if is_rate(x):
        # The marks for a bound and for few errors are upright, so these have no place along x.
        found = record.estimate(x)
        return found.value if found and found.is_measured else None
    position = record.row.get(x)
    return position if is_number(position) else None


def _points(record: Record, x: str, y: str, categories: tuple[str, ...]) -> list[tuple[float, Estimate]]:
    if _is_tracked(record, x, y):
        return list(record.by_shots.items())
    position, found = _position(record, x, categories), record.estimate(y)
    return [(position, found)] if found and position is not None else []


def _spread(panels: list[Fixed], limit: int) -> list[Fixed]:
    """At most `limit` of them, evenly spaced, with the first and the last."""
    if len(panels) <= limit:
        return panels
    return [panels[round(k * (len(panels) - 1) / (limit - 1))] for k in range(limit)]


def _from_every_family(curves: dict[str, Record]) -> set[str]:
    """At most MAX_CURVES labels, from each family in turn so that a large sweep does not push ML out."""
    families = grouped(curves, lambda label: (curves[label].run, curves[label].family))
    ranks = {label: rank for labels in families.values() for rank, label in enumerate(labels)}
    return set(sorted(curves, key=ranks.__getitem__)[:MAX_CURVES])


def _key_to(chart: Chart) -> str:
    estimates = chart.estimates
    has_intervals = any(found.low < found.high for found in estimates)
    remarks = {
        "Bars: 95% intervals.": any(found.is_measured and found.low < found.high for found in estimates),
        "Ringed points are estimated by sequential Monte Carlo, not counted.": any(
            found.is_estimated for found in estimates
        ),
        "No interval is known for this figure.": estimates and not has_intervals,
        "Arrows: no errors; the rate is below the mark, with 95% confidence.": any(
            found.is_bound for found in estimates
        ),
        f"Pale bands: fewer than {FEW_ERRORS} independent errors; the rate is somewhere in the band.": any(
            found.is_rough for found in estimates
        ),
        "Level lines: curves that do not set this option.": any(
            trace.level and trace.level.is_measured for trace in chart.traces
        ),
        "Circuits stand at their time on the device, and other detectors at their measured core time.": (
            chart.x == DEVICE_TIME
        ),
    }
    return " ".join(remark for remark, applies in remarks.items() if applies)
