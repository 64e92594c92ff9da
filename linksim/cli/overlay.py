"""What `linksim plot` and `linksim report` share."""

from pathlib import Path
from typing import Annotated

import typer

Directories = Annotated[
    list[Path], typer.Argument(metavar="DIR...", help="Folders that `linksim run` wrote, or is writing.")
]


def default_folder(directories: list[Path]) -> Path:
    """An overlay goes to a folder of its own, so that it replaces no run's plots."""
    return directories[0] if len(directories) == 1 else Path("comparison")
