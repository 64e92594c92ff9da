"""`linksim merge`."""

from pathlib import Path
from typing import Annotated

import typer


def merge(
    folders: Annotated[
        list[Path], typer.Argument(help="Folders that `linksim run` wrote. They stay as they are.")
    ],
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where the joined results go.")],
) -> None:
    """Join shards or other runs into one folder of results.

    The folders must have the same seed and links, and may differ in their curves, SNRs and limits. Frames
    that several of them hold count once. Nothing is computed.
    """
    from linksim.cli.summary import show_results
    from linksim.execution import merge as merging

    show_results(merging.merge(folders, out))
    typer.echo(f"Wrote results.csv, ber.png and report.html to {out}")
