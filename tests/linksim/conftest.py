"""Writers of the formats that no installed library writes. A list is a cell array, a dict a struct, and a
tuple of dicts a struct array."""

from itertools import count

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse


def _as_matlab_has_it(values):
    values = np.atleast_2d(values)
    while values.ndim > 2 and values.shape[-1] == 1:
        values = values[..., 0]
    return values


def _pairs(values):
    values = np.ascontiguousarray(values)
    return values.view([("real", "f8"), ("imag", "f8")]) if np.iscomplexobj(values) else values


@pytest.fixture
def save_mat73():
    """Writes arrays as MATLAB's `save -v7.3` does: axes reversed, real/imag pairs, compressed chunks."""

    def references(root, name, items, numbers):
        written = [write(root, f"#refs#/{next(numbers)}", item, numbers).ref for item in items]
        return root.create_dataset(name, data=np.array([written], h5py.ref_dtype))

    def write(root, name, values, numbers):
        kind = "double"
        if isinstance(values, str):
            root[name], kind = np.array([[ord(letter)] for letter in values], np.uint16), "char"
        elif isinstance(values, list):
            references(root, name, values, numbers)
            kind = "cell"
        elif isinstance(values, dict):
            for key, item in values.items():
                write(root, f"{name}/{key}", item, numbers)
            kind = "struct"
        elif isinstance(values, tuple):
            for key in values[0]:
                references(root, f"{name}/{key}", [item[key] for item in values], numbers)
            kind = "struct"
        elif scipy.sparse.issparse(values):
            columns, group = values.tocsc(), root.create_group(name)
            group.update(data=_pairs(columns.data), ir=columns.indices.astype("u8"))
            group["jc"], group.attrs["MATLAB_sparse"] = (
                columns.indptr.astype("u8"),
                np.uint64(values.shape[0]),
            )
        elif not np.size(values):
            root[name] = np.zeros(2, np.uint64)
            root[name].attrs["MATLAB_empty"] = np.uint8(1)
        else:
            root.create_dataset(name, data=_pairs(_as_matlab_has_it(values).T), compression="gzip")
        root[name].attrs["MATLAB_class"] = np.bytes_(kind)
        return root[name]

    def save(path, arrays):
        numbers = count()
        with h5py.File(path, "w", userblock_size=512) as root:
            for name, values in arrays.items():
                write(root, name, values, numbers)
        with open(path, "r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")

    return save


@pytest.fixture
def save_mat():
    """The same as a classic file, by SciPy."""

    def converted(values):
        if isinstance(values, list):
            cells = np.empty((len(values), 1), object)
            for index, item in enumerate(values):
                cells[index, 0] = converted(item)
            return cells
        if isinstance(values, tuple):
            return np.array([tuple(item.values()) for item in values], [(key, object) for key in values[0]])
        return {key: converted(item) for key, item in values.items()} if isinstance(values, dict) else values

    return lambda path, arrays, **options: scipy.io.savemat(path, converted(arrays), **options)


@pytest.fixture
def save_octave():
    """The same as Octave 7's `save` writes it by default."""

    def number(value):
        return f"({value.real:.17g},{value.imag:.17g})" if np.iscomplexobj(value) else f"{value:.17g}"

    def block(name, values):
        head = f"# name: {name}\n# type: "
        if isinstance(values, str):
            return f"{head}string\n# elements: 1\n# length: {len(values)}\n{values}\n\n\n"
        if isinstance(values, list):
            cells = "".join(block("<cell-element>", item) for item in values)
            return f"{head}cell\n# rows: 1\n# columns: {len(values)}\n{cells}\n\n"
        if isinstance(values, dict | tuple):
            is_one = isinstance(values, dict)
            fields = values if is_one else {key: [item[key] for item in values] for key in values[0]}
            kind, length = ("scalar struct", 1) if is_one else ("struct", len(values))
            body = "".join(block(*field) for field in fields.items())
            return f"{head}{kind}\n# ndims: 2\n 1 {length}\n# length: {len(fields)}\n{body}\n\n"
        kind = "complex matrix" if np.iscomplexobj(values) else "matrix"
        if scipy.sparse.issparse(values):
            entries = values.tocsc().tocoo()
            head += f"sparse {kind}\n# nnz: {values.nnz}\n"
            head += "# rows: {}\n# columns: {}\n".format(*values.shape)
            lines = [
                f"{j + 1} {k + 1} {number(v)}" for j, k, v in zip(*entries.coords, entries.data, strict=True)
            ]
        elif (values := _as_matlab_has_it(values)).ndim == 2:
            head += f"{kind}\n# rows: {len(values)}\n# columns: {values.shape[1]}\n"
            lines = [" " + " ".join(map(number, row)) for row in values]
        else:
            head += f"{kind}\n# ndims: {values.ndim}\n {' '.join(map(str, values.shape))}\n"
            lines = [f" {number(value)}" for value in values.ravel("F")]
        return head + "\n".join(lines) + "\n\n\n"

    def save(path, arrays):
        with open(path, "w") as file:
            file.write("# Created by Octave 7.3.0\n" + "".join(block(*item) for item in arrays.items()))

    return save


@pytest.fixture(params=["classic", "compressed", "7.3", "octave"])
def save_from_matlab(request, save_mat, save_mat73, save_octave):
    """Each format that has cells, structs and sparse matrices."""
    return {
        "classic": save_mat,
        "compressed": lambda path, arrays: save_mat(path, arrays, do_compression=True),
        "7.3": save_mat73,
        "octave": save_octave,
    }[request.param]


@pytest.fixture
def touchstone_text():
    """S-parameters [frequencies, ports, ports] of three or more ports, as version 1 lays them out."""

    def text(matrices, options="# GHz S RI R 50\n"):
        rows = [
            f"{frequency + 1 if j == 0 else ''} " + " ".join(f"{s.real:.17g} {s.imag:.17g}" for s in row)
            for frequency, matrix in enumerate(matrices)
            for j, row in enumerate(matrix)
        ]
        return options + "\n".join(rows) + "\n"

    return text
