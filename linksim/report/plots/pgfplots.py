"""From a chart to pgfplots source. Limits, ticks and places are those of the Matplotlib figure."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from importlib.resources import files
from typing import Any

import jinja2
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from linksim.report.plots.charts import Chart, Panel
from linksim.report.plots.layout import Plan, figure_from, plan_of
from linksim.report.plots.line_styles import LineStyle
from linksim.report.plots.lines import (
    BAND_STRENGTH,
    BAND_WIDTH,
    FAINT,
    RING,
    PlacedPoint,
    PlacedTrace,
    legend_of,
    marker_scale,
    placed_traces,
)
from linksim.report.plots.options import FigureOptions
from linksim.report.plots.styled_figure import laid_out
from linksim.report.plots.tex import to_tex
from linksim.report.plots.typesetting import points

# For each of Matplotlib's markers, pgfplots' nearest, its turn, and its radius over Matplotlib's size.
_MARKERS = {
    "": ("none", 0, 0.0),
    "o": ("*", 0, 0.5),
    "s": ("square*", 0, 0.5),
    "^": ("triangle*", 0, 0.6),
    ">": ("triangle*", -90, 0.6),
    "<": ("triangle*", 90, 0.6),
    "D": ("square*", 45, 0.5),
    "X": ("x", 0, 0.6),
    "P": ("+", 0, 0.55),
    "*": ("star", 0, 0.45),
}


def source_of(chart: Chart, options: FigureOptions) -> str:
    # LaTeX sets the text later. Matplotlib only measures it, and leaves room for a wider font.
    settings = {"text.usetex": False, "figure.constrained_layout.w_pad": 0.08}
    options = replace(options, settings=options.settings | settings)
    with options.applied():
        plan = plan_of(chart, options, for_tex=True)
        figure = laid_out(figure_from(plan, options))
        (body,) = figure.subfigs
        styles = [*(style for _, style in plan.chart.legend), *(one.style for one in legend_of(plan.chart))]
        names = {style: f"curve{k}" for k, style in enumerate(filter(None, dict.fromkeys(styles)), 1)}

        def height_of(parts: list[Any]) -> float | None:
            return float(parts[0].get_window_extent().intervaly.mean()) / figure.dpi if parts else None

        return _template(plan).render(
            plan=plan,
            rc=rcParams,
            points=points,
            scale=marker_scale(),
            faint=FAINT,
            ring=RING * marker_scale() / 2,
            caption=options.caption(chart),
            band={"strength": BAND_STRENGTH, "width": BAND_WIDTH * marker_scale()},
            styles=list(map(_style, names)),
            subtitle_height=height_of(body.texts),
            panels=[
                {"heading": heading, **_panel(plan, axes, panel, names)}
                for axes, panel, heading in zip(figure.axes, plan.chart.panels, plan.headings, strict=True)
            ],
            legend=_legend(plan, names),
            legend_height=height_of(body.legends),
        )


def _template(plan: Plan) -> jinja2.Template:
    # Braces and % are LaTeX's.
    environment = jinja2.Environment(
        *("<%", "%>", "<<", ">>", "<#", "#>"),
        trim_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"tex": partial(_text, plan), "g": lambda number: f"{round(number, 3):g}"}
    # TeX's inch has 72.27 points, and 3.5 of those would overfill IEEE's column of 252 points.
    environment.filters["inches"] = lambda inches: f"{72 * inches:.2f}pt"
    return environment.from_string((files(__package__) / "figure.tex.j2").read_text(encoding="utf-8"))


def _text(plan: Plan, text: str) -> str:
    return r"\\".join(to_tex(line, maths=plan.typesetter.maths) for line in text.split("\n"))


def _style(style: LineStyle) -> dict[str, Any]:
    shape, turn, radius = _MARKERS[style.marker]
    is_strokes = not shape.endswith("*")
    return {
        "colour": style.colour[1:].upper(),
        "dashes": style.dashes,
        "mark": shape,
        "turn": turn,
        "radius": radius * style.marker_size * marker_scale(),
        "edge": marker_scale() * (1.2 if is_strokes else 0.5 if style.is_filled else 1.0),
        "is_filled": style.is_filled,
    }


def _panel(plan: Plan, axes: Axes, panel: Panel, names: dict[LineStyle, str]) -> dict[str, Any]:
    # pgfplots has no axis that is logarithmic but for a zero, so there x is a position and not the value.
    is_bent = axes.get_xscale() == "symlog"

    def across(x: float) -> float:
        return float(axes.xaxis.get_transform().transform([x])[0]) if is_bent else x

    floor = axes.get_ylim()[0] / 2 if axes.get_yscale() == "log" else -math.inf
    lines = []
    for placed in placed_traces(plan.chart, panel, axes):
        lines += [f"% {placed.trace.label}", *_curve(placed, names[placed.trace.style], across, floor)]
    return {
        "is_bent": is_bent,
        "box": axes.get_window_extent().transformed(axes.figure.dpi_scale_trans.inverted()),
        "scales": [*_scale(plan, axes.xaxis, "x", across), *_scale(plan, axes.yaxis, "y", float)],
        "lines": lines,
    }


def _scale(plan: Plan, axis: Axis, name: str, position: Callable[[float], float]) -> Iterator[str]:
    low, high = axis.get_view_interval()
    ticks = [float(tick) for tick in axis.get_majorticklocs()]
    labels = axis.get_major_formatter().format_ticks(ticks)
    inside = [(tick, label) for tick, label in zip(ticks, labels, strict=True) if low <= tick <= high]
    is_log = axis.get_scale() == "log"
    limits = f"{name}min={position(low):.8g}, {name}max={position(high):.8g}"
    yield f"{name}mode=log, {limits}" if is_log else limits
    if not inside:
        yield rf"{name}tick=\empty"
        return
    if name == "x" and plan.chart.categories:
        words = [_text(plan, category) for category in plan.chart.categories]
    elif axis.get_scale() == "linear":
        words = [_decimal(tick, high - low) for tick, _ in inside]
    else:
        words = [f"${label}$" if label.replace("/", "").isdigit() else _power(tick) for tick, label in inside]
    yield f"{name}tick={{{','.join(f'{position(tick):.10g}' for tick, _ in inside)}}}"
    yield f"{name}ticklabels={{{','.join(f'{{{word}}}' for word in words)}}}"


def _decimal(tick: float, span: float) -> str:
    # A locator's zero may be off by a rounding error.
    digits = "0" if abs(tick) < 1e-9 * span else f"{tick:.10g}"
    return _power(tick) if "e" in digits else f"${digits}$"


def _power(value: float) -> str:
    factor, exponent = f"{value:.6e}".split("e")
    factor = factor.rstrip("0").rstrip(".")
    return "$" + ("" if factor == "1" else rf"{factor}{{\times}}") + f"10^{{{int(exponent)}}}$"


def _curve(placed: PlacedTrace, name: str, across: Callable[[float], float], floor: float) -> Iterator[str]:
    def coordinates(point: PlacedPoint) -> str:
        found = point.found
        below, above = found.value - max(found.low, min(floor, found.value)), found.high - found.value
        bar = f" += (0,{above:.4g}) -= (0,{below:.6g})" if found.low < found.high else ""
        return f"  ({across(point.x):.10g},{found.value:.6g}){bar}"

    stretches: list[list[PlacedPoint]] = [[]]
    for point in placed.points:
        if not (point.found.is_measured and placed.is_joined):
            stretches.append([])
        if point.found.is_measured:
            stretches[-1].append(point)
    for stretch in filter(None, stretches):
        shift = f", xshift={stretch[0].shift:.1f}pt" if stretch[0].shift else ""
        bars = ", bars" if any(point.found.low < point.found.high for point in stretch) else ""
        yield "\n".join([rf"\addplot[{name}{shift}{bars}] coordinates {{", *map(coordinates, stretch), "};"])
    colour = name.replace("curve", "colour")
    for point in placed.measured:
        if point.found.is_estimated:
            place = f"([xshift={point.shift:.1f}pt]axis cs:{across(point.x):.10g},{point.found.value:.6g})"
            yield rf"\node[{colour}, estimated] at {place} {{}};"
    for point in placed.unsure:
        x, found = f"{across(point.x):.10g}", point.found
        top, low = (
            f"([xshift={point.shift:.1f}pt]axis cs:{x},{y:.6g})" for y in (found.high, max(found.low, floor))
        )
        if found.is_bound:
            yield rf"\draw[{colour}, bound] {top} -- ++(0pt,{-15 * marker_scale():.1f}pt);"
        else:
            yield rf"\draw[{colour}, interval] {top} -- {low};"
        yield rf"\draw[{name}, faint] plot coordinates {{{top}}};"


def _legend(plan: Plan, names: dict[LineStyle, str]) -> list[list[dict[str, Any]]]:
    """Its rows. It is filled column by column, as Matplotlib's is."""
    entries = [
        {
            "label": label,
            "sign": sample.sign,
            "style": sample.style and names[sample.style] + ", faint" * sample.is_faint,
            "has_line": sample.has_line,
        }
        for sample, label in zip(legend_of(plan.chart), plan.legend, strict=True)
    ]
    columns = [entries[span] for span in plan.legend_columns]
    rows = max(map(len, columns), default=0)
    return [[column[row] for column in columns if row < len(column)] for row in range(rows)]
