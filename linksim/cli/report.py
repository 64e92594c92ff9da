"""`linksim report`."""

from pathlib import Path
from typing import Annotated

import typer

from linksim.cli.arguments import default_folder


def report(
    directories: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Folders that `linksim run` wrote, or is writing.")
    ],
    out: Annotated[
        str | None,
        typer.Option(
            metavar="PATH",
            help="An .html file, or a folder for report.html. Default: DIR, or ./comparison for several.",
        ),
    ] = None,
) -> None:
    """Write a run's HTML report again, or one that overlays several runs."""
    from linksim.report import names_folder, write_report
    from linksim.results.data import load_data

    results = [load_data(directory) for directory in directories]
    path = default_folder(directories) if out is None else Path(out)
    if out is None or names_folder(out, (".html", ".htm")):
        path /= "report.html"
    write_report(results, path)
    typer.echo(f"Wrote {path}")
