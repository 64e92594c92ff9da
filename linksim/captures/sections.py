"""Frames that come from outside a run, whichever format carried them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from detectors.base.arrays import Array
from detectors.base.errors import InputError
from detectors.batch import MAX_ANTENNAS, LinkShape
from detectors.covariance import decorrelate_until_fault

PLAIN_FORMAT, COVARIANCE_FORMAT = 1, 2
"""Frames without a covariance keep the first format, which every release reads."""
FORMAT_VARIABLE = "linksim_format"
BLOCK_BYTES = 2 << 20


class Received(NamedTuple):
    """Consecutive frames."""

    y: Array  # [frames, rx]
    h: Array  # [frames, rx, tx]
    noise_var: Array  # [frames], or covariances [frames, rx, rx]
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
    has_covariance: bool = False

    @property
    def format(self) -> int:
        return COVARIANCE_FORMAT if self.has_covariance else PLAIN_FORMAT

    @property
    def block_frames(self) -> int:
        """How many frames to hold at once."""
        link = self.link
        return max(1, BLOCK_BYTES // (16 * (link.rx + 1) * (link.tx + 1 + link.rx * self.has_covariance)))


def frames_text(frames: int) -> str:
    return f"{frames} frame{'s' * (frames != 1)}"


def check_format(source: str, version: float) -> None:
    if version > COVARIANCE_FORMAT:
        raise InputError(
            f"{source} has frame format {version:g}, but this release reads up to {COVARIANCE_FORMAT}; "
            "upgrade qaoa-linksim"
        )
    if version not in (PLAIN_FORMAT, COVARIANCE_FORMAT):
        raise InputError(f"{source} has frame format {version:g}, which does not exist; write {PLAIN_FORMAT}")


def check_antennas(source: str, tx: int, rx: int) -> None:
    if not (1 <= tx <= MAX_ANTENNAS and 1 <= rx <= MAX_ANTENNAS):
        raise InputError(f"{source} has rx = {rx} and tx = {tx}; each must be from 1 to {MAX_ANTENNAS}")


def sound_frames(source: str, batches: Iterator[Received]) -> Iterator[Received]:
    """With white noise, the frames before the first that cannot be detected. An `InputError` names that."""
    position = 0
    for batch in batches:
        noise = batch.noise_var
        rules = {"y must be finite": np.isfinite(batch.y), "h must be finite": np.isfinite(batch.h)}
        if noise.ndim == 1:
            rules["noise_var must be finite and at least 0"] = np.isfinite(noise) & (noise >= 0)
        else:
            rules["noise_var must be finite"] = np.isfinite(noise)
        if batch.bits is not None:
            rules["bits must be 0 or 1"] = (batch.bits == 0) | (batch.bits == 1)
        broken = [(int(np.argwhere(~kept)[0, 0]), rule) for rule, kept in rules.items() if not kept.all()]
        count, rule = min(broken, default=(len(batch.y), ""))
        sound, problem = batch.part(0, count), rule and f"{rule}; correct or drop it"
        if noise.ndim > 1:
            y, h, noise_var, fault = decorrelate_until_fault(*sound[:3])
            sound = Received(y, h, noise_var, batch.part(0, len(y)).bits)
            problem = f"noise_var {fault}" if fault else problem
        if len(sound.y):
            yield sound
        position += len(sound.y)
        if problem:
            raise InputError(f"{source}: frame {position} (counting from 0): {problem}")
