"""MAT files of level 4 (MATLAB's -v4): matrices in a row, each after five integers and its name.

SciPy's reader is not used, because it allocates what a header claims. The tests compare the two.
"""

import os
import struct
from collections.abc import Iterator
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np

from detectors.base.arrays import Array
from linksim.files.sparse import dense
from linksim.files.variable import Deferred, Variable

_HEADER_BYTES = 20
_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_TEXT, _SPARSE = 1, 2


class _Header(NamedTuple):
    dtype: np.dtype[Any]
    kind: int
    shape: tuple[int, int]
    parts: int
    name_bytes: int


def _header(data: bytes) -> _Header | None:
    """The first integer's decimal digits give the byte order, 0, the type of number and the kind."""
    for order, thousands in (("<", 0), (">", 1000)) if len(data) == _HEADER_BYTES else ():
        code, rows, columns, is_complex, name_bytes = struct.unpack(f"{order}5i", data)
        number, kind = divmod(code - thousands, 10)
        is_known = 0 <= number < len(_TYPES) and kind <= _SPARSE and is_complex in (0, 1)
        if is_known and min(rows, columns) >= 0 and 0 < name_bytes <= 4096:
            return _Header(
                np.dtype(order + _TYPES[number]), kind, (rows, columns), 1 + is_complex, name_bytes
            )
    return None


def is_mat_v4(head: bytes) -> bool:
    return _header(head[:_HEADER_BYTES]) is not None


def mat_v4_variables(file: str, stream: IO[bytes]) -> Iterator[Variable]:
    file_bytes, offset = stream.seek(0, os.SEEK_END), 0
    while offset < file_bytes:
        stream.seek(offset)
        if (header := _header(stream.read(_HEADER_BYTES))) is None:
            raise ValueError(f"no matrix starts at byte {offset}")
        name = stream.read(header.name_bytes).partition(b"\0")[0].decode("utf-8", "replace")
        start, (rows, columns) = offset + _HEADER_BYTES + header.name_bytes, header.shape
        if (offset := start + rows * columns * header.parts * header.dtype.itemsize) > file_bytes:
            raise EOFError(f'the data of "{name}" end early')
        numbers = partial(_numbers, stream, start, header)
        if header.kind == _TEXT:
            yield Deferred(file, name, header.shape, np.dtype("U1"), partial(_text, numbers))
        elif header.kind == _SPARSE:
            yield _sparse(file, name, numbers())
        else:
            yield Deferred(file, name, header.shape, np.dtype("c16" if header.parts == 2 else "f8"), numbers)


def _numbers(stream: IO[bytes], start: int, header: _Header) -> Array:
    rows, columns = header.shape
    stream.seek(start)
    data = stream.read(rows * columns * header.parts * header.dtype.itemsize)
    parts = np.frombuffer(data, header.dtype).reshape(header.parts, columns, rows)
    values = parts[0].astype(np.complex128 if header.parts == 2 else np.float64)
    if header.parts == 2:
        values.imag = parts[1]
    transposed: Array = values.T
    return transposed


def _text(numbers: "partial[Array]") -> Array:
    return np.array("".join(chr(int(code)) for code in numbers().ravel().tolist()))


def _sparse(file: str, name: str, table: Array) -> Variable:
    """Each row of the table is a row, a column and a value in one or two parts. The last is the shape."""
    if table.shape[1] not in (3, 4) or np.iscomplexobj(table):
        raise ValueError(f'"{name}" is no table of entries')
    shape, (rows, columns, *parts) = (int(table[-1, 0]), int(table[-1, 1])), table[:-1].T
    values = parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0]
    matrix = partial(dense, f'{file}: variable "{name}"', shape, rows - 1, columns - 1, values)
    return Deferred(file, name, shape, values.dtype, matrix)
