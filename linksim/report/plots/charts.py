"""From records to a chart of one column against another: its panels, curves and points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from linksim.metrics import Estimate
from linksim.metrics.statistics import FEW_ERRORS
from linksim.report.plots.line_styles import LineStyle, styles_for
from linksim.report.plots.panels import ANTENNAS, Fixed, is_chosen, joined_along, panels_of
from linksim.report.quantities import is_rate
from linksim.report.records import Record, grouped, is_number, title_of, value_text
from linksim.results.runs import UNFINISHED

MAX_PANELS = 12
MAX_CURVES = 36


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

    @property
    def traces(self) -> list[Trace]:
        return [trace for panel in self.panels for trace in panel.traces]

    @property
    def estimates(self) -> list[Estimate]:
        return [found for trace in self.traces for found in trace.estimates]


def chart_of(records: Sequence[Record], x: str, y: str, max_panels: int = MAX_PANELS) -> Chart:
    """`y` against `x`. Records that differ in anything else go to different curves or panels."""
    records = joined_along(records, x)
    curves = grouped(records, lambda record: _label(record, x, y))
    # Before curves without data are dropped, so that a curve looks the same in every chart.
    styles = dict(zip(curves, styles_for([members[0] for members in curves.values()]), strict=True))
    categories = _categories(records, x)
    is_option = is_chosen(records, x)

    by_panel = {
        fixed: _traces(members, x, y, styles, categories, is_option=is_option)
        for fixed, members in panels_of(records, x).items()
    }
    filled = [fixed for fixed, traces in by_panel.items() if any(trace.points for trace in traces)]
    chosen = {fixed: by_panel[fixed] for fixed in _spread(filled, max_panels)} or {next(iter(by_panel)): []}
    present = {trace.label for found in chosen.values() for trace in found}
    shown = _from_every_family({label: members[0] for label, members in curves.items() if label in present})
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
    chart = Chart(title_of(records), ", ".join(shared), x, y, panels, legend, " ".join(notes), "", categories)
    return replace(chart, key=_key_to(chart))


def _categories(records: Sequence[Record], x: str) -> tuple[str, ...]:
    values = [record.settings[x] for record in records if x in record.settings]
    return () if all(map(is_number, values)) else tuple(dict.fromkeys(map(value_text, values)))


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
    for label, curve in grouped(panel, lambda record: _label(record, x, y)).items():
        points = [point for record in curve for point in _points(record, x, y, categories)]
        # Against a measured column, points stay in order of SNR.
        if is_option or x in ANTENNAS:
            points.sort(key=lambda point: point[0])
        is_level = is_option and not curve[0].is_reference and _position(curve[0], x, categories) is None
        level = curve[0].estimate(y) if is_level and not points else None
        if points or level:
            traces.append(Trace(label, styles[label], tuple(points), level))
    return traces


def _is_tracked(record: Record, x: str, y: str) -> bool:
    return (x, y) == ("shots", "ber") and bool(record.by_shots)


def _label(record: Record, x: str, y: str) -> str:
    """The curve's label, without the option that runs along the x axis."""
    is_along_x = x in record.swept and is_number(record.row[x]) and not _is_tracked(record, x, y)
    return record.label_without(x) if is_along_x else record.label


def _position(record: Record, x: str, categories: tuple[str, ...]) -> float | None:
    if categories:
        return categories.index(value_text(record.settings[x])) if x in record.settings else None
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
    }
    return " ".join(remark for remark, applies in remarks.items() if applies)
