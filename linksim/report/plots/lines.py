"""A panel's lines, bars and arrows. Matplotlib draws them here, and pgfplots from the same places.

Only a measured point is on a curve. A point with no errors or few stands apart from it, and is marked at its
interval's upper end, never at the rate that happened to be counted. An estimated point has a ring.
"""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from matplotlib import rcParams, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import ScaledTranslation

from linksim.metrics import Estimate
from linksim.report.plots.charts import Chart, Panel, Trace
from linksim.report.plots.line_styles import LineStyle
from linksim.report.records import grouped

Sign = Literal["estimated", "bound", "interval"]
_SIGNS = {"estimated": "estimated", "bound": "no errors (bound)", "interval": "few errors (range)"}
_MOST_NAMED_IN_FULL = 8
# A level line's ends, as a share of the axis from either side.
_LEVEL_INSET = 0.04
# In points: how far apart marks at one x stand, and the most that all of them may take.
_STEP, _WIDEST = 5.0, 22.0
# Categories have room for more.
_CATEGORY_STEP = 8.0
# The strength of the marker on a point that is no measurement.
FAINT = 0.45
# The band of a point with few errors: its strength, and its width in points.
BAND_STRENGTH, BAND_WIDTH = 0.28, 4.0
# The diameter of the ring around an estimated point, in points.
RING = 10.5
SIGN_COLOUR = "#808080"
_MOVE, _LINE = Path.MOVETO, Path.LINETO
_ARROW = Path([(0, 0), (0, -1), (-0.17, -0.72), (0, -1), (0.17, -0.72)], [_MOVE, _LINE, _MOVE, _LINE, _LINE])
_SIGN_ARROW = Path([(0, 1), (0, -1), (-0.45, -0.3), (0, -1), (0.45, -0.3)], _ARROW.codes)


@dataclass(frozen=True, slots=True)
class PlacedPoint:
    x: float
    found: Estimate
    shift: float
    """Sideways, in points, so that one curve's mark does not hide another's."""


@dataclass(frozen=True, slots=True)
class PlacedTrace:
    trace: Trace
    points: tuple[PlacedPoint, ...]
    is_joined: bool

    @property
    def line(self) -> list[tuple[float, float]]:
        """With NaN wherever the line must break."""
        return [
            (point.x, point.found.value if point.found.is_measured else math.nan) for point in self.points
        ]

    @property
    def measured(self) -> list[PlacedPoint]:
        return [point for point in self.points if point.found.is_measured]

    @property
    def unsure(self) -> list[PlacedPoint]:
        return [point for point in self.points if not point.found.is_measured]


def placed_traces(chart: Chart, panel: Panel, axes: Axes) -> list[PlacedTrace]:
    """The axes must have their scales and limits."""
    scale = axes.xaxis.get_transform()
    left, right = scale.transform(axes.get_xlim())
    inset = _LEVEL_INSET * (right - left)
    ends = scale.inverted().transform([left + inset, right - inset]).tolist()

    def points(trace: Trace) -> list[tuple[float, Estimate]]:
        return [(x, trace.level) for x in ends] if trace.level else list(trace.points)

    def stands_apart(trace: Trace, found: Estimate) -> bool:
        return not found.is_measured or bool(chart.categories and not trace.level)

    crowds = Counter(x for trace in panel.traces for x, found in points(trace) if stands_apart(trace, found))
    placed: Counter[float] = Counter()

    def shift(x: float) -> float:
        step = _CATEGORY_STEP if chart.categories else _STEP
        step *= min(1.0, _WIDEST / _STEP / crowds[x])
        placed[x] += 1
        return step * (placed[x] - (crowds[x] + 1) / 2)

    return [
        PlacedTrace(
            trace,
            tuple(
                PlacedPoint(x, found, shift(x) if stands_apart(trace, found) else 0.0)
                for x, found in points(trace)
            ),
            is_joined=bool(trace.level) or not chart.categories,
        )
        for trace in panel.traces
    ]


@dataclass(frozen=True, slots=True)
class Sample:
    """An entry of the legend. Without a style it explains a sign."""

    label: str
    style: LineStyle | None = None
    has_line: bool = False
    is_faint: bool = False
    sign: Sign | None = None


def legend_of(chart: Chart) -> list[Sample]:
    """The curves, or if those are many their factors; then the signs that are in use."""
    samples = []
    for label, style in chart.legend:
        traces = [trace for trace in chart.traces if trace.label == label]
        is_measured = any(found.is_measured for trace in traces for found in trace.estimates)
        # A curve of bounds alone has no line, and points along an axis of names have none.
        is_joined = not chart.categories or any(trace.level for trace in traces)
        samples.append(Sample(label, style, is_measured and is_joined, not is_measured))
    if chart.factors and len(samples) > _MOST_NAMED_IN_FULL:
        pairs = [chart.factors[label] for label, _ in chart.legend]
        factors = dict.fromkeys(entry for side in zip(*pairs, strict=True) for entry in side if entry[0])
        samples = min(samples, [Sample(name, style, has_line=True) for name, style in factors], key=len)
    used: dict[Sign, bool] = {
        "estimated": any(found.is_estimated for found in chart.estimates),
        "bound": any(found.is_bound for found in chart.estimates),
        "interval": any(found.is_rough for found in chart.estimates),
    }
    return samples + [Sample(_SIGNS[sign], sign=sign) for sign, applies in used.items() if applies]


def in_style_colours(chart: Chart) -> Chart:
    """If the style has colours of its own, the curves take them in turn."""
    cycle = rcParams["axes.prop_cycle"]
    colours = cycle.by_key().get("color")
    if not colours or cycle == rcParamsDefault["axes.prop_cycle"]:
        return chart
    owners = {label: chart.factors[label][0][0] if chart.factors else label for label, _ in chart.legend}
    taken = dict(zip(dict.fromkeys(owners.values()), itertools.cycle(map(to_hex, colours))))
    styles = {label: replace(style, colour=taken[owners[label]]) for label, style in chart.legend}
    factors = {
        label: ((name, replace(style, colour=taken[name])), dashed)
        for label, ((name, style), dashed) in chart.factors.items()
        if label in styles
    }
    panels = tuple(
        replace(panel, traces=tuple(replace(trace, style=styles[trace.label]) for trace in panel.traces))
        for panel in chart.panels
    )
    return replace(chart, panels=panels, legend=tuple(styles.items()), factors=factors)


def marker_scale() -> float:
    return float(rcParams["lines.markersize"]) / 5


def _properties(style: LineStyle, *, is_joined: bool = True) -> dict[str, Any]:
    return {
        "color": style.colour,
        "linestyle": "" if not is_joined else (0, style.dashes) if style.dashes else "-",
        "marker": style.marker,
        "markersize": style.marker_size * marker_scale(),
        "markerfacecolor": style.colour if style.is_filled else rcParams["axes.facecolor"],
        "markeredgecolor": style.colour,
        "markeredgewidth": (0.5 if style.is_filled else 1.0) * marker_scale(),
    }


def _thin(colour: str) -> dict[str, Any]:
    width = 0.62 * rcParams["lines.linewidth"]
    return {
        "color": colour,
        "linewidth": width,
        "markeredgewidth": width,
        "markerfacecolor": "none",
        "zorder": 1.9,
    }


def sample_line(sample: Sample) -> Line2D:
    if sample.style:
        alpha = FAINT if sample.is_faint else 1
        return Line2D([], [], alpha=alpha, **_properties(sample.style, is_joined=sample.has_line))
    properties: dict[str, Any] = _thin(SIGN_COLOUR) | {
        "marker": _SIGN_ARROW if sample.sign == "bound" else "o"
    }
    if sample.sign == "interval":
        properties |= {"marker": "|", "markeredgewidth": BAND_WIDTH * marker_scale(), "alpha": FAINT}
    return Line2D([], [], markersize=9 * marker_scale(), ls="", **properties)


def draw(axes: Axes, placed: PlacedTrace) -> None:
    """The line of measured values has the curve's label, and each other line is labelled with its role."""
    style, scale = placed.trace.style, marker_scale()
    # A bar that reaches below a logarithmic axis, even to zero, just leaves it.
    floor = axes.get_ylim()[0] / 2 if axes.get_yscale() == "log" else -math.inf

    def line(places: Sequence[tuple[float, float]], shift: float, role: str, **properties: Any) -> None:
        if places:
            inches = axes.figure.dpi_scale_trans
            transform = axes.transData + ScaledTranslation(shift / 72, 0, inches) if shift else axes.transData
            drawn = Line2D(*zip(*places, strict=True), transform=transform, label=role, **properties)
            drawn.set_in_layout(False)
            axes.add_line(drawn)

    def bars(group: Sequence[PlacedPoint]) -> list[tuple[float, float]]:
        return [
            (point.x, end)
            for point in group
            if point.found.low < point.found.high and not point.found.is_bound
            for end in (point.found.high, max(point.found.low, floor), math.nan)
        ]

    thin, lone = _thin(style.colour), _properties(style, is_joined=False)
    label = placed.trace.label
    for shift, group in grouped(placed.measured, lambda point: point.shift).items():
        line(bars(group), shift, "_intervals", marker="_", markersize=4 * scale, linestyle="-", **thin)
        places = placed.line if placed.is_joined else [(point.x, point.found.value) for point in group]
        line(places, shift, label, **_properties(style, is_joined=placed.is_joined))
        estimated = [(point.x, point.found.value) for point in group if point.found.is_estimated]
        line(estimated, shift, "_rings", marker="o", markersize=RING * scale, linestyle="", **thin)
    for shift, group in grouped(placed.unsure, lambda point: point.shift).items():
        bounds = [(point.x, point.found.high) for point in group if point.found.is_bound]
        line(bounds, shift, "_arrows", marker=_ARROW, markersize=30 * scale, linestyle="", **thin)
        band = thin | {"linewidth": BAND_WIDTH * scale, "alpha": BAND_STRENGTH, "solid_capstyle": "butt"}
        line(bars(group), shift, "_ranges", marker="", linestyle="-", **band)
        line([(point.x, point.found.high) for point in group], shift, "_upper ends", alpha=FAINT, **lone)
