"""From a chart to the bytes of an image.

The layout is worked out here in inches, top to bottom: title, panels, legend, footnote. Matplotlib's own
layout engines would draw each figure several times over.
"""

import io
import math
import threading
import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import Transform

from linksim.report.charts import Chart, Point, Trace
from linksim.report.choice import MAX_CHARTS
from linksim.report.lettering import fonts_for, width, wrapped
from linksim.report.quantities import name_of
from linksim.report.scales import set_x_scale, set_y_scale
from linksim.report.styles import Style

_DPI = 200
# Font sizes in points.
_TITLE, _TEXT, _SMALL, _FOOTNOTE = 11.0, 9.5, 8.5, 7.5
# Lengths in inches.
_EDGE, _LEFT, _RIGHT, _GAP, _BELOW_AXES = 0.12, 0.85, 0.2, 0.22, 0.52
_PANEL_SIZES = {1: (4.95, 3.5), 2: (2.95, 2.45), 3: (2.7, 2.25)}
_LEGEND_HANDLE = 0.66
_TITLE_LINES = 4
_ARROW = Path([(0, -0.2), (0, -1), (-0.17, -0.72), (0, -1), (0.17, -0.72)], [1, 2, 1, 2, 2])
_SETTINGS = {
    "font.size": _TEXT,
    "text.parse_math": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "axes.linewidth": 0.7,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.84",
    "grid.linewidth": 0.5,
    "xtick.labelsize": _SMALL,
    "ytick.labelsize": _SMALL,
    "lines.linewidth": 1.3,
    # Text stays text, which a viewer can set in any script; a fixed salt gives the same ids each time.
    "svg.fonttype": "none",
    "svg.hashsalt": "linksim",
    "pdf.fonttype": 42,
}
_UNDATED: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
# Matplotlib's settings belong to the process. They are ours while this is held, and restored after.
_SETTINGS_LOCK = threading.Lock()


def render(chart: Chart, formats: Sequence[str]) -> list[bytes]:
    """The chart in each format: "png", "svg" or "pdf"."""
    images = _images_of(chart)
    if missing := [kind for kind in formats if kind not in images]:
        texts = [chart.title, chart.x, chart.y, *(label for label, _ in chart.legend)]
        with _SETTINGS_LOCK, matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
            # A letter that no installed font has becomes a box in a PNG, and stays itself in an SVG.
            warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
            matplotlib.rcParams["font.family"] = [*fonts_for("".join(texts)), "sans-serif"]
            figure = figure_of(chart)
            for kind in missing:
                buffer = io.BytesIO()
                figure.savefig(buffer, format=kind, dpi=_DPI, metadata=_UNDATED[kind])
                images[kind] = buffer.getvalue()
    return [images[kind] for kind in formats]


@lru_cache(maxsize=MAX_CHARTS)
def _images_of(chart: Chart) -> dict[str, bytes]:
    """What has been rendered of a chart, so that the report reuses the plots."""
    return {}


def _line_height(size: float) -> float:
    return 1.25 * size / 72


def _height(text: str, size: float) -> float:
    return (text.count("\n") + 1) * _line_height(size) if text else 0.0


def figure_of(chart: Chart) -> Figure:
    count = len(chart.panels)
    columns = 2 if count == 4 else min(count, 3)
    panel_width, panel_height = _PANEL_SIZES[columns]
    total_width = _LEFT + columns * (panel_width + _GAP) - _GAP + _RIGHT
    text_width = total_width - 2 * _EDGE

    title = _cut(wrapped(chart.title, _TITLE, text_width), _TITLE_LINES)
    subtitle = _cut(wrapped(chart.subtitle, _SMALL, text_width), _TITLE_LINES)
    headings = [_cut(wrapped(panel.title, _SMALL, panel_width), _TITLE_LINES) for panel in chart.panels]
    above_axes = max(_height(heading, _SMALL) for heading in headings) + 0.08
    row_height = above_axes + panel_height + _BELOW_AXES
    subtitle_top = _EDGE + _height(title, _TITLE) + 0.03
    panels_top = subtitle_top + _height(subtitle, _SMALL)
    legend_top = panels_top + math.ceil(count / columns) * row_height

    figure = Figure(figsize=(total_width, legend_top), dpi=_DPI)
    legend_height = _add_legend(figure, chart, text_width)
    footnote = wrapped(chart.footnote, _FOOTNOTE, text_width)
    total_height = legend_top + legend_height + _height(footnote, _FOOTNOTE) + _EDGE
    figure.set_figheight(total_height)
    for legend in figure.legends:
        legend.set_bbox_to_anchor((0.5, 1 - legend_top / total_height))
    figure.text(0.5, 1 - _EDGE / total_height, title, size=_TITLE, ha="center", va="top")
    figure.text(0.5, 1 - subtitle_top / total_height, subtitle, size=_SMALL, ha="center", va="top")
    figure.text(0.5, _EDGE / total_height, footnote, size=_FOOTNOTE, ha="center", va="bottom", color="0.3")

    for position, (panel, heading) in enumerate(zip(chart.panels, headings, strict=True)):
        row, column = divmod(position, columns)
        left = (_LEFT + column * (panel_width + _GAP)) / total_width
        bottom = 1 - (panels_top + (row + 1) * row_height - _BELOW_AXES) / total_height
        axes = figure.add_axes((left, bottom, panel_width / total_width, panel_height / total_height))
        # Fixed places spare Matplotlib from measuring every tick label.
        axes.set_title(heading, size=_SMALL, y=1, pad=4)
        axes.set_xlabel(_cut(wrapped(name_of(chart.x), _TEXT, panel_width), 1))
        axes.xaxis.set_label_coords(0.5, -0.25 / panel_height)
        axes.yaxis.set_label_coords(-0.62 / panel_width, 0.5)
        if column == 0:
            axes.set_ylabel(_cut(wrapped(name_of(chart.y), _TEXT, panel_height), 1))
        else:
            axes.tick_params(labelleft=False)
        set_x_scale(axes, chart, panel_width)
        set_y_scale(axes, chart)
        for trace in panel.traces:
            _draw(axes, trace)
        if not chart.traces:
            axes.text(
                0.5, 0.5, "No results yet", transform=axes.transAxes, ha="center", backgroundcolor="white"
            )
    return figure


def _cut(text: str, limit: int) -> str:
    lines = text.split("\n")
    return text if len(lines) <= limit else "\n".join(lines[:limit])[:-1] + "…"


def _add_legend(figure: Figure, chart: Chart, inches: float) -> float:
    """Returns its height. Long labels are wrapped, never cut, since they may differ only at the end."""
    if not chart.legend:
        return 0.0
    labels = [wrapped(label, _SMALL, inches - _LEGEND_HANDLE) for label, _ in chart.legend]
    fitting = max(1, int(inches / (max(width(label, _SMALL) for label in labels) + _LEGEND_HANDLE)))
    rows = math.ceil(len(labels) / fitting)
    legend = figure.legend(
        [Line2D([], [], **_look(style)) for _, style in chart.legend],
        # Some Matplotlib releases drop a label that begins with an underscore, so the text is set afterwards.
        ["label"] * len(labels),
        loc="upper center",
        ncols=math.ceil(len(labels) / rows),
        fontsize=_SMALL,
        frameon=False,
        handlelength=3.6,
        handletextpad=0.6,
        columnspacing=1.3,
        labelspacing=1.0 if "\n" in "".join(labels) else 0.5,
        borderaxespad=0,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
    return float(legend.get_window_extent().height) / _DPI + 0.05


def _look(style: Style) -> dict[str, Any]:
    return {
        "color": style.colour,
        "linestyle": (0, style.dashes) if style.dashes else "-",
        "marker": style.marker,
        "markersize": style.marker_size,
        "markerfacecolor": style.colour if style.is_filled else "white",
        "markeredgewidth": 0.5 if style.is_filled else 1.0,
    }


def _draw(axes: Axes, trace: Trace) -> None:
    if trace.level is None:
        _draw_points(axes, trace.points, trace.style, axes.transData)
        return
    across = axes.get_yaxis_transform()
    _draw_points(axes, [(0.015, trace.level), (0.985, trace.level)], trace.style, across)
    if trace.level.is_bound:
        look = {**_look(trace.style), "marker": "", "linewidth": 0.7}
        axes.add_line(Line2D([0.015, 0.985], [trace.level.high] * 2, transform=across, **look))


def _draw_points(axes: Axes, points: Sequence[Point], style: Style, transform: Transform) -> None:
    def line(places: list[tuple[float, float]], role: str, **look: Any) -> None:
        if places:
            axes.add_line(Line2D(*zip(*places, strict=True), transform=transform, label=role, **look))

    # A bar that reaches below a logarithmic axis, even to zero, just leaves it.
    floor = axes.get_ylim()[0] / 2 if axes.get_yscale() == "log" else -math.inf
    bars = [
        (x, end)
        for x, found in points
        if not found.is_bound and found.low < found.high
        for end in (max(found.low, floor), found.high, math.nan)
    ]
    bounds = [(x, found.high) for x, found in points if found.is_bound]
    thin = {"color": style.colour, "linewidth": 0.8, "markeredgewidth": 0.8, "zorder": 1.9}
    line(bars, "intervals", marker="_", markersize=4, **thin)
    line([(x, math.nan if found.is_bound else found.value) for x, found in points], "values", **_look(style))
    line(bounds, "arrows", marker=_ARROW, markersize=26, markerfacecolor="none", linestyle="", **thin)
    line(bounds, "bounds", **{**_look(style), "linestyle": ""})
