"""From a chart to a figure: title, panels, legend and footnote, placed by Matplotlib's constrained layout."""

import math
from dataclasses import dataclass, replace

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import SubFigure

from linksim.report.plots import lines
from linksim.report.plots.charts import Chart, Panel
from linksim.report.plots.options import FigureOptions, Limits
from linksim.report.plots.scales import fine_grid, limit, set_x_scale, set_y_scale
from linksim.report.plots.styled_figure import StyledFigure
from linksim.report.plots.typesetting import Typesetter, fonts_for, points
from linksim.report.quantities import name_of, x_name_of
from linksim.report.records import printable

# In inches: a figure's own width for one, two and three columns of panels, and the narrowest column.
_WIDTHS = {1: 6.0, 2: 7.2, 3: 9.6}
_NARROWEST_COLUMN = 2.3
_EDGES = 0.16
# What the ticks and the label of the y axis take, and those of the x axis, in font sizes.
_BESIDE_AXES, _BELOW_AXES = 6.0, 3.6
_TITLE_LINES = 4


@dataclass(frozen=True, slots=True)
class Plan:
    """A chart's words, wrapped to fit, and the room for its panels."""

    chart: Chart
    typesetter: Typesetter
    width: float
    height: float
    columns: int
    panel_width: float
    title: str
    subtitle: str
    headings: list[str]
    x_label: str
    y_label: str
    legend: list[str]
    legend_columns: list[slice]
    footnote: str
    x_limits: Limits | None
    y_limits: Limits | None


def plan_of(chart: Chart, options: FigureOptions, *, for_tex: bool = False, has_legend: bool = True) -> Plan:
    """Call it while the options are applied. It chooses the fonts too."""
    chart = options.worded(lines.in_style_colours(chart))
    x_label = printable(options.x_label or x_name_of(chart.x, maths=options.maths))
    y_label = printable(options.y_label or name_of(chart.y, maths=options.maths))
    labels = [sample.label for sample in lines.legend_of(chart)] if has_legend else []
    headings = [panel.title for panel in chart.panels]
    fonts = fonts_for("".join([chart.title, chart.subtitle, x_label, y_label, *labels, *headings]))
    if not rcParams["text.usetex"]:
        rcParams["font.family"] = fonts
    typesetter = Typesetter(fonts[0], options.maths, for_tex or rcParams["text.usetex"])

    count, em = len(chart.panels), rcParams["font.size"] / 72
    room = 3 if options.width is None else max(1, int(options.width / _NARROWEST_COLUMN))
    columns = min(room, 2 if count == 4 else count)
    width = options.width or _WIDTHS[columns]
    panel_width = max(0.5, (width - _BESIDE_AXES * em) / columns - _EDGES)
    panel_height = (0.71 if columns == 1 else 0.83) * panel_width
    heights = []

    def fitted(text: str, setting: str, inches: float, max_lines: int | None = _TITLE_LINES) -> str:
        wrapped = typesetter.wrapped(text, points(setting), inches, max_lines)
        heights.append((1.25 * (wrapped.count("\n") + 1) + 0.4) * points(setting) / 72 if text else 0.0)
        return wrapped

    title = fitted(chart.title, "figure.titlesize", width - _EDGES)
    subtitle = fitted(chart.subtitle, "legend.fontsize", width - _EDGES)
    footnote = fitted(f"{chart.key} {chart.footnote}".strip(), "figure.labelsize", width - _EDGES, None)
    legend, legend_columns, legend_height = _fit_legend(labels, typesetter, width - _EDGES)
    around = sum(heights) + legend_height
    heights.clear()
    headings = [fitted(heading, "axes.titlesize", panel_width) for heading in headings]
    row = max(heights) + panel_height + _BELOW_AXES * em + 2 * rcParams["figure.constrained_layout.h_pad"]
    return Plan(
        chart=chart,
        typesetter=typesetter,
        width=width,
        height=options.height or around + math.ceil(count / columns) * row,
        columns=columns,
        panel_width=panel_width,
        title=title,
        subtitle=subtitle,
        headings=headings,
        x_label=fitted(x_label, "axes.labelsize", panel_width, 2),
        y_label=fitted(y_label, "axes.labelsize", panel_height + 2 * em, 2),
        legend=legend,
        legend_columns=legend_columns,
        footnote=footnote,
        x_limits=options.x_limits,
        y_limits=options.y_limits,
    )


def _fit_legend(
    labels: list[str], typesetter: Typesetter, inches: float
) -> tuple[list[str], list[slice], float]:
    """Its labels, columns and height. Labels are wrapped, never cut, as they may differ only at the end."""
    if not labels:
        return [], [], 0.0
    size = points("legend.fontsize")
    handle = (rcParams["legend.handlelength"] + rcParams["legend.handletextpad"]) * size / 72
    gap = rcParams["legend.columnspacing"] * size / 72
    labels = [typesetter.wrapped(label, size, inches - handle - gap) for label in labels]
    widths = [typesetter.width(label, size) + handle + gap for label in labels]
    for rows in range(1, len(labels) + 1):
        columns = math.ceil(len(labels) / rows)
        # Matplotlib fills the columns in turn, and makes the first ones the longer.
        short, longer = divmod(len(labels), columns)
        starts = [k * short + min(k, longer) for k in range(columns + 1)]
        spans = [slice(starts[k], starts[k + 1]) for k in range(columns)]
        if sum(max(widths[span]) for span in spans) <= inches:
            break
    spacing = rcParams["legend.labelspacing"]
    ems = max(sum(1.15 * label.count("\n") + 1.05 + spacing for label in labels[span]) for span in spans)
    return labels, spans, (ems + 1) * size / 72


def figure_of(chart: Chart, options: FigureOptions | None = None) -> StyledFigure:
    options = options or FigureOptions()
    with options.applied():
        return figure_from(plan_of(chart, options), options)


def panel_figure(chart: Chart, panel: Panel, options: FigureOptions) -> StyledFigure:
    """One panel with its axes' labels and nothing else, on the scales of the whole chart."""
    with options.applied():
        alone = replace(chart, panels=(replace(panel, title=""),), footnote="")
        plan = replace(plan_of(alone, options, has_legend=False), chart=chart)
        figure = StyledFigure(figsize=(plan.width, plan.height), layout="constrained")
        figure.options = options
        _draw_panel(figure.add_subplot(), plan, panel, "", is_first=True)
    return figure


def figure_from(plan: Plan, options: FigureOptions) -> StyledFigure:
    """Call it while the options are applied."""
    figure = StyledFigure(figsize=(plan.width, plan.height), layout="constrained")
    figure.options = options
    # A figure has one title and one foot, so the subtitle and the legend belong to a part of it.
    body = figure.add_subfigure(figure.add_gridspec()[0])
    faint = to_rgba(rcParams["text.color"], 0.7)
    for text, place, more in (
        (plan.title, figure.suptitle, {}),
        (plan.subtitle, body.suptitle, {"size": points("legend.fontsize")}),
        (plan.footnote, figure.supxlabel, {"color": faint}),
    ):
        if text:
            words, properties = plan.typesetter.set(text)
            place(words, **properties, **more)
    grid = body.add_gridspec(math.ceil(len(plan.headings) / plan.columns), plan.columns)
    for position, (panel, heading) in enumerate(zip(plan.chart.panels, plan.headings, strict=True)):
        axes = body.add_subplot(grid[position])
        _draw_panel(axes, plan, panel, heading, is_first=position % plan.columns == 0)
    if plan.legend:
        _add_legend(body, plan)
    return figure


def _draw_panel(axes: Axes, plan: Plan, panel: Panel, heading: str, *, is_first: bool) -> None:
    chart = plan.chart
    words, properties = plan.typesetter.set(heading)
    # A fixed height spares Matplotlib from measuring the axes again.
    axes.set_title(words, y=1, **properties)
    words, properties = plan.typesetter.set(plan.x_label)
    axes.set_xlabel(words, **properties)
    if is_first:
        words, properties = plan.typesetter.set(plan.y_label)
        axes.set_ylabel(words, **properties)
    else:
        axes.tick_params(labelleft=False)
    set_x_scale(axes, chart, plan.panel_width, plan.typesetter)
    set_y_scale(axes, chart)
    for axis, limits, name in ((axes.xaxis, plan.x_limits, "x"), (axes.yaxis, plan.y_limits, "y")):
        if limits:
            limit(axis, limits, name)
    if heights := fine_grid(axes):
        grid = {"colors": to_rgba(rcParams["grid.color"], 0.45), "linewidths": rcParams["grid.linewidth"]}
        axes.hlines(heights, 0, 1, transform=axes.get_yaxis_transform(), zorder=0, **grid).set_in_layout(
            False
        )
    for placed in lines.placed_traces(chart, panel, axes):
        lines.draw(axes, placed)
    if not chart.traces:
        axes.text(0.5, 0.5, "No results yet", transform=axes.transAxes, ha="center", backgroundcolor="white")


def _add_legend(body: SubFigure, plan: Plan) -> None:
    legend = body.legend(
        list(map(lines.sample_line, lines.legend_of(plan.chart))),
        # Some Matplotlib releases drop a label that begins with an underscore, so the text is set afterwards.
        ["label"] * len(plan.legend),
        loc="outside lower center",
        ncols=len(plan.legend_columns),
    )
    for text, label in zip(legend.get_texts(), plan.legend, strict=True):
        words, properties = plan.typesetter.set(label)
        text.set(text=words, **properties)
