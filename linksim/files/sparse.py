"""Sparse matrices as full ones, whichever format listed their entries."""

from collections.abc import Mapping

import numpy as np

from detectors.base.arrays import Array
from detectors.base.errors import InputError
from linksim.files.variable import Deferred, Variable, check_size, shape_text

_ALWAYS_FITS = 1 << 20
_MOST_LINES_AN_ENTRY = 64


def _check_sparse_size(place: str, shape: tuple[int, ...], entries: int) -> None:
    """A sparse matrix's shape takes no room in its file, so one wrong digit could ask for gigabytes."""
    height, width = shape
    check_size(place, shape, 16)
    if height * width > _ALWAYS_FITS and max(shape) > _MOST_LINES_AN_ENTRY * entries:
        raise InputError(
            f"{place} is {shape_text(shape)} with only {entries} entries, so nearly all of its rows or "
            "columns are empty; check its shape, or save it without them"
        )


def dense(place: str, shape: tuple[int, ...], rows: Array, columns: Array, values: Array) -> Array:
    """The matrix with these entries. Indices count from 0, and repeated entries add up."""
    _check_sparse_size(place, shape, len(values))
    for indices, length in zip((rows, columns), shape, strict=True):
        if (
            indices.shape != values.shape
            or not ((indices >= 0) & (indices < length) & (indices % 1 == 0)).all()
        ):
            raise ValueError("a sparse matrix has entries outside its shape")
    matrix = np.zeros(shape, np.complex128 if np.iscomplexobj(values) else np.float64)
    np.add.at(matrix, (rows.astype(np.intp), columns.astype(np.intp)), values)
    return matrix


def dense_from_columns(
    place: str, shape: tuple[int, ...], rows: Array, starts: Array, values: Array
) -> Array:
    """The same from compressed columns: column k has the entries from `starts[k]` to `starts[k + 1]`."""
    starts = starts.astype(np.int64)
    counts = np.diff(starts)
    if len(counts) != shape[1] or starts[0] or (counts < 0).any() or not 0 <= starts.max() <= len(values):
        raise ValueError("a sparse matrix's columns do not match its entries")
    columns = np.repeat(np.arange(len(counts)), counts)
    return dense(place, shape, rows[: len(columns)], columns, values[: len(columns)])


def scipy_sparse_variable(file: str, parts: Mapping[str, Variable]) -> Variable | None:
    """The matrix of a file from `scipy.sparse.save_npz`, or None for any other .npz file."""
    if not {"format", "shape", "data"} <= parts.keys() or parts["format"].dtype.kind not in "US":
        return None
    if parts["shape"].shape != (2,) or not parts.keys() & {"indptr", "row", "coords", "offsets"}:
        return None
    layout, shape = parts["format"].read().astype(str).item(), tuple(map(int, parts["shape"].read()))

    def matrix() -> Array:
        def read(*names: str) -> list[Array]:
            return [parts[name].read() for name in names]

        if layout == "csc":
            return dense_from_columns(file, shape, *read("indices", "indptr", "data"))
        if layout == "csr":
            return dense_from_columns(file, shape[::-1], *read("indices", "indptr", "data")).T
        if layout == "coo":
            rows, columns = read("coords")[0] if "coords" in parts else read("row", "col")
            return dense(file, shape, rows, columns, parts["data"].read())
        raise InputError(f"{file} holds a sparse matrix in SciPy's layout {layout!r}; save its tocsr()")

    return Deferred(file, "", shape, np.result_type(parts["data"].dtype, float), matrix)
