"""Frames that come from outside a run, whichever format carried them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from detectors.base.arrays import Array
from detectors.base.errors import InputError
from detectors.batch import MAX_ANTENNAS, LinkShape

FORMAT = 1
FORMAT_VARIABLE = "linksim_format"
BLOCK_BYTES = 2 << 20


class Received(NamedTuple):
    """Consecutive frames."""

    y: Array  # [frames, rx]
    h: Array  # [frames, rx, tx]
    noise_var: Array  # [frames]
    bits: Array | None  # [frames, tx · bits per symbol], if the true ones are known

    def part(self, start: int, stop: int) -> "Received":
        span = slice(start, stop)
        bits = None if self.bits is None else self.bits[span]
        return Received(self.y[span], self.h[span], self.noise_var[span], bits)


@dataclass(frozen=True)
class Section:
    """The frames of one point: one link, and one seed for the detector."""

    link: LinkShape
    frames: int | None
    """None for a stream that goes on until it ends."""
    detector_seed: int
    snr_db: float | None
    batches: Callable[[int], Iterator[Received]]
    """Gives the frames, at most the given number at once. Use it up before taking the next section."""


def frames_per_block(link: LinkShape) -> int:
    """How many frames to hold at once."""
    return max(1, BLOCK_BYTES // (16 * (link.rx + 1) * (link.tx + 1)))


def check_format(source: str, version: float) -> None:
    if version > FORMAT:
        raise InputError(
            f"{source} has frame format {version:g}, but this release reads up to {FORMAT}; "
            "upgrade qaoa-linksim"
        )
    if version != FORMAT:
        raise InputError(f"{source} has frame format {version:g}, which does not exist; write {FORMAT}")


def check_antennas(source: str, tx: int, rx: int) -> None:
    if not (1 <= tx <= MAX_ANTENNAS and 1 <= rx <= MAX_ANTENNAS):
        raise InputError(f"{source} has rx = {rx} and tx = {tx}; each must be from 1 to {MAX_ANTENNAS}")


def until_bad_frame(source: str, batches: Iterator[Received]) -> Iterator[Received]:
    """The frames before the first that cannot be detected, then an `InputError` that names it."""
    position = 0
    for batch in batches:
        rules = {
            "y must be finite": np.isfinite(batch.y),
            "h must be finite": np.isfinite(batch.h),
            "noise_var must be finite and at least 0": np.isfinite(batch.noise_var) & (batch.noise_var >= 0),
        }
        if batch.bits is not None:
            rules["bits must be 0 or 1"] = (batch.bits == 0) | (batch.bits == 1)
        if broken := [
            (int(np.argwhere(~kept)[0, 0]), rule) for rule, kept in rules.items() if not kept.all()
        ]:
            index, rule = min(broken)
            if index:
                yield batch.part(0, index)
            raise InputError(
                f"{source}: frame {position + index} (counting from 0): {rule}; correct or drop it"
            )
        position += len(batch.y)
        yield batch
