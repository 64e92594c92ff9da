"""Matrices listed entry by entry as text: MatrixMarket, and qbsolv's .qubo files."""

import io
import re
from functools import partial

import numpy as np

from detectors.base.errors import InputError
from detectors.base.options import shown
from linksim.files.sparse import dense
from linksim.files.variable import Deferred, Held, Variable

MATRIX_MARKET = re.compile(r"\A\s*%%?MatrixMarket\b", re.I)
QBSOLV = re.compile(r"^[ \t]*p[ \t]+qubo\b", re.M)
_INDEX, _VALUE = r"\d{1,9}", r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_VALUES_OF_FIELD = {
    "real": [_VALUE],
    "double": [_VALUE],
    "integer": [r"[+-]?\d{1,18}"],
    "complex": [_VALUE, _VALUE],
    "pattern": [],
}


class Qubo(Deferred):
    """A matrix whose format says that it is the Q of xᵀQx."""


def _data_lines(text: str, comment_marks: str) -> list[tuple[int, str]]:
    lines = ((number, " ".join(line.split())) for number, line in enumerate(text.split("\n"), 1))
    return [(number, line) for number, line in lines if line and line[0] not in comment_marks]


def _check_lines(file: str, lines: list[tuple[int, str]], words: list[str], meaning: str) -> None:
    pattern = re.compile(" ".join(words), re.A)
    for number, line in lines:
        if not pattern.fullmatch(line):
            raise InputError(f"{file}: line {number}, {shown(line)}, should hold {meaning}; correct it")


def _check_count(file: str, promised: int, found: int) -> None:
    if promised != found:
        raise InputError(
            f"{file} promises {promised} entries but lists {found}; correct its header, or copy it again"
        )


def matrix_market_variable(file: str, text: str) -> Variable:
    """SciPy does the reading. It trusts the header and reads "1,5" as 1, so the lines are checked first."""
    from scipy.io import mmread

    banner = text.lstrip().partition("\n")[0].lower().split()[1:]
    _, layout, field, symmetry = banner if len(banner) == 4 else [""] * 4
    is_sparse, lines = layout == "coordinate", _data_lines(text, "%")
    if not lines or field not in _VALUES_OF_FIELD or not (is_sparse or layout == "array"):
        raise InputError(
            f'{file} should begin like "%%MatrixMarket matrix coordinate real general", then give its size'
        )
    _check_lines(file, lines[:1], [_INDEX] * (2 + is_sparse), "the matrix's size")
    words = [_INDEX] * 2 * is_sparse + _VALUES_OF_FIELD[field]
    _check_lines(file, lines[1:], words, f"one {field} entry, as {len(words)} numbers")
    height, width, *promised = map(int, lines[0][1].split())
    if not height * width or (symmetry != "general" and height != width):
        raise InputError(f"{file} cannot hold a {symmetry} matrix of {height} × {width}; correct its header")
    triangle = height * (height + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    _check_count(
        file, (promised or [height * width if symmetry == "general" else triangle])[0], len(lines) - 1
    )
    body = "".join(re.sub(r"(?<![eE])\+", "", line) + "\n" for _, line in lines)
    matrix = mmread(io.BytesIO(f"%%MatrixMarket {' '.join(banner)}\n{body}".encode()))
    if not is_sparse:
        return Held(file, "", matrix)
    entries = matrix.row, matrix.col, matrix.data
    return Deferred(file, "", matrix.shape, matrix.dtype, partial(dense, file, matrix.shape, *entries))


def qbsolv_variable(file: str, text: str) -> Variable:
    """The matrix Q of xᵀQx. After "p qubo topology size nodes couplers", each line is "j k weight"."""
    header, *lines = _data_lines(text, "cC#") or [(1, "")]
    _check_lines(file, [header], ["p", "qubo", r"\S+", *[_INDEX] * 3], '"p qubo 0 size nodes couplers"')
    _check_lines(file, lines, [_INDEX, _INDEX, _VALUE], "two nodes and a weight")
    size, nodes, couplers = map(int, header[1].split()[3:])
    _check_count(file, nodes + couplers, len(lines))
    rows, columns, weights = np.array([line.split() for _, line in lines], float).reshape(-1, 3).T
    if (outside := np.maximum(rows, columns) >= size).any():
        number, line = lines[outside.argmax()]
        raise InputError(
            f"{file}: line {number}, {shown(line)}: nodes count from 0 to {size - 1}; correct it"
        )
    shape = size, size
    return Qubo(file, "", shape, weights.dtype, partial(dense, file, shape, rows, columns, weights))
