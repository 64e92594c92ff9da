"""`linksim plot`."""

from pathlib import Path
from typing import Annotated

import typer


def plot(
    directories: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Folders that `linksim run` wrote.")
    ],
    out: Annotated[Path | None, typer.Option(help="The folder for the plots.")] = None,
) -> None:
    """Draw the plots of finished or running folders, overlaying several."""
    from linksim.report import write_plots
    from linksim.results import load_results

    for path in write_plots([load_results(directory) for directory in directories], out or directories[0]):
        typer.echo(path)
