"""Which axes of a capture's arrays count frames, and reading them a stretch of frames at a time.

Frames come first, as in Python, or last, as in MATLAB's page functions. Several axes of frames are taken
in the order in which that program stores them.
"""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from detectors.base.arrays import Array
from detectors.base.errors import DetectorWarning, InputError
from detectors.batch import LinkShape
from linksim.captures.sections import FORMAT_VARIABLE, PLAIN_FORMAT, frames_text
from linksim.files.variable import Variable, require_numbers, shape_text

Shape = tuple[int, ...]
# One frame on more antennas than this is more likely many frames on one.
_MANY_ANTENNAS = 256


def _long(shape: Shape) -> Shape:
    return tuple(length for length in shape if length != 1)


@dataclass
class Column:
    """One quantity of each frame."""

    source: Variable
    shape: Shape
    """Of one frame's value."""
    batch: Shape
    """The capture's axes of frames."""
    own_batch: Shape
    """The same, but with length 1 where frames share a value."""
    frames_first: bool
    is_transposed: bool = False

    def __post_init__(self) -> None:
        self._span, self._held = (-1, -1), np.empty(0)
        # From here on the slowest axis is the first.
        pairs = [pair for pair in zip(self.batch, self.own_batch, strict=True) if pair[0] > 1] or [(1, 1)]
        self._batch, self._own = zip(*(pairs if self.frames_first else pairs[::-1]), strict=True)

    def take(self, start: int, stop: int) -> Array:
        """[frames, *shape]."""
        slowest, *others = np.unravel_index(np.arange(start, stop), self._batch)
        span = (int(slowest[0]), int(slowest[-1]) + 1) if self._own[0] > 1 else (0, 1)
        if span != self._span:
            self._span, self._held = span, self._read(*span)
        if self._own == self._batch:
            first = start - span[0] * math.prod(self._batch[1:])
            return self._held.reshape(-1, *self.shape)[first : first + stop - start]
        places = zip((slowest - span[0], *others), self._own, strict=True)
        values: Array = self._held[tuple(index * (length > 1) for index, length in places)]
        return values

    def _read(self, start: int, stop: int) -> Array:
        """A stretch of the slowest axis, [stretch, *other axes of frames, *shape]."""
        long = [k for k, length in enumerate(self.source.shape) if length > 1]
        if self._own[0] > 1:
            values = self.source.read_part(long[0 if self.frames_first else -1], start, stop)
        else:
            values = self.source.read()
        inner, item = self._own[1:], self.shape[::-1] if self.is_transposed else self.shape
        if self.frames_first:
            values = values.reshape(stop - start, *inner, *item)
        else:
            values = values.reshape(stop - start, *item, *inner[::-1])
            values = np.moveaxis(values, range(-1, -1 - len(inner), -1), range(1, 1 + len(inner)))
        return np.ascontiguousarray(values.swapaxes(-1, -2) if self.is_transposed else values)


@dataclass(frozen=True)
class Layout:
    y: Column
    h: Column

    @property
    def frames(self) -> int:
        return math.prod(self.y.batch)

    def noise(self, variable: Variable) -> Column:
        """Variances or, if the shape cannot be theirs, covariances."""
        (rx,), first, shape = self.y.shape, self.y.frames_first, variable.shape
        matrix, rest = (shape[-2:], shape[:-2]) if first else (shape[:2], shape[2:])
        variances = self._shared(variable, (), shape) if variable.is_real else None
        covariances = self._shared(variable, matrix, rest) if matrix == (rx, rx) else None
        if variances and covariances and rx > 1:
            message = (
                f"{variable.place} is {shape_text(shape)}, and was read as the variances of frames. If it "
                "holds covariances, save it as complex numbers, or with one matrix for each frame"
            )
            warnings.warn(message, DetectorWarning, stacklevel=2)
        if column := variances or covariances:
            return column
        raise InputError(
            f"{variable.place} is {shape_text(shape)} ({variable.dtype}); save one real number, or one for "
            f"each of the {frames_text(self.frames)}, or likewise covariances of {rx} × {rx}"
        )

    def _shared(self, variable: Variable, item: Shape, shape: Shape) -> Column | None:
        """One item, one for each frame, or as Sionna has it one for each entry of the first axes."""
        batch, first = self.y.batch, self.y.frames_first
        padding = (1,) * (len(batch) - len(shape))
        for own in ((1,) * len(batch), batch, shape + padding if first else padding + shape):
            if _long(own) == _long(shape) and _shares(own, batch):
                return Column(variable, item, batch, own, first)
        return None

    def bits(self, variable: Variable, link: LinkShape) -> Column:
        require_numbers(variable)
        batch, first, size = self.y.batch, self.y.frames_first, link.constellation.bits_per_symbol
        for item, is_transposed in (
            ((link.spins,), False),
            ((link.tx, size), False),
            ((size, link.tx), True),
        ):
            if _long(variable.shape) == _long(batch + item if first else item + batch):
                return Column(
                    variable, item[::-1] if is_transposed else item, batch, batch, first, is_transposed
                )
        flat, by_stream = (
            shape_text(batch + item if first else item + batch) for item in ((link.spins,), (link.tx, size))
        )
        raise InputError(
            f"{variable.place} is {shape_text(variable.shape)}, but {frames_text(self.frames)} of "
            f"{link.constellation.name} with tx = {link.tx} would need {flat} or {by_stream}; "
            "check the modulation and the axes"
        )


def _shares(own: Shape, batch: Shape) -> bool:
    return len(own) == len(batch) and all(mine in (1, all_) for mine, all_ in zip(own, batch, strict=True))


def _layouts(y: Variable, h: Variable) -> Iterator[Layout]:
    """Every reading that fits both shapes, the most usual first."""

    def layout(batch: Shape, own: Shape, matrix: Shape, first: bool) -> Layout:
        return Layout(Column(y, matrix[:1], batch, batch, first), Column(h, matrix, batch, own, first))

    if len(y.shape) == 1 and h.shape in (y.shape, (*y.shape, 1, 1)):  # One antenna at each end.
        yield layout(y.shape, y.shape, (1, 1), True)
    # Each frame's y may be a column, rx × 1.
    for first in (True, False):
        for tail in ((), (1,)):
            cut = len(y.shape) - 1 - len(tail) if first else 1 + len(tail)
            batch, item = (y.shape[:cut], y.shape[cut:]) if first else (y.shape[cut:], y.shape[:cut])
            if len(item) != 1 + len(tail) or item[1:] != tail:
                continue
            # MATLAB drops a trailing axis of length 1.
            is_short = first and h.shape == batch + item[:1] and (len(batch) == 1 or 1 not in y.shape)
            shape = (*h.shape, 1) if is_short else h.shape
            own, matrix = (shape[:-2], shape[-2:]) if first else (shape[2:], shape[:2])
            if len(matrix) == 2 and matrix[0] == item[0] and (not own or _shares(own, batch)):
                yield layout(batch, own or (1,) * len(batch), matrix, first)
    if len(y.shape) == 1 and len(h.shape) == 3 and h.shape[:2] == (*y.shape, 1):
        yield layout(y.shape, y.shape, h.shape[1:], True)


def find_layout(y: Variable, h: Variable, *, is_stated: bool, ask_of_planes: bool) -> Layout:
    """How to take frames from y and h. An uncertain reading gets a warning, unless the format `is_stated`."""
    found = f"{y.file}: y is {shape_text(y.shape)} and h is {shape_text(h.shape)}"
    ends = [end for end, k in (("last", -1), ("first", 0)) if y.shape[k:][:1] == h.shape[k:][:1] == (2,)]
    may_be_planes = ask_of_planes and ends and y.is_real and h.is_real and len(h.shape) > 2
    if not (layouts := list(_layouts(y, h))):
        raise InputError(
            f"{found}; save them as [frames, rx] and [frames, rx, tx], "
            "or as [rx, frames] and [rx, tx, frames]"
            + (
                f". If an axis holds real and imaginary parts, give --complex-axis {ends[0]}"
                if may_be_planes
                else ""
            )
        )
    layout = layouts[0]
    (rx, tx), frames, first = layout.h.shape, layout.frames, layout.y.frames_first
    taken = f"{frames_text(frames)} with rx = {rx} and tx = {tx}"
    # With tx and rx swapped in h, a long capture looks like a few frames on very many antennas.
    is_wide = rx > _MANY_ANTENNAS if frames == 1 else not first and rx > frames
    rivals = [other for other in layouts if other.y.frames_first != first and min(other.frames, rx) > 1]
    has_rival = any(other.h.shape[0] <= max(rx, _MANY_ANTENNAS) for other in rivals)
    if is_stated:
        return layout
    if may_be_planes and (len(y.shape) > 2 or frames == 2):
        message = (
            f"{found}, both real, and were read as {taken}. If their {ends[0]} axis holds real and imaginary "
            f"parts, give --complex-axis {ends[0]}; if not, --complex-axis none"
        )
        warnings.warn(message, DetectorWarning, stacklevel=2)
    if is_wide or has_rival:
        message = (
            f"{found}, so frames were taken to come {'first' if first else 'last'}: {taken}. "
            f"If that is right, save {FORMAT_VARIABLE} = {PLAIN_FORMAT} in the file"
        )
        warnings.warn(message, DetectorWarning, stacklevel=2)
    return layout
