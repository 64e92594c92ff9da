"""Plots and the HTML report, made from stored results alone. Several runs are overlaid.

runs, and overlays/ from files → records → plots/ → page/
"""

import os
import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from detectors.base.errors import InputError
from linksim.files.writing import new_file
from linksim.report.overlays import CurveOrigin, opened, records_from
from linksim.report.page import page_of
from linksim.report.plots.custom import Conditions, conditions_of, custom_chart
from linksim.report.plots.layout import figure_of
from linksim.report.plots.options import FigureOptions, StyleSource, check_labels, figure_options
from linksim.report.plots.pgfplots import source_of
from linksim.report.plots.site_map import map_figure, maps_of
from linksim.report.plots.standard import standard_charts
from linksim.report.plots.styled_figure import StyledFigure, images_of
from linksim.results.data import RunData

__all__ = ["figure", "write_plot", "write_plots", "write_report"]

PLOT_SUFFIXES = (".png", ".svg", ".pdf", ".tex")


def figure(
    results: Sequence[CurveOrigin],
    x: str | None = None,
    y: str | None = None,
    *,
    where: Conditions = (),
    overlay: CurveOrigin | Sequence[CurveOrigin] = (),
    style: StyleSource | Sequence[StyleSource] | None = None,
    title: str | bool | None = None,
    maths: bool = False,
    size: float | Sequence[float] | None = None,
    labels: Mapping[str, str] | None = None,
    x_label: str | None = None,
    y_label: str | None = None,
    x_limits: Sequence[float] | None = None,
    y_limits: Sequence[float] | None = None,
    few_errors: bool | None = None,
) -> StyledFigure:
    """One plot as a Matplotlib figure, which a notebook displays.

    Args:
        results: The runs.
        x: A column of results.csv. Default: the main axis.
        y: Another. Default: the BER.
        where: What rows must meet, as {"tx": 16, "depth": [1, 4]} or as texts such as "tx=16".
        overlay: Further results, runs' folders, or files of error rates.
        style: "ieee", "ieee-wide", or a Matplotlib style: its name, its file or its settings. Of several,
            the later ones win.
        title: A text, or False for none. Default: the scenario's name, but none in a journal's style.
        maths: Whether $…$ in labels is a formula.
        size: The width, or the width and the height, in inches.
        labels: New labels for curves, by their present ones.
        x_label: In place of the column's name.
        y_label: Likewise.
        x_limits: The lowest and the highest value to show. Default: all points.
        y_limits: Likewise.
        few_errors: Whether to mark the points with few errors or none. Default: yes, but not in a journal's
            style, where they could pass for an error floor.

    The figure's `savefig` also takes a name that ends in .tex, for pgfplots source. Without a title, its
    `caption` says what the title and the key would have said.

    >>> import pathlib
    >>> _ = pathlib.Path("theory.csv").write_text("snr_db,ber\\n0,0.079\\n4,0.013\\n8,0.00019")
    >>> figure(["theory.csv"], style="ieee").get_figwidth().item()
    3.5
    """
    more = [overlay] if isinstance(overlay, RunData | str | os.PathLike) else list(overlay)
    options = figure_options(
        style, title, maths, size, labels, x_label, y_label, x_limits, y_limits, few_errors
    )
    _, chart = custom_chart(records_from([*results, *more]), x, y, conditions_of(where))
    check_labels(options, [chart])
    drawn = figure_of(chart, options)
    drawn.as_pgfplots = partial(source_of, chart, options)
    drawn.caption = options.caption(chart)
    return drawn


def write_plots(
    results: Sequence[CurveOrigin], directory: str | os.PathLike[str], look: FigureOptions | None = None
) -> list[Path]:
    """Write ber.png and ber.svg, and the other plots that suit what was swept. Returns their paths.

    >>> import pathlib
    >>> _ = pathlib.Path("theory.csv").write_text("snr_db,ber\\n0,0.079\\n4,0.013")
    >>> [path.name for path in write_plots(["theory.csv"], "plots")]
    ['ber.png', 'ber.svg']
    """
    directory = Path(directory)
    options, sources = look or FigureOptions(), [opened(source) for source in results]
    charts = standard_charts(records_from(sources))
    check_labels(options, list(charts.values()))
    paths = []
    for name, chart in charts.items():
        paths += _write(figure_of(chart, options), _png_and_svg(directory, name))
    for name, caption, layout in maps_of([source for source in sources if isinstance(source, RunData)]):
        paths += _write(map_figure(layout, caption, options), _png_and_svg(directory, name))
    return paths


def write_plot(
    results: Sequence[CurveOrigin],
    out: str | os.PathLike[str],
    x: str | None = None,
    y: str | None = None,
    where: Conditions = (),
) -> list[Path]:
    """Write one plot to a .png, .svg, .pdf or .tex file, or into a folder. Returns the paths.

    `x`, `y` and `where` are as in `figure`.

    >>> import pathlib
    >>> _ = pathlib.Path("theory.csv").write_text("snr_db,ber\\n0,0.079\\n4,0.013")
    >>> [path.name for path in write_plot(["theory.csv"], "theory.tex")]
    ['theory.tex']
    """
    return write_custom(results, os.fspath(out), x, y, conditions_of(where), FigureOptions())[0]


def write_custom(
    results: Sequence[CurveOrigin],
    typed: str,
    x: str | None,
    y: str | None,
    where: Sequence[str],
    options: FigureOptions,
) -> tuple[list[Path], str]:
    """Returns the paths, and what a caption should say because the figure has no title."""
    out, is_folder = Path(typed), names_folder(typed, PLOT_SUFFIXES)
    name, chart = custom_chart(records_from(results), x, y, where)
    check_labels(options, [chart])
    paths = _png_and_svg(out, name) if is_folder else [out]
    if paths[0].suffix.lower() == ".tex":
        source = source_of(chart, options)
        with new_file(out, PLOT_SUFFIXES, overwrite=True) as file:
            file.write(source.encode())
    else:
        _write(figure_of(chart, options), paths)
    return paths, options.caption(chart)


def names_folder(typed: str, suffixes: Sequence[str]) -> bool:
    """Whether a user's path means a folder. Otherwise it is a file with one of these endings."""
    path = Path(typed)
    if path.is_dir() or typed.endswith(("/", os.sep)):
        return True
    # A folder may be called snr-0.5.
    if not re.fullmatch(r"\.\d?[^\W\d]\w*", path.suffix):
        return True
    if path.suffix.lower() not in suffixes:
        raise InputError(
            f"{path}: that format is not offered; use one of {', '.join(suffixes)}, "
            f"or write {path}/ for a folder"
        )
    return False


def write_report(results: Sequence[RunData], path: str | os.PathLike[str]) -> None:
    """Write the report as one HTML file that works offline. Several runs are overlaid.

    >>> import linksim
    >>> link = {"link": {"tx": 2}, "channel": {"model": "rayleigh"}, "sweep": {"snr_db": [0, 6]}}
    >>> write_report([linksim.run(link | {"detector": ["mmse"]}, workers=1)], "report.html")
    """
    with new_file(Path(path), (".html", ".htm"), overwrite=True) as file:
        file.write(page_of(results).encode())


def _png_and_svg(directory: Path, name: str) -> list[Path]:
    return [directory / f"{name}.png", directory / f"{name}.svg"]


def _write(drawn: StyledFigure, paths: list[Path]) -> list[Path]:
    for path, image in zip(paths, images_of(drawn, [path.suffix.lower()[1:] for path in paths]), strict=True):
        with new_file(path, PLOT_SUFFIXES, overwrite=True) as file:
            file.write(image)
    return paths
