"""`linksim report`."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    directories: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Folders that `linksim run` wrote.")
    ],
    out: Annotated[Path | None, typer.Option(help="The HTML file to write.")] = None,
) -> None:
    """Write the HTML report of finished or running folders, overlaying several."""
    from linksim.report import write_report
    from linksim.results import load_results

    path = out or directories[0] / "report.html"
    write_report([load_results(directory) for directory in directories], path)
    typer.echo(path)
