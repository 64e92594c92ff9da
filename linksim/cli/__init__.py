"""The `linksim` command. Its modules import the rest of the package only once a command runs."""

import logging
import os
import signal
import sys
import warnings
from typing import Annotated, NoReturn

import typer

from detectors.base.errors import DetectorError, InputError
from linksim.cli import angles
from linksim.cli.check import check
from linksim.cli.detect import detect
from linksim.cli.generate import generate
from linksim.cli.help import Command
from linksim.cli.init import init
from linksim.cli.inspect import inspect
from linksim.cli.listing import list_
from linksim.cli.merge import merge
from linksim.cli.plot import plot
from linksim.cli.report import report
from linksim.cli.run import run
from linksim.cli.solve import solve
from linksim.errors import OutputError

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command, summary in (
    (run, "Run a scenario, and write its tables, plots and report."),
    (check, "Check a scenario, and estimate its time and memory."),
    (merge, "Join the folders of shards or of several runs."),
    (list_, "Show the detectors, channels and scenarios, and their options."),
    (init, "Write a scenario to start from."),
    (inspect, "Show what a channel file or a capture holds."),
    (plot, "Draw plots again, overlay curves, or make a figure for a paper."),
    (report, "Write the HTML report of one run or several."),
    (detect, "Detect captured frames as they arrive."),
    (generate, "Write a scenario's frames to a file or a pipe."),
    (solve, "Solve a binary least-squares problem or a QUBO."),
):
    app.command(command.__name__.rstrip("_"), short_help=summary)(command)
app.add_typer(angles.app, name="angles")
for registered in (*app.registered_commands, *angles.app.registered_commands):
    registered.cls = Command


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"qaoa-linksim {version('qaoa-linksim')}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """BER curves for QAOA and classical MIMO detectors.

    Try: linksim run quickstart
    """


def _fail(error: Exception, status: int) -> NoReturn:
    if os.environ.get("LINKSIM_TRACEBACK"):
        raise error
    typer.echo(f"error: {error}", err=True)
    sys.exit(status)


def main() -> None:
    """Exits with 2 for a mistake in the input, 1 if a detector or the disk fails, and 130 if interrupted."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    # Such as the line that says that rays are being traced.
    logging.getLogger("linksim").addHandler(logging.StreamHandler())
    logging.getLogger("linksim").setLevel(logging.INFO)
    for stream in (sys.stdout, sys.stderr):
        # Messages hold Greek letters, which an old console's code page may lack.
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        app(prog_name="linksim")
    except InputError as error:
        _fail(error, 2)
    except (DetectorError, OutputError) as error:
        _fail(error, 1)
