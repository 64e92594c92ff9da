"""The arrays, text, cells and structs of classic MAT files (MATLAB's -v6 and -v7).

A file is a 128-byte header and a row of tagged elements, each an array or a compressed array. An array
holds elements in turn: flags, shape, name, real parts, imaginary parts, the last two in column order.

SciPy's reader is not used, because it allocates what a tag claims and can crash the process on a damaged
one. The tests compare the two.
"""

import io
import math
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from detectors.base.arrays import Array
from linksim.files.cells import Container, inner_cell
from linksim.files.sparse import dense_from_columns
from linksim.files.variable import MAX_ARRAY_BYTES, Held, Unreadable, Variable

_ARRAY, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _SPARSE, _OPAQUE = 1, 2, 4, 5, 17
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_ELEMENT_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_ELEMENT_TYPES |= {16: "u1", 17: "u2", 18: "u4"}  # UTF-8, UTF-16 and UTF-32.
_CLASS_TYPES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), start=6))
_PIECE_BYTES = 1 << 20


@dataclass
class _Cursor:
    """Reads forward through one top-level element, inflating it if need be."""

    stream: IO[bytes]
    order: str
    start: int
    end: int
    is_compressed: bool

    def __post_init__(self) -> None:
        self.position, self._offset, self._inflater = 0, self.start, zlib.decompressobj()
        self._ahead = io.BytesIO()
        self._followers: dict[str, _Cursor] = {}

    def copy_at(self, position: int, purpose: str = "") -> "_Cursor":
        """Another cursor. One with a purpose is used again, so that a row of cells is inflated only once."""
        cursor = self._followers.get(purpose)
        if cursor is None or cursor.position > position:
            cursor = replace(self)
        if purpose:
            self._followers[purpose] = cursor
        cursor.skip_to(position)
        return cursor

    def _stored(self, count: int) -> bytes:
        self.stream.seek(self._offset)
        data = self.stream.read(min(count, self.end - self._offset))
        self._offset += len(data)
        return data

    def _piece(self, count: int) -> bytes:
        """Up to `count` bytes; none at the end."""
        if data := self._ahead.read(count):
            return data
        self._ahead = io.BytesIO(self._fetch(max(count, 1 << 14)))
        return self._ahead.read(count)

    def _fetch(self, count: int) -> bytes:
        if not self.is_compressed:
            return self._stored(count)
        while not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._stored(1 << 16)
            if data := self._inflater.decompress(packed, count):
                return data
            if not packed and not self._inflater.eof:
                raise EOFError("its compressed data end early")
        return b""

    def read(self, count: int) -> bytearray:
        data = bytearray()
        while len(data) < count:
            if not (piece := self._piece(min(count - len(data), _PIECE_BYTES))):
                raise EOFError("its data end early")
            data += piece
        self.position += count
        return data

    def skip_to(self, position: int) -> None:
        while self.position < position:
            self.read(min(position - self.position, _PIECE_BYTES))

    def verify(self) -> None:
        """Reach the checksum that ends compressed data."""
        while self.is_compressed and self.position < MAX_ARRAY_BYTES and (data := self._piece(_PIECE_BYTES)):
            self.position += len(data)

    def tag(self) -> tuple[int, int]:
        """The next element's type and bytes. Up to four bytes of data may share a tag's eight."""
        self.skip_to(self.position + -self.position % 8)
        (word,) = struct.unpack(f"{self.order}I", self.read(4))
        if word >> 16:
            return word & 0xFFFF, word >> 16
        return word, struct.unpack(f"{self.order}I", self.read(4))[0]

    def numbers(self, most: int) -> Array:
        kind, size = self.tag()
        if kind not in _ELEMENT_TYPES:
            raise ValueError(f"an element has the unknown type {kind}")
        dtype = np.dtype(self.order + _ELEMENT_TYPES[kind])
        if size > most * dtype.itemsize:
            raise ValueError("an element is larger than its shape allows")
        return np.frombuffer(self.read(size), dtype)


@dataclass(eq=False)
class _MatVariable(Variable):
    element: _Cursor
    position: int
    flags: int

    def load(self) -> Array:
        cursor = self.element.copy_at(self.position, self.name if self.cell else "")
        if self.dtype.kind == "U":
            return np.array("".join(map(chr, cursor.numbers(4 * self.size).tolist())))
        values = self._sparse(cursor) if self.flags & 0xFF == _SPARSE else self._full(cursor)
        if not self.cell:  # Cells were verified when they were listed.
            cursor.verify()
        return values

    def _full(self, cursor: _Cursor) -> Array:
        # MATLAB stores whole numbers in the smallest type that holds them.
        values = cursor.numbers(self.size).reshape(self.shape[::-1]).astype(self.dtype)
        if self.dtype.kind == "c":
            values.imag = cursor.numbers(self.size).reshape(self.shape[::-1])
        return values.T

    def _sparse(self, cursor: _Cursor) -> Array:
        rows, starts = cursor.numbers(self.size + 1), cursor.numbers(self.shape[1] + 1)
        # MATLAB gives the values of a logical matrix a wrong type, but they are all 1.
        values = np.ones(len(rows)) if self.flags & _LOGICAL_FLAG else cursor.numbers(self.size + 1)
        if self.dtype.kind == "c":
            values = values + 1j * cursor.numbers(self.size + 1)
        return dense_from_columns(self.place, self.shape, rows, starts, values)


def classic_mat_variables(file: str, stream: IO[bytes]) -> Iterator[Variable]:
    file_bytes = stream.seek(0, os.SEEK_END)
    stream.seek(126)
    order, offset = "<" if stream.read(2) == b"IM" else ">", 128
    while offset < file_bytes:
        stream.seek(offset)
        kind, size = struct.unpack(f"{order}II", stream.read(8))
        end = offset + 8 + size
        if kind not in (_ARRAY, _COMPRESSED) or end > file_bytes:
            raise EOFError(f"the element at byte {offset} is not a whole array")
        is_compressed = kind == _COMPRESSED
        cursor = _Cursor(stream, order, offset + 8 * is_compressed, end, is_compressed)
        cursor.tag()
        yield from _arrays(file, cursor)
        offset = end


def _arrays(file: str, cursor: _Cursor, field: str = "", cell: str = "") -> Iterator[Variable]:
    """The array whose tag was just read, or for a single struct its fields as "struct/field"."""
    flags = int(cursor.numbers(2)[0])
    kind = flags & 0xFF
    shape = () if kind == _OPAQUE else tuple(int(length) for length in cursor.numbers(64))
    own_name = cursor.numbers(4096).tobytes().decode("utf-8", "replace")
    if not (name := field or own_name):
        return  # MATLAB's private data for objects.
    if min(shape, default=0) < 0:
        raise ValueError(f"an array has the shape {shape}")
    count, position = math.prod(shape), cursor.position
    if kind in _CLASS_TYPES or kind in (_CHAR, _SPARSE):
        dtype = "c16" if flags & _COMPLEX_FLAG else "U1" if kind == _CHAR else _CLASS_TYPES.get(kind, "f8")
        yield _MatVariable(file, name, shape, np.dtype(dtype), cursor, position, flags, cell=cell)
    elif kind not in (_CELL, _STRUCT):
        yield Unreadable(file, name, "is an object; save its numbers, or struct(…) of it", cell)
    elif cell or (kind == _STRUCT and count == 1):
        yield from _contents(file, cursor, name, kind, count, cell)
    else:

        def walk() -> Iterator[Variable]:
            inside = cursor.copy_at(position)
            yield from _contents(file, inside, name, kind, count, "")
            inside.verify()

        yield Container(file, name, walk)


def _contents(file: str, cursor: _Cursor, name: str, kind: int, count: int, cell: str) -> Iterator[Variable]:
    """What the cells of a cell array hold, or the fields of each struct in a struct array."""
    names = [name]
    if kind == _STRUCT:
        width, text = int(cursor.numbers(1)[0]), cursor.numbers(_PIECE_BYTES).tobytes()
        keys = (text[start : start + width].partition(b"\0")[0] for start in range(0, len(text), width or 1))
        names = [f"{name}/{key.decode('utf-8', 'replace')}" for key in keys]
    for index in range(count if names else 0):
        inner = cell if kind == _STRUCT and count == 1 else inner_cell(cell, index)
        for field in names:
            element, size = cursor.tag()
            if element != _ARRAY:
                raise ValueError(f'"{field}" is not followed by its array')
            end = cursor.position + size
            if size:
                yield from _arrays(file, cursor, field, inner)
            elif inner:
                yield Held(file, field, np.empty((0, 0)), cell=inner)
            cursor.skip_to(end)
