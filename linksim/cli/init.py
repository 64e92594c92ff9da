"""`linksim init`."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer


def init(
    path: Annotated[Path | None, typer.Argument(help="The file to write. Default: scenario.toml.")] = None,
    like: Annotated[str | None, typer.Option(metavar="NAME", help="Copy this shipped scenario.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
    matlab: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER", help="Instead, write the package for MATLAB and Octave to this folder."
        ),
    ] = None,
) -> None:
    """Write a commented scenario, or the MATLAB package."""
    from detectors.base.errors import InputError
    from detectors.base.options import match_name
    from linksim.scenario.source import shipped_scenarios

    if matlab is not None:
        if path or like:
            raise InputError("--matlab writes no scenario; give it only a folder")
        _write(_matlab_files(matlab), overwrite=force)
        folder = str(matlab.resolve()).replace("'", "''")
        typer.echo(f"Wrote {matlab / '+linksim'}. In MATLAB or Octave, try: addpath('{folder}'); linksim_ber")
        return
    shipped = shipped_scenarios()
    original = (
        shipped[match_name(like, shipped, "scenario")] if like else Path(__file__).with_name("template.toml")
    )
    path = path or Path("scenario")
    path = path if path.suffix else path.with_suffix(".toml")
    _write({path: original.read_bytes()}, overwrite=force)
    typer.echo(f"Wrote {path}. Edit it, then: linksim check {path} && linksim run {path}")


def _matlab_files(folder: Path) -> dict[Path, bytes]:
    shipped = Path(__file__).parents[1] / "matlab"
    files = {folder / file.relative_to(shipped): file.read_bytes() for file in sorted(shipped.rglob("*.m"))}
    return files | {folder / "+linksim" / "python.txt": f"{sys.executable}\n".encode()}


def _write(files: dict[Path, bytes], *, overwrite: bool) -> None:
    """All of them, or none if one is in the way."""
    from linksim.files.writing import new_file

    with ExitStack() as stack:
        for path, content in files.items():
            stack.enter_context(new_file(path, (path.suffix.lower(),), overwrite=overwrite)).write(content)
