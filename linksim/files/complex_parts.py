"""Complex arrays whose real and imaginary parts were saved apart: as two variables, fields or planes."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from detectors.base.arrays import Array
from detectors.base.errors import InputError
from linksim.files.cells import Cells
from linksim.files.variable import Variable, require_numbers, shape_text

_WORDS = "real|re|imaginary|imag|im"
_SPELLINGS = [
    re.compile(pattern, re.I | re.S)
    for pattern in (
        rf"(.*?)({_WORDS})([)\]]?)",  # H_re, Hreal, H (re)
        rf"(.*/|)({_WORDS})(.+)",  # re_H, Re(H)
        rf"(.*[\W_])({_WORDS})([\W_\d].*)",  # H_re_1
        r"(.*)([riq])()",  # Hr and Hi, H_I and H_Q
        r"(.*/|)([riq])([\W_\d].*)",  # I1 and Q1
    )
]
_PARTNERS = {"real": ("imag", "imaginary", "im"), "re": ("im", "imag"), "r": ("i",), "i": ("q",)}
_MARKS = " _-./()[]{}"


class NamedPair(NamedTuple):
    name: str
    real: int
    imaginary: int
    is_one_letter: bool
    is_guess: bool
    """Whether that letter is part of a name, where it may as well mean "reflected" and "incident"."""


def paired_names(names: Sequence[str]) -> Iterator[NamedPair]:
    """The positions of names that differ only as a real and an imaginary part do."""
    taken: set[int] = set()
    for spelling in _SPELLINGS:
        parts = {
            (found[1], found[2].lower(), found[3]): position
            for position, name in enumerate(names)
            if (found := spelling.fullmatch(name))
        }
        for (before, word, after), real in parts.items():
            for partner in _PARTNERS.get(word, ()):
                imaginary = parts.get((before, partner, after))
                if imaginary is not None and not taken & {real, imaginary}:
                    taken |= {real, imaginary}
                    pieces = filter(None, (before.rstrip(_MARKS), after.strip(_MARKS)))
                    name = ("/" if before.endswith("/") else "_").join(pieces)
                    is_guess = len(word) == 1 and bool(after or before[-1:] not in ("", "/"))
                    if not name or (is_guess and after):
                        name = f"{names[real]}+{names[imaginary]}"
                    yield NamedPair(name, real, imaginary, len(word) == 1, is_guess)


def _complex(real: Array, imaginary: Array) -> Array:
    values = np.empty(real.shape, np.complex128)
    values.real, values.imag = real, imaginary
    return values


class _Pair(Variable):
    def __init__(self, name: str, real: Variable, imaginary: Variable) -> None:
        super().__init__(real.file, name, real.shape, np.dtype(np.complex128), cell=real.cell)
        self.parts, self.warnings = (real, imaginary), real.warnings

    def load(self) -> Array:
        return _complex(*(part.read() for part in self.parts))

    def load_part(self, axis: int, start: int, stop: int) -> Array:
        return np.moveaxis(_complex(*(part.read_part(axis, start, stop) for part in self.parts)), 0, axis)


def joined(name: str, real: Variable, imaginary: Variable) -> Variable:
    """One complex variable from two real ones of the same shape."""
    if isinstance(real, Cells) and isinstance(imaginary, Cells) and real.labels == imaginary.labels:
        members = [joined(name, *pair) for pair in zip(real.members, imaginary.members, strict=True)]
        return Cells(name, members, real.labels)
    for part in (real, imaginary):
        if part.size:
            require_numbers(part)
        if not part.is_real:
            raise InputError(f"{part.place} is complex already; name it alone")
    if real.shape != imaginary.shape:
        raise InputError(
            f'{real.place} is {shape_text(real.shape)} but "{imaginary.name}" is '
            f"{shape_text(imaginary.shape)}; real and imaginary parts need the same shape"
        )
    return _Pair(name, real, imaginary)


class _Planes(Variable):
    def __init__(self, whole: Variable, axis: int) -> None:
        shape = whole.shape[:axis] + whole.shape[axis + 1 :]
        super().__init__(whole.file, whole.name, shape, np.dtype(np.complex128), warnings=whole.warnings)
        self.whole, self.axis = whole, axis

    def load(self) -> Array:
        return join_planes(self.whole.read(), self.axis)

    def load_part(self, axis: int, start: int, stop: int) -> Array:
        stored = axis + (axis >= self.axis)
        return join_planes(np.moveaxis(self.whole.read_part(stored, start, stop), 0, stored), self.axis)


def join_planes(values: Array, axis: int) -> Array:
    """The complex array whose real and imaginary parts lie along an axis of length 2."""
    return _complex(*np.moveaxis(values, axis, 0))


def with_complex_axis(variable: Variable, end: str) -> Variable:
    """A real variable whose "first" or "last" axis holds real and imaginary parts, as a complex one."""
    require_numbers(variable)
    axis = 0 if end == "first" else len(variable.shape) - 1
    if not variable.is_real or variable.shape[axis:][:1] != (2,):
        raise InputError(
            f"{variable.place} is {shape_text(variable.shape)} ({variable.dtype}), so its {end} axis does "
            "not hold real and imaginary parts; check --complex-axis"
        )
    return _Planes(variable, axis)


class _Field(Variable):
    def __init__(self, records: Variable, key: str) -> None:
        name, kind = f"{records.name}/{key}".lstrip("/"), records.dtype[key]
        super().__init__(records.file, name, records.shape + kind.shape, kind.base)
        self.records, self.key = records, key

    def load(self) -> Array:
        return self.records.read()[self.key]

    def load_part(self, axis: int, start: int, stop: int) -> Array | None:
        if axis >= len(self.records.shape):
            return None
        return np.moveaxis(self.records.read_part(axis, start, stop), 0, axis)[self.key]


def fields_of(variable: Variable) -> list[Variable]:
    """The fields of a structured array as variables, or else the variable itself."""
    if not variable.dtype.names:
        return [variable]
    return [inner for key in variable.dtype.names for inner in fields_of(_Field(variable, key))]
