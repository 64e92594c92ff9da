"""The report's figures. Each panel is an image of its own and all words around it are HTML, so they flow."""

import base64
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

from matplotlib.markers import MarkerStyle
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from linksim.report.plots.charts import Chart
from linksim.report.plots.layout import panel_figure
from linksim.report.plots.line_styles import LineStyle
from linksim.report.plots.lines import FAINT, Sample, legend_of
from linksim.report.plots.options import FigureOptions
from linksim.report.plots.site_map import map_figure, maps_of
from linksim.report.plots.styled_figure import StyledFigure, images_of
from linksim.report.quantities import BY_PASS, BY_RECEIVER, name_in_sentence, name_of
from linksim.results.data import RunData

# Legible when shrunk to a phone, and not coarse at half of a desktop's column.
_NARROW = FigureOptions(title=False, width=4.3)
_WIDE = FigureOptions(title=False, width=7.4, height=4.0)
_COMMANDS = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE3: "Q", Path.CURVE4: "C"}


def chart_figures(charts: dict[str, Chart]) -> list[dict[str, Any]]:
    """Charts of one panel stand in pairs. Where one is over, the first has a row to itself."""
    figures = []
    for is_single, group in groupby(charts.items(), lambda named: len(named[1].panels) == 1):
        row = list(group)
        for position, (name, chart) in enumerate(row):
            figures.append(_chart_figure(name, chart, is_single and position == 0 and len(row) % 2 == 1))
    return figures


def _chart_figure(name: str, chart: Chart, is_alone: bool) -> dict[str, Any]:
    how = {BY_PASS: " after each pass,", BY_RECEIVER: " with each receiver,"}.get(name, "")
    caption = f"{name_of(chart.y)}{how} against {name_in_sentence(chart.x)}"
    panels = [
        {
            "title": panel.title,
            "description": f"{caption}, for: " + "; ".join(trace.label for trace in panel.traces),
            "svg": _encoded(panel_figure(chart, panel, _NARROW)),
            "wide_svg": _encoded(panel_figure(chart, panel, _WIDE)) if is_alone else "",
        }
        for panel in chart.panels
    ]
    return {
        "caption": caption,
        "is_alone": is_alone,
        "subtitle": chart.subtitle,
        "panels": panels,
        "legend": [_sample(one, one.style) for one in legend_of(chart) if one.style],
        "note": f"{chart.key} {chart.footnote}".strip(),
    }


def map_figures(results: Sequence[RunData]) -> list[dict[str, Any]]:
    figures: list[dict[str, Any]] = []
    for _, caption, layout in (maps := maps_of(results)):
        served, blocked = len(layout["users"]), len(layout["blocked"])
        note = (
            f"{served} of {served + blocked} dropped users are within the base station's reach, and only "
            "they are simulated. Their colour is their path gain before power control. Darker buildings are "
            "taller, and an arrow shows where the array faces."
        )
        is_alone = not figures and len(maps) % 2 == 1
        panel = {
            "title": "",
            "description": caption,
            "svg": _encoded(map_figure(layout, caption, _NARROW)),
            "wide_svg": _encoded(map_figure(layout, caption, replace(_WIDE, height=None)))
            if is_alone
            else "",
        }
        figures.append(
            {
                "caption": caption,
                "is_alone": is_alone,
                "subtitle": "",
                "panels": [panel],
                "legend": [],
                "note": note,
            }
        )
    return figures


def _encoded(figure: StyledFigure) -> str:
    return base64.b64encode(images_of(figure, ["svg"])[0]).decode()


def _sample(sample: Sample, style: LineStyle) -> dict[str, Any]:
    """What the template needs to draw a legend's line and marker, in points."""
    marker = MarkerStyle(style.marker)
    to_points = marker.get_transform() + Affine2D().scale(style.marker_size, -style.marker_size)
    outline = "".join(
        _COMMANDS[code] + " ".join(f"{number:.2f}" for number in numbers) if code in _COMMANDS else "Z"
        for numbers, code in marker.get_path().iter_segments(to_points, simplify=False)
    )
    return {
        "label": sample.label,
        "colour": style.colour,
        "opacity": FAINT if sample.is_faint else 1,
        "has_line": sample.has_line,
        "dashes": " ".join(f"{1.3 * length:.1f}" for length in style.dashes) or "none",
        "marker": outline,
        "fill": style.colour if style.is_filled else "white",
        "edge": 0.5 if style.is_filled else 1,
    }
