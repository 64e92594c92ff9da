"""A scenario's frames in the form in which captures are written."""

import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from detectors.base.errors import InputError
from detectors.base.machine import format_bytes
from detectors.base.options import match_name
from linksim.captures.sections import Received, Section
from linksim.link.frames import FrameSource
from linksim.link.points import Point, digest_of
from linksim.receiver.chain import Receiver
from linksim.scenario import Scenario


def choose_points(scenario: Scenario, number: int | None) -> list[Point]:
    """The point with this number, counting from 1, or all of them if they share a link."""
    points = list(scenario.points)
    if number is not None and 1 <= number <= len(points):
        return [points[number - 1]]
    if number is None and all((p.link, p.settings) == (points[0].link, points[0].settings) for p in points):
        return points
    choices = "; ".join(f"{k}: {point}" for k, point in enumerate(points[:20], 1))
    problem = "the scenario has several links" if number is None else f"there is no point {number}"
    raise InputError(
        f"{problem}; choose --point from 1 to {len(points)} ({choices}{'; …' if points[20:] else ''}), "
        "or narrow the sweep with an option such as --set link.tx=4"
    )


def choose_receiver(scenario: Scenario, label: str | None) -> Receiver:
    """That of the curve with this label, or the one that all curves share."""
    curves = {curve.label: curve.receiver for curve in scenario.curves}
    if label is not None:
        return curves[label if label in curves else match_name(label, curves, "curve")]
    distinct: dict[str, str] = {}
    for name, receiver in curves.items():
        distinct.setdefault(digest_of(receiver.identity()), name)
    if len(distinct) > 1:
        choices = ", ".join(f'"{name}"' for name in distinct.values())
        raise InputError(
            f"the curves have {len(distinct)} different receivers, whose detectors get different frames; "
            f"choose --curve from {choices}"
        )
    return scenario.curves[0].receiver


def section_of(point: Point, receiver: Receiver, seed: int, frames: int) -> Section:
    """The point's first frames as the receiver's detector gets them, made when they are asked for."""
    source = FrameSource(point, seed)

    def received(start: int, stop: int) -> Received:
        sent = source.frames(start, stop)
        signal = receiver.prepare(sent.signal)
        matrix = np.shape(signal.noise_var)[-2:] if np.ndim(signal.noise_var) > 1 else ()
        return Received(
            signal.y, signal.h, np.broadcast_to(signal.noise_var, (stop - start, *matrix)), sent.bits
        )

    def batches(most: int) -> Iterator[Received]:
        step = source.batch_frames(whole_grids=bool(receiver.stages))
        for start in range(0, frames, step):
            made = received(start, min(start + step, frames))
            yield from (made.part(first, first + most) for first in range(0, len(made.y), most))

    has_covariance = received(0, 1).noise_var.ndim > 1
    return Section(point.link, frames, source.detector_seed, point.snr_db, batches, has_covariance)


def check_disk_space(path: Path, sections: Sequence[Section]) -> None:
    link, frames = sections[0].link, sum(section.frames or 0 for section in sections)
    columns = link.tx + 1 + link.rx * sections[0].has_covariance
    size = frames * ((8 if link.is_real else 16) * link.rx * columns + 8 + link.spins)
    # Arrays wait in a temporary file until they are complete.
    needed = size if path.suffix.lower() == ".bin" else 2 * size
    if needed > (free := shutil.disk_usage(path.parent).free):
        raise InputError(
            f"{path}: writing {frames} frames needs {format_bytes(needed)}, but {format_bytes(free)} is "
            "free; lower --frames, choose one --point, or pipe the stream"
        )
