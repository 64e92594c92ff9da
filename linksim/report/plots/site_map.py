"""A map of a ray-traced channel: buildings, the base station, and where its users were dropped."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from linksim.report.plots.options import FigureOptions
from linksim.report.plots.styled_figure import StyledFigure
from linksim.report.plots.typesetting import Typesetter, fonts_for, points
from linksim.report.records import grouped, printable, run_names, setting_text
from linksim.results.data import RunData

Layout = dict[str, Any]
_MAX_MAPS = 6
_WIDTH = 6.0
_STATION, _BLOCKED = "#d55e00", "#a50f15"
_ROOFS = LinearSegmentedColormap.from_list("roofs", ["0.86", "0.55"])
_SIGHTS = ((True, "o", "line of sight"), (False, "s", "no line of sight"))


def maps_of(runs: Sequence[RunData]) -> list[tuple[str, str, Layout]]:
    """The file's name, the caption and the layout of each different map."""
    found: list[tuple[str, Layout]] = []
    for name, run in zip(run_names(runs) if runs else [], runs, strict=True):
        # Settings such as the estimate's error leave the map as it is.
        alike = grouped(run.stored.layouts, lambda layout: repr({**layout, "settings": None}))
        for first, *others in alike.values():
            settings = [
                setting_text(column, value)
                for column, value in first.get("settings", {}).items()
                if column in run.swept_settings
                and all(one["settings"].get(column) == value for one in others)
            ]
            scene = printable(f"{name}: " * bool(name) + f"Users in {Path(first['scene']).stem}")
            found.append((", ".join([scene, *settings]), first))
    names = ["map"] if len(found) == 1 else [f"map-{number}" for number in range(1, len(found) + 1)]
    return [(name, *one) for name, one in zip(names, found, strict=True)][:_MAX_MAPS]


def map_figure(layout: Layout, title: str, options: FigureOptions) -> StyledFigure:
    with options.applied():
        rcParams["font.family"] = fonts = fonts_for(title)
        width = options.width or _WIDTH
        left, right, bottom, top = layout["extent"]
        shape = min(1.6, max(0.4, (top - bottom) / (right - left)))
        has_title = options.title is not False
        height = options.height or shape * (width - 1.55) + 1.1 + 0.3 * has_title
        figure = StyledFigure(figsize=(width, height), layout="compressed")
        figure.options = options
        axes = figure.add_subplot(xlabel="x (m)", ylabel="y (m)")
        axes.grid(False)
        if has_title:
            typesetter = Typesetter(fonts[0], maths=False)
            words, properties = typesetter.set(
                typesetter.wrapped(title, points("figure.titlesize"), width - 0.2, 2)
            )
            figure.suptitle(words, **properties)
        roofs = np.ma.masked_less_equal(np.array(layout["heights"]), 0)
        axes.imshow(roofs, cmap=_ROOFS, origin="lower", extent=layout["extent"], interpolation="none")
        samples = [*_draw_users(axes, layout), *_draw_site(axes, layout)]
        axes.set(xlim=(left, right), ylim=(bottom, top))
        columns = 3 if width > 5.5 else 2
        figure.legend(handles=samples, loc="outside lower center", ncols=columns, handlelength=1.4)
    return figure


def _draw_users(axes: Axes, layout: Layout) -> list[Line2D]:
    users, gains = np.reshape(layout["users"], (-1, 2)), np.array(layout["gain_db"])
    blocked = np.reshape(layout["blocked"], (-1, 2))
    size = 5.0 if len(users) + len(blocked) <= 300 else 3.2
    cross: dict[str, Any] = {"marker": "x", "markersize": 0.8 * size, "markeredgewidth": 0.8, "ls": ""}
    crosses = axes.plot(*blocked.T, color=_BLOCKED, label=f"blocked ({len(blocked)})", zorder=1.5, **cross)
    norm, samples = Normalize(gains.min(), gains.max()), []
    for in_sight, marker, name in _SIGHTS:
        chosen = np.array(layout["line_of_sight"]) == in_sight
        edge: dict[str, Any] = {"edgecolors": "black", "linewidths": 0.35}
        east, north = users[chosen].T
        dots = axes.scatter(east, north, size**2, gains[chosen], marker=marker, norm=norm, zorder=2, **edge)
        grey: dict[str, Any] = {"color": "0.6", "markeredgecolor": "black", "markeredgewidth": 0.35, "ls": ""}
        samples.append(Line2D([], [], marker=marker, label=f"{name} ({chosen.sum()})", **grey))
    axes.figure.colorbar(dots, ax=axes, label="Path gain (dB)", pad=0.02, aspect=30)
    return [*samples, *crosses]


def _draw_site(axes: Axes, layout: Layout) -> list[Any]:
    x, y, height = layout["base_station"]
    station: dict[str, Any] = {"color": _STATION, "markeredgecolor": "white", "markersize": 10, "zorder": 4}
    marker = axes.plot(x, y, "^", label=f"base station ({height:.3g} m)", **station)
    if (azimuth := layout.get("azimuth_deg")) is not None:
        tip = 26 * math.cos(math.radians(azimuth)), 26 * math.sin(math.radians(azimuth))
        arrow = {"arrowstyle": "<|-", "color": _STATION, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", (x, y), tip, textcoords="offset points", arrowprops=arrow, zorder=3)
    west, south, east, north = layout["area"]
    outline: dict[str, Any] = {"fill": False, "linestyle": "--", "linewidth": 0.7, "edgecolor": "0.2"}
    area = axes.add_patch(
        Rectangle((west, south), east - west, north - south, label="area of the drops", **outline)
    )
    return [*marker, area, Rectangle((0, 0), 1, 1, color="0.72", label="buildings")]
