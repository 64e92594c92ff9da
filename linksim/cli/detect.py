"""`linksim detect`."""

import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from linksim.cli.pipes import binary_output

if TYPE_CHECKING:
    from detectors.contract import Detection, Detector
    from linksim.captures.detection import Meter


def detect(
    capture: Annotated[
        Path | None,
        typer.Argument(
            help="A .npz, .mat, HDF5 or stream file. Default: a stream on standard input.",
        ),
    ] = None,
    detector: Annotated[
        str,
        typer.Option("--detector", "-d", metavar="TYPE", help="A type from `linksim list`, or module:Class."),
    ] = "mmse",
    options: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="An option of the detector. soft=true gives LLRs."),
    ] = None,
    modulation: Annotated[
        str | None, typer.Option(metavar="NAME", help="Such as qpsk, in place of the file's.")
    ] = None,
    noise_var: Annotated[
        float | None,
        typer.Option(metavar="POWER", help="E|w|² of one receive antenna, in place of the file's."),
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="For sampling detectors. Default: the capture's, or 0."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A .csv, .bin, .npz, .mat or .h5 file. Default: standard output."),
    ] = None,
    binary: Annotated[
        bool, typer.Option("--binary", help="Write bytes to standard output, not lines.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace --out if it exists.")] = False,
    variables: Annotated[
        list[str] | None,
        typer.Option(
            "--variable",
            metavar="KEY=NAME",
            help="The file's name for y, h, noise_var, bits or modulation: y=rx_signal, h=H_a,H_b.",
        ),
    ] = None,
    complex_axis: Annotated[
        str | None,
        typer.Option(
            metavar="first|last|none", help="The axis of y and h that holds real and imaginary parts."
        ),
    ] = None,
) -> None:
    """Detect frames from a file or a pipe.

    Answers leave as frames arrive. Errors, throughput and latency go to standard error.
    """
    import numpy as np

    from detectors.base.errors import DetectorError, InputError
    from detectors.base.options import match_name
    from linksim.captures import detection as streams
    from linksim.captures.array_format import CaptureOptions
    from linksim.captures.sections import FORMAT_VARIABLE, PLAIN_FORMAT, frames_text
    from linksim.files.writing import ARRAY_SUFFIXES, ArrayWriter, new_file

    path = None if capture == Path("-") else capture
    if path is None and sys.stdin.isatty():
        raise InputError("there are no frames to detect; name a capture, or pipe a stream in")
    if binary and out is not None:
        raise InputError("--binary is for standard output; with --out, the file's ending chooses the format")
    if path and out and out.exists() and path.exists() and out.samefile(path):
        raise InputError(f"--out would replace the capture {path}; choose another name")
    chosen = _create(detector, options or [])
    end = complex_axis and match_name(complex_axis, ("first", "last", "none"), "--complex-axis")
    stated = CaptureOptions(modulation, noise_var, _own_names(variables or []), end)
    frames, failure = 0, None

    def report(meter: "Meter") -> None:
        nonlocal frames
        frames += meter.frames
        typer.echo(meter.summary(), err=True)

    with ExitStack() as stack:
        source, sections = stack.enter_context(streams.open_capture(path, stated))
        suffixes = (".csv", ".bin", *ARRAY_SUFFIXES)
        file = stack.enter_context(new_file(out, suffixes, overwrite=force) if out else binary_output())
        suffix = out.suffix.lower() if out else ".bin" if binary else ".csv"
        writer = ArrayWriter(file, out, stack) if out and suffix in ARRAY_SUFFIXES else None
        write = partial(streams.write_binary if suffix == ".bin" else streams.write_text, file)

        def emit(found: "Detection") -> None:
            return writer.append({"bits": found.bits, "llr": found.llr}) if writer else write(found)

        try:
            streams.detect_sections(source, sections, chosen, seed, emit, report)
        except (InputError, DetectorError, KeyboardInterrupt) as error:
            if not frames:
                raise
            failure = error  # The answers so far are good, and a live stream cannot be had again.
        kind = f" ({writer.finish({FORMAT_VARIABLE: np.array(PLAIN_FORMAT)})})" if writer else ""
    if out:
        typer.echo(f"Wrote {'the first ' if failure else ''}{frames_text(frames)} to {out}{kind}", err=True)
    if failure:
        raise failure


def _own_names(settings: list[str]) -> dict[str, str]:
    from detectors.base.errors import InputError
    from detectors.base.options import match_name
    from linksim.captures.array_format import QUANTITIES

    names = {}
    for setting in settings:
        key, _, name = setting.partition("=")
        if not name.strip() or (key := match_name(key, QUANTITIES, "quantity")) in names:
            raise InputError(f"--variable {setting}: give each quantity once, as in --variable y=rx_signal")
        names[key] = name.strip()
    return names


def _create(name: str, settings: list[str]) -> "Detector":
    from detectors.base.errors import InputError
    from detectors.registry import create
    from linksim.scenario.source import read_setting

    options = dict(map(read_setting, settings))
    if len(options) < len(settings):
        raise InputError("--set: give each option once, as KEY=VALUE")
    try:
        return create(name, **options)
    except InputError as error:
        raise InputError(f"--detector {name}: {error}") from None
