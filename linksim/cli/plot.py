"""`linksim plot`."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from detectors.base.errors import InputError
from linksim.cli.arguments import default_folder


def _option(name: str, metavar: str, description: str) -> Any:
    return typer.Option(name, metavar=metavar, help=description, show_default=False)


def plot(
    sources: Annotated[
        list[Path],
        typer.Argument(
            metavar="DIR_OR_FILE...",
            help="Folders that `linksim run` wrote, a results.csv, a CSV of SNR and BER, or AFF3CT's output.",
        ),
    ],
    out: Annotated[
        str | None,
        _option(
            "--out", "PATH", "A folder, or a .png, .svg, .pdf or .tex file. Default: DIR, or ./comparison."
        ),
    ] = None,
    x: Annotated[str | None, _option("--x", "COLUMN", "A column of results.csv. Default: the SNR.")] = None,
    y: Annotated[str | None, _option("--y", "COLUMN", "Another. Default: ber.")] = None,
    where: Annotated[
        list[str] | None, _option("--where", "COLUMN=VALUE", "Keep only such rows. May be repeated.")
    ] = None,
    style: Annotated[
        list[str] | None,
        _option(
            "--style", "STYLE", "ieee, ieee-wide, or a Matplotlib style's name or file. May be repeated."
        ),
    ] = None,
    size: Annotated[str | None, _option("--size", "INCHES", "The width, or both sides: 3.5x2.6.")] = None,
    title: Annotated[str | None, _option("--title", "TEXT", "In place of the scenario's name.")] = None,
    no_title: Annotated[bool, typer.Option("--no-title", help="Leave the title to a caption.")] = False,
    label: Annotated[
        list[str] | None, _option("--label", "OLD=NEW", "Rename a curve. May be repeated.")
    ] = None,
    x_label: Annotated[str | None, _option("--x-label", "TEXT", "In place of the column's name.")] = None,
    y_label: Annotated[str | None, _option("--y-label", "TEXT", "Likewise.")] = None,
    x_limits: Annotated[
        str | None, _option("--x-limits", "LOW:HIGH", "The range to show. Default: all points.")
    ] = None,
    y_limits: Annotated[str | None, _option("--y-limits", "LOW:HIGH", "Likewise, such as 1e-5:1.")] = None,
    few_errors: Annotated[
        bool | None,
        typer.Option(
            "--few-errors/--no-few-errors",
            help="Mark the points that have few errors or none. Default: yes, but not in a journal's style.",
            show_default=False,
        ),
    ] = None,
    maths: Annotated[
        bool, typer.Option("--maths", "--math", help="Set $...$ in labels as formulas.")
    ] = False,
) -> None:
    """Draw a run's plots again, overlay runs and outside curves, or make a figure for a paper."""
    from linksim.report import PLOT_SUFFIXES, names_folder, write_custom, write_plots
    from linksim.report.plots.charts import LEFT_OUT
    from linksim.report.plots.options import figure_options

    if no_title and title is not None:
        raise InputError("--title and --no-title contradict each other; keep one")
    limits = _ends(x_limits, "--x-limits"), _ends(y_limits, "--y-limits")
    options = figure_options(
        style,
        False if no_title else title,
        maths,
        _inches(size),
        label,
        x_label,
        y_label,
        *limits,
        few_errors,
    )
    target = f"{default_folder(sources)}/" if out is None else out
    # Limits and the labels of axes suit one plot, not all of a run's.
    chooses = where or any(one is not None for one in (x, y, x_label, y_label, *limits))
    if not chooses and names_folder(target, PLOT_SUFFIXES):
        paths = write_plots(sources, Path(target), options)
        caption = "" if options.few_errors else LEFT_OUT
    else:
        paths, caption = write_custom(sources, target, x, y, where or (), options)
    for path in paths:
        typer.echo(f"Wrote {path}")
    if caption:
        typer.echo(f"For the caption: {caption}")


def _ends(limits: str | None, flag: str) -> list[float] | None:
    try:
        return None if limits is None else [float(end) for end in limits.split(":")]
    except ValueError:
        raise InputError(f'{flag} "{limits}": write two numbers, like 0:20 or 1e-5:1') from None


def _inches(size: str | None) -> list[float] | None:
    try:
        return None if size is None else [float(side) for side in re.split("[x×]", size.lower())]
    except ValueError:
        raise InputError(f'--size "{size}": write inches, like 3.5 or 3.5x2.6') from None
