"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ScenarioArgument = Annotated[
    str, typer.Argument(help="A TOML file, or a name from `linksim list scenarios`.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key: stop.max_frames=1e5, detector.2.shots=64."
    ),
]
Workers = Annotated[
    int | None, typer.Option(min=1, max=1024, metavar="N", help="Cores to use here. Default: all.")
]


def default_folder(sources: list[Path]) -> Path:
    """An overlay or a file goes to a folder of its own, so that it replaces no run's plots."""
    return sources[0] if len(sources) == 1 and not sources[0].is_file() else Path("comparison")
