"""The arrays of .npy and .npz files. Pickled objects are never loaded."""

import io
import sys
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice
from typing import IO

import numpy as np

from detectors.base.arrays import Array
from detectors.base.errors import InputError
from linksim.files.sparse import scipy_sparse_variable
from linksim.files.variable import MAX_VARIABLES, Held, Unreadable, Variable

_READ_BYTES = 1 << 20
_MAX_HEADER_BYTES = 10_240


@dataclass(eq=False)
class _NpyVariable(Variable):
    stream: IO[bytes]
    offset: int
    is_fortran: bool

    def load(self) -> Array:
        return self._values(0, self.shape)

    def load_part(self, axis: int, start: int, stop: int) -> Array | None:
        outermost = len(self.shape) - 1 if self.is_fortran else 0
        if axis != outermost:
            return None
        shape = (*self.shape[:axis], stop - start, *self.shape[axis + 1 :])
        return self._values(start * (self.size // self.shape[axis]), shape)

    def _values(self, first: int, shape: tuple[int, ...]) -> Array:
        values = np.empty(shape[::-1] if self.is_fortran else shape, self.dtype)
        target = values.reshape(-1).view(np.uint8)
        self.stream.seek(self.offset + first * self.dtype.itemsize)
        for start in range(0, len(target), _READ_BYTES):
            piece = target[start : start + _READ_BYTES]
            if len(data := self.stream.read(len(piece))) < len(piece):
                raise EOFError("its data end early")
            piece[:] = np.frombuffer(data, np.uint8)
        if self.dtype.kind == "U" and (target.view(f"{self.dtype.byteorder}u4") > sys.maxunicode).any():
            raise ValueError("its text is not Unicode")
        return values.T if self.is_fortran else values


def npy_variable(file: str, name: str, stream: IO[bytes], stream_bytes: int) -> Variable:
    formats = np.lib.format
    # NumPy would read as long a header as the file claims to have.
    head = io.BytesIO(stream.read(_MAX_HEADER_BYTES))
    major, _ = formats.read_magic(head)
    header = formats.read_array_header_1_0 if major == 1 else formats.read_array_header_2_0
    shape, is_fortran, dtype = header(head)
    if dtype.hasobject:
        reason = "holds pickled Python objects, which are never loaded; save a plain array of numbers"
        return Unreadable(file, name, reason)
    if not dtype.itemsize:
        return Held(file, name, np.array(""))  # Such entries take no room, however many are claimed.
    variable = _NpyVariable(file, name, shape, dtype, stream, head.tell(), is_fortran)
    if min(shape, default=0) < 0 or variable.offset + variable.size * dtype.itemsize > stream_bytes:
        raise EOFError(f"its header promises the shape {shape}, but the data are not all there")
    return variable


def npz_variables(file: str, stream: IO[bytes], stack: ExitStack) -> Iterator[Variable]:
    variables = list(islice(_members(file, stream, stack), MAX_VARIABLES + 1))
    matrix = scipy_sparse_variable(file, {variable.name: variable for variable in variables})
    yield from [matrix] if matrix else variables


def _members(file: str, stream: IO[bytes], stack: ExitStack) -> Iterator[Variable]:
    archive = stack.enter_context(zipfile.ZipFile(stream))
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    if not members:
        raise InputError(
            f"{file} is a zip archive without NumPy arrays; save a workbook as CSV, "
            "and PyTorch tensors with numpy.save"
        )
    for member in members:
        name = member.filename.removesuffix(".npy")
        # zipfile bounds what it inflates at once only for the two methods that NumPy writes.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            yield Unreadable(file, name, "is compressed in an unusual way; save it with numpy.savez")
        else:
            yield npy_variable(file, name, stack.enter_context(archive.open(member)), member.file_size)
