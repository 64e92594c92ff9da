"""What `linksim inspect` says about a file that holds received frames."""

import shlex
import warnings
from itertools import islice

from detectors.base.errors import DetectorWarning, InputError
from linksim.captures.array_format import CaptureOptions, read_frames
from linksim.captures.residual import Residual
from linksim.captures.sections import frames_text, sound_frames
from linksim.files.lookup import find_variable
from linksim.files.variable import Variable


def describe_capture(file: str, variables: list[Variable]) -> list[str]:
    """How to run `linksim detect` on the file, or nothing if it has no y and h."""
    try:
        if not (find_variable(variables, "y") and find_variable(variables, "h")):
            return []
        has_noise = find_variable(variables, "noise_var") is not None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DetectorWarning)
            sections = read_frames(file, variables, CaptureOptions(noise_var=None if has_noise else 0.0))
        batches = sound_frames(file, sections[0].batches(sections[0].block_frames))
        first = list(islice(batches, 1))
    except InputError as error:
        return [f"It looks like a capture for linksim detect, but: {error}."]
    link, frames = sections[0].link, sum(section.frames or 0 for section in sections)
    lines = [
        f"It is also a capture of {frames_text(frames)} with tx = {link.tx}, rx = {link.rx} "
        f"and {link.constellation.name}.",
        *(f"{warning.message}." for warning in caught),
    ]
    command = f"linksim detect {shlex.quote(file)}"
    residual = Residual()
    for batch in first:
        residual.add(batch, link.constellation)
    if has_noise and sections[0].snr_db is None and (misfit := residual.misfit()):
        lines.append(f"{misfit[0].upper()}{misfit[1:]}.")
    if not has_noise:
        lines.append("It has no noise_var. Give E|w|² of one receive antenna.")
        if not residual.samples:
            return [*lines, f"  {command} --noise-var VALUE"]
        measured = residual.power / residual.samples
        lines[-1] += (
            f" With the true bits, {residual.samples} samples give {measured:.3g}, which is right only if "
            "the bits have the labels of 3GPP and the symbols unit energy."
        )
        command += f" --noise-var {measured:.3g}"
    return [*lines, f"  {command}"]
