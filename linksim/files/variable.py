"""An array in a file, whose shape is known and checked before any of it is read."""

import math
import struct
import warnings
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from tokenize import TokenError
from typing import Any

import numpy as np

from detectors.base.arrays import Array
from detectors.base.errors import DetectorWarning, InputError
from detectors.base.machine import available_memory, format_bytes

MAX_ARRAY_BYTES = 8 << 30
MAX_VARIABLES = 100_000
# What NumPy, zipfile, zlib and h5py raise on bytes that make no sense.
_SIGNS_OF_DAMAGE = (
    OSError,
    ValueError,
    EOFError,
    LookupError,
    RuntimeError,
    TypeError,
    ArithmeticError,
    SyntaxError,
    TokenError,
    struct.error,
    zipfile.BadZipFile,
    zlib.error,
)


@contextmanager
def damage_reported(place: str) -> Iterator[None]:
    """Turn a reader's failure inside the block into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except _SIGNS_OF_DAMAGE as error:
        raise InputError(f"{place} is damaged or cut off ({error}); save or copy the file again") from None


def shape_text(shape: Sequence[int]) -> str:
    return " × ".join(map(str, shape)) or "a single number"


def check_size(place: str, shape: Sequence[int], item_bytes: int) -> None:
    """Refuse an array that is beyond the limit or would not fit in memory."""
    size = math.prod(shape) * item_bytes
    found = f"{place} is {shape_text(shape)}, which takes {format_bytes(size)}"
    if size > MAX_ARRAY_BYTES:
        raise InputError(f"{found}; the limit is {format_bytes(MAX_ARRAY_BYTES)}. Save a part of it")
    # Reading, converting and reordering hold up to three copies. Small arrays skip the look-up.
    if size > 1 << 24 and 3 * size > (free := available_memory()):
        raise InputError(
            f"{found} and three times that while it is read, but {format_bytes(free)} of memory is "
            "available. Save a part of it"
        )


@dataclass(eq=False)
class Variable(ABC):
    """One named entry of a file. Each format's subclass writes `load`."""

    file: str
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    cell: str = field(default="", kw_only=True)
    """Its number in a cell or struct array, from 1. Nested ones are joined, as in "3.1"."""
    axes: tuple[str, ...] | None = field(default=None, kw_only=True)
    """What its axes are, where the format says so."""
    warnings: tuple[str, ...] = field(default=(), kw_only=True)
    """What had to be guessed. Whoever uses the array passes these on."""

    @property
    def place(self) -> str:
        place = f'{self.file}: variable "{self.name}"' if self.name else self.file
        return f"{place}, cell {self.cell}" if self.cell else place

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "biufc"

    @property
    def is_real(self) -> bool:
        return self.dtype.kind in "biuf"

    def warn(self) -> None:
        for message in self.warnings:
            warnings.warn(message, DetectorWarning, stacklevel=3)

    @abstractmethod
    def load(self) -> Array:
        """The whole array, unchecked."""

    def load_part(self, axis: int, start: int, stop: int) -> Array | None:
        """A slice along one axis, or None if the format cannot give it without reading everything."""
        return None

    def read(self) -> Array:
        """The whole array, in the type it was saved in."""
        check_size(self.place, self.shape, max(self.dtype.itemsize, 16 if self.dtype.kind == "c" else 8))
        # Damage can make numbers that no cast holds. Those that matter are refused later, as not finite.
        with damage_reported(self.place), np.errstate(all="ignore"):
            return self.load()

    def read_part(self, axis: int, start: int, stop: int) -> Array:
        """A slice along one axis, which comes first in the result."""
        with damage_reported(self.place):
            part = self.load_part(axis, start, stop)
        if part is None:
            return np.moveaxis(self._whole, axis, 0)[start:stop]
        return np.moveaxis(part, axis, 0)

    @cached_property
    def _whole(self) -> Array:
        return self.read()


class Held(Variable):
    """An array that is in memory already."""

    def __init__(self, file: str, name: str, values: Array, **details: Any) -> None:
        super().__init__(file, name, values.shape, values.dtype, **details)
        self.values = values

    def load(self) -> Array:
        return self.values


@dataclass(eq=False)
class Deferred(Variable):
    """An array that a function gives when it is wanted."""

    make: Callable[[], Array]

    def load(self) -> Array:
        return self.make()


class Unreadable(Variable):
    """An entry that is listed, so that asking for it gets an explanation."""

    def __init__(self, file: str, name: str, reason: str, cell: str = "") -> None:
        super().__init__(file, name, (), np.dtype(object), cell=cell)
        self.reason = reason

    def load(self) -> Array:
        raise InputError(f"{self.place} {self.reason}")


def require_numbers(variable: Variable) -> None:
    if isinstance(variable, Unreadable):
        variable.read()
    if not variable.is_numeric:
        kind = "text" if variable.dtype.kind in "US" else str(variable.dtype)
        raise InputError(f"{variable.place} holds {kind}; save it as an array of numbers")
    if variable.size == 0:
        raise InputError(
            f"{variable.place} is empty ({shape_text(variable.shape)}); save it with its numbers"
        )


def read_numbers(variable: Variable) -> Array:
    require_numbers(variable)
    return variable.read()
