"""Arrays from a user's file. Channel files, captures, `solve` and correlation matrices all come through here.

The content decides the format. Each format's module lists `Variable`s, and `lookup` finds the one meant.
"""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np

from detectors.base.arrays import Array
from detectors.base.errors import InputError
from detectors.batch import finite_array
from linksim.files.complex_parts import with_complex_axis
from linksim.files.formats.classic_mat import classic_mat_variables
from linksim.files.formats.mat_v4 import is_mat_v4, mat_v4_variables
from linksim.files.formats.matrix_text import table_variable
from linksim.files.formats.npy import npy_variable, npz_variables
from linksim.files.formats.octave_text import OCTAVE_TEXT, octave_variables
from linksim.files.formats.sparse_text import MATRIX_MARKET, QBSOLV, matrix_market_variable, qbsolv_variable
from linksim.files.formats.touchstone import is_touchstone, touchstone_variable
from linksim.files.lookup import VariableName, choose_variable
from linksim.files.text import NotTextError, open_binary, read_text
from linksim.files.variable import MAX_VARIABLES, Variable, damage_reported, read_numbers

MAX_TEXT_BYTES = 64 << 20
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_BINARY_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5")
_RAW_CSI = (
    "raw CSI captures are not read. Decode one with a tool for its chip, such as CSIKit or csiread, and save "
    "the complex channel as .npy, .npz or .mat"
)
# A line of the ESP32's tools, or any that holds a packet's fields and then a list of whole numbers.
_CSI_LINE = re.compile(r"^CSI_DATA,|^[^\[\n]*,[^\[\n]*,\"?\[ *(-?\d+[ ,]+){7}", re.M)
_PCAP_MARKS = ("a1b2c3d4", "d4c3b2a1", "a1b23c4d", "4d3cb2a1", "0a0d0d0a")
_NOT_READ = {
    **{bytes.fromhex(mark): f"is a capture of packets, and {_RAW_CSI}" for mark in _PCAP_MARKS},
    b"version https://git-lfs": "is a Git LFS pointer, not the data; run git lfs pull",
    b"Octave-1-": "is in Octave's binary format; save it with -v7",
    b"\x1f\x8b": "is compressed with gzip; unpack it first",
    **{
        bytes([0x80, protocol]): "holds pickled Python objects, which are never loaded; use numpy.save"
        for protocol in range(2, 6)
    },
}


def read_array(
    path: str | Path,
    variable: VariableName | None = None,
    complex_axis: str | None = None,
    check: Callable[[Variable], None] | None = None,
) -> Array:
    """A finite, non-empty array as float64 or complex128 in C order, with the axes it had when saved.

    Whatever had to be guessed gives a `DetectorWarning`.

    Args:
        path: A file in any format of docs/files.md. MATLAB files and text give at least two axes.
        variable: Which array, such as "H", "group/H" or ("H_re", "H_im"). It may be left out if the file
            holds one array besides single numbers and text.
        complex_axis: "first" or "last", if that axis holds real and imaginary parts.
        check: Sees the variable, and so its shape, before it is read or a sparse one is made full.
    """
    with open_variables(path) as variables:
        chosen = choose_variable(str(path), variables, variable)
        if complex_axis:
            chosen = with_complex_axis(chosen, complex_axis)
        if check:
            check(chosen)
        values = checked(read_numbers(chosen), chosen.place)
    chosen.warn()
    return values


def checked(values: Array, place: str) -> Array:
    """Numbers as float64 or complex128 in C order, if all are finite."""
    try:
        with np.errstate(all="ignore"):
            return finite_array(
                np.asarray(values, complex if np.iscomplexobj(values) else float, "C"), "entry"
            )
    except InputError as error:
        raise InputError(f"{place}: {error} (indices count from 0)") from None


@contextmanager
def open_variables(path: str | Path) -> Iterator[list[Variable]]:
    """The entries of a file, readable inside the block."""
    with open_named_variables(path) as variables:
        yield _listed(str(path), _text_entries(str(path))) if variables is None else variables


@contextmanager
def open_named_variables(path: str | Path) -> Iterator[list[Variable] | None]:
    """The same, but None for a pipe or a file that does not begin as a format with variables does."""
    if Path(path).is_fifo():
        yield None  # Looking into a pipe would use it up.
        return
    with ExitStack() as stack:
        stream = stack.enter_context(open_binary(path))
        with damage_reported(str(path)):
            found = _entries(str(path), stream, stack)
        yield None if found is None else _listed(str(path), found)


def _listed(file: str, entries: Iterator[Variable]) -> list[Variable]:
    with damage_reported(file), np.errstate(all="ignore"):
        variables = list(islice(entries, MAX_VARIABLES + 1))
    if len(variables) > MAX_VARIABLES:
        raise InputError(f"{file} holds more than {MAX_VARIABLES} variables; save the one you need alone")
    return variables


def _entries(file: str, stream: IO[bytes], stack: ExitStack) -> Iterator[Variable] | None:
    head, size = stream.read(4096), os.fstat(stream.fileno()).st_size
    stream.seek(0)
    if head.startswith(b"\x93NUMPY"):
        return iter([npy_variable(file, "", stream, size)])
    if head.startswith(b"PK") and head[2:4] in (b"\x03\x04", b"\x05\x06"):
        return npz_variables(file, stream, stack)
    if _is_hdf5(stream, size):
        from linksim.files.formats.hdf5 import hdf5_variables

        return hdf5_variables(file, stream, stack, is_matlab=head.startswith(b"MATLAB"))
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return classic_mat_variables(file, stream)
    if is_mat_v4(head):
        return mat_v4_variables(file, stream)
    for start, reason in _NOT_READ.items():
        if head.startswith(start):
            raise InputError(f"{file} {reason}")
    start_of_text = head.decode("ascii", "ignore").replace("\0", "")
    if _CSI_LINE.search(start_of_text):
        raise InputError(f"{file} holds packets as a Wi-Fi chip reports them, and {_RAW_CSI}")
    if OCTAVE_TEXT.search(start_of_text):
        return _text_entries(file)
    if (suffix := Path(file).suffix.lower()) in _BINARY_SUFFIXES:
        remedy = "save it from MATLAB or Octave with -v7" if suffix == ".mat" else "save or copy it again"
        raise InputError(f"{file} {f'is not a readable {suffix} file' if head else 'is empty'}; {remedy}")
    return None


def _is_hdf5(stream: IO[bytes], size: int) -> bool:
    """The signature may follow a user block of 512 bytes or any greater power of two."""
    for offset in (0, *(1 << power for power in range(9, size.bit_length()))):
        stream.seek(offset)
        found = stream.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE
        stream.seek(0)
        if found:
            return True
    return False


def _text_entries(file: str) -> Iterator[Variable]:
    try:
        text = read_text(file, MAX_TEXT_BYTES, warn_of_code_page=False)
    except NotTextError:
        raise InputError(
            f"{file} is not a text file, nor a NumPy, MATLAB or HDF5 file; save its array as one of those. "
            f"If it comes from a Wi-Fi card: {_RAW_CSI}"
        ) from None
    if OCTAVE_TEXT.search(text):
        yield from octave_variables(file, text)
    elif MATRIX_MARKET.match(text):
        yield matrix_market_variable(file, text)
    elif QBSOLV.search(text):
        yield qbsolv_variable(file, text)
    elif is_touchstone(file, text):
        yield touchstone_variable(file, text)
    else:
        yield table_variable(file, text)
