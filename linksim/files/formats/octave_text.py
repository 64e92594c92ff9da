"""Octave's own text format, which its `save` writes by default.

Each array is a block: "# name: …", "# type: …", further "# key: value" lines, then its numbers. The
blocks of a cell array's cells or a struct's fields follow its own.
"""

import math
import re
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from detectors.base.arrays import Array
from linksim.files.cells import MAX_CELLS, Container, inner_cell
from linksim.files.sparse import dense
from linksim.files.variable import Deferred, Held, Unreadable, Variable

OCTAVE_TEXT = re.compile(r"^[#%] name: .*\s[#%] type: |\A[#%] Created by Octave", re.M)
_KEY = re.compile(r"^[#%] (\w+): (.*)$", re.M)
_NUMERIC = re.compile(
    r"(sparse )?(float )?(complex )?(diagonal )?(bool |u?int\d+ )?(matrix|scalar)|bool|null_matrix"
)


class _Block(NamedTuple):
    name: str
    keys: dict[str, str]
    body: str

    @property
    def type(self) -> str:
        return self.keys["type"].removeprefix("global ")

    def shape_and_numbers(self) -> tuple[tuple[int, ...], str]:
        if "ndims" in self.keys:
            first, _, rest = self.body.lstrip().partition("\n")
            lengths = first.split()
        else:
            lengths, rest = [self.keys.get(key, "1") for key in ("rows", "columns")], self.body
        shape = tuple(map(int, lengths))
        if len(shape) != int(self.keys.get("ndims", 2)) or not 2 <= len(shape) <= 32 or min(shape) < 0:
            raise ValueError(f'"{self.name}" has the shape {shape[:32]}')
        return shape, rest


def _blocks(text: str) -> Iterator[_Block]:
    starts = re.split(r"^[#%] name: ", text, maxsplit=MAX_CELLS, flags=re.M)
    for block in starts[1:]:
        name, _, rest = block.partition("\n")
        keys = {key: value.strip() for key, value in _KEY.findall(rest)}
        yield _Block(name.strip(), keys, re.sub(r"^[#%] .*\n?", "", rest, flags=re.M))


def octave_variables(file: str, text: str) -> Iterator[Variable]:
    blocks = _blocks(text)
    for block in blocks:
        yield from _arrays(file, block, blocks, block.name, "")


def _arrays(file: str, block: _Block, blocks: Iterator[_Block], name: str, cell: str) -> Iterator[Variable]:
    kind = block.type
    if kind in ("scalar struct", "struct"):
        # Each field of a struct array is saved as a cell array.
        for field in _following(blocks, int(block.keys["length"])):
            yield from _arrays(file, field, blocks, f"{name}/{field.name}", cell)
    elif kind == "cell":
        members = [
            member
            for index, inner in enumerate(_following(blocks, math.prod(block.shape_and_numbers()[0])))
            for member in _arrays(file, inner, blocks, name, inner_cell(cell, index))
        ]
        yield from members if cell else [Container(file, name, partial(iter, members))]
    elif kind.endswith("string"):
        yield Held(file, name, np.array(block.body.strip("\n")), cell=cell)
    elif kind.endswith("range"):
        first, last, step = map(float, block.body.split()[:3])
        count = max(0, math.floor((last - first) / step * (1 + 1e-15)) + 1)
        if count > MAX_CELLS:
            yield Unreadable(file, name, "is a very long range; save it with -v7", cell)
        else:
            values = partial(_range, first, step, count)
            yield Deferred(file, name, (1, count), np.dtype(float), values, cell=cell)
    elif _NUMERIC.fullmatch(kind):
        shape, numbers = block.shape_and_numbers()
        matrix = partial(_matrix, f'{file}: variable "{name}"', block, shape, numbers)
        yield Deferred(
            file, name, shape, np.dtype(complex if "complex" in kind else float), matrix, cell=cell
        )
    elif kind == "lazy_index":  # What `find` gives.
        yield from _arrays(file, next(_following(blocks, 1)), blocks, name, cell)
    else:
        # What a function handle has captured, and an object's fields, are no variables of the file.
        for inner in _following(blocks, int(block.keys.get("length", 0))):
            list(_arrays(file, inner, blocks, name, cell))
        yield Unreadable(file, name, f'has the type "{kind[:40]}"; save it as a full matrix', cell)


def _following(blocks: Iterator[_Block], count: int) -> Iterator[_Block]:
    for _ in range(count):
        if (block := next(blocks, None)) is None:
            raise EOFError("a cell array or struct ends early")
        yield block


def _range(first: float, step: float, count: int) -> Array:
    return first + step * np.arange(count)[None]


def _matrix(place: str, block: _Block, shape: tuple[int, ...], text: str) -> Array:
    kind, is_sparse = block.type, block.type.startswith("sparse")
    if "complex" in kind:
        text = re.sub("[(,)]", " ", text)
    numbers = np.array(text.replace("NA", "nan").split(), float)
    table = numbers.reshape(-1, 2 * is_sparse + 1 + ("complex" in kind))
    values = table[:, -2:].copy().view(complex)[:, 0] if "complex" in kind else table[:, -1]
    if is_sparse:
        return dense(place, shape, table[:, 0] - 1, table[:, 1] - 1, values.reshape(int(block.keys["nnz"])))
    if "diagonal" in kind:
        diagonal = np.arange(len(values.reshape(min(shape))))
        return dense(place, shape, diagonal, diagonal, values)
    return values.reshape(shape, order="F" if "ndims" in block.keys else "C")
