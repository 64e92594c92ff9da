"""A scenario's frames in the form in which captures are written."""

import shutil
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from detectors.base.errors import InputError
from detectors.base.machine import format_bytes
from linksim.captures.sections import Received, Section
from linksim.link.frames import FrameSource
from linksim.link.points import Point
from linksim.scenario import Scenario


def choose_points(scenario: Scenario, number: int | None) -> list[Point]:
    """The point with this number, counting from 1, or all of them if they share a link."""
    points = list(scenario.points)
    if number is not None and 1 <= number <= len(points):
        return [points[number - 1]]
    if number is None and all((p.link, p.channel) == (points[0].link, points[0].channel) for p in points):
        return points
    choices = "; ".join(
        f"{k}: tx = {p.link.tx}, rx = {p.link.rx}, {p.link.constellation.name}, {p.snr_db:.4g} dB"
        for k, p in enumerate(points[:20], 1)
    )
    problem = "the scenario has several links" if number is None else f"there is no point {number}"
    raise InputError(
        f"{problem}; choose --point from 1 to {len(points)} ({choices}{'; …' if points[20:] else ''}), "
        "or narrow the sweep with an option such as --set link.tx=4"
    )


def sections_of(points: Sequence[Point], seed: int, frames: int) -> list[Section]:
    """The first `frames` frames of each point, made when they are asked for."""

    def batches(point: Point, most: int) -> Iterator[Received]:
        source = FrameSource(point, seed)
        for start in range(0, frames, most):
            made = source.frames(start, min(start + most, frames))
            yield Received(made.y, made.h, np.full(len(made.y), made.noise_var), made.bits)

    return [
        Section(p.link, frames, FrameSource(p, seed).detector_seed, p.snr_db, partial(batches, p))
        for p in points
    ]


def check_disk_space(path: Path, sections: Sequence[Section]) -> None:
    link, frames = sections[0].link, sum(section.frames or 0 for section in sections)
    size = frames * ((8 if link.is_real else 16) * link.rx * (link.tx + 1) + 8 + link.spins)
    # Arrays wait in a temporary file until they are complete.
    needed = size if path.suffix.lower() == ".bin" else 2 * size
    if needed > (free := shutil.disk_usage(path.parent).free):
        raise InputError(
            f"{path}: writing {frames} frames needs {format_bytes(needed)}, but {format_bytes(free)} is "
            "free; lower --frames, choose one --point, or pipe the stream"
        )
