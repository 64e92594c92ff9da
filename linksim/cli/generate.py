"""`linksim generate`."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from linksim.cli.arguments import Overrides, ScenarioArgument
from linksim.cli.pipes import binary_output


def generate(
    scenario: ScenarioArgument,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A .npz, .mat, .h5 or .bin (stream) file. Default: a stream on standard output.",
        ),
    ] = None,
    point: Annotated[
        int | None,
        typer.Option(metavar="N", help="Only this point of the sweep, counting from 1. Default: all."),
    ] = None,
    frames: Annotated[
        int | None,
        typer.Option(min=1, max=10**15, metavar="N", help="Frames of each point. Default: stop.max_frames."),
    ] = None,
    overrides: Overrides = None,
    force: Annotated[bool, typer.Option("--force", help="Replace --out if it exists.")] = False,
    curve: Annotated[
        str | None, typer.Option(metavar="LABEL", help="Whose receiver to use, if the curves have several.")
    ] = None,
) -> None:
    """Write a scenario's frames to a file or a pipe.

    They are those that `linksim run` would detect, for `linksim detect`, MATLAB or hardware.
    """
    from detectors.base.errors import InputError
    from linksim.captures.array_format import write_frames
    from linksim.captures.generation import check_disk_space, choose_points, choose_receiver, section_of
    from linksim.captures.sections import frames_text
    from linksim.captures.stream_format import write_stream
    from linksim.files.writing import ARRAY_SUFFIXES, ArrayWriter, new_file
    from linksim.scenario import load_scenario

    loaded = load_scenario(scenario, overrides or ())
    if out is None and sys.stdout.isatty():
        raise InputError("the stream is binary; pipe it into a program, or name a file with --out")
    points, count = choose_points(loaded, point), frames or loaded.stop.max_frames
    receiver = choose_receiver(loaded, curve)
    sections = [section_of(each, receiver, loaded.seed, count) for each in points]
    first = points[0]
    for note in first.channel.notes(first.link.tx, first.link.rx, -(-count // first.frames_per_draw)):
        typer.echo(f"note: {note}", err=True)
    if out is None:
        with binary_output() as stream:
            write_stream(stream, sections)
        return
    with new_file(out, (*ARRAY_SUFFIXES, ".bin"), overwrite=force) as file, ExitStack() as stack:
        check_disk_space(out, sections)
        if out.suffix.lower() == ".bin":
            write_stream(file, sections)
            kind = "stream"
        else:
            kind = write_frames(ArrayWriter(file, out, stack), sections)
    levels = ", ".join(f"{chosen.snr_db:.4g}" for chosen in points)
    typer.echo(f"Wrote {frames_text(count)} at each SNR of {levels} dB to {out} ({kind})", err=True)
