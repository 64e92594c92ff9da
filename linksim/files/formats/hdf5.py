"""The arrays of HDF5 files, and of MAT 7.3 files, which are HDF5 with MATLAB's axes reversed.

Only data inside the file are read: external links, external storage and virtual data sets are refused.
"""

import math
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import IO, Any

import h5py
import numpy as np

from detectors.base.arrays import Array
from detectors.base.errors import InputError, install_advice
from linksim.files.cells import MAX_CELLS, Container, inner_cell
from linksim.files.sparse import dense_from_columns
from linksim.files.variable import Deferred, Held, Unreadable, Variable, check_size, shape_text

_COMPLEX_FIELDS = (("real", "imag"), ("r", "i"), ("re", "im"), ("real", "imaginary"))
_ELSEWHERE = "is stored in another file, and such links are not followed; name that file itself"
# HDF5's cache of chunk indices otherwise grows to 32 MB as a long file is read.
_METADATA_CACHE_BYTES = 1 << 19
_CHUNK_CACHE_BYTES = 256 << 20


@dataclass(eq=False)
class _Dataset(Variable):
    group: Any
    key: Any
    """A name in the group, or for a cell a reference."""
    is_reversed: bool
    opened: Any = None

    def load(self) -> Array:
        values = self._values(())
        if self.dtype.kind != "U":
            return values
        if values.dtype.kind == "u":
            return np.array("".join(map(chr, values.ravel().tolist())))
        return np.array(b"".join(values.ravel().tolist()).decode())

    def load_part(self, axis: int, start: int, stop: int) -> Array:
        index = tuple(slice(start, stop) if k == axis else slice(None) for k in range(len(self.shape)))
        return self._values(index[::-1] if self.is_reversed else index)

    def _values(self, index: tuple[slice, ...]) -> Array:
        dataset = self._open(index) if self.opened is None else self.opened
        if not self.cell:  # There may be very many cells, and each is read once.
            self.opened = dataset
        values = np.asarray(dataset[index])
        if fields := _complex_fields(values.dtype):
            parts, values = values, np.empty(values.shape, np.complex128)
            values.real, values.imag = parts[fields[0]], parts[fields[1]]
        return values.T if self.is_reversed else values

    def _open(self, index: tuple[slice, ...]) -> Any:
        """The data set, with a cache for the chunks that one slice touches, so that each is inflated once."""
        dataset = self.group[self.key]
        if not dataset.chunks:
            return dataset
        chunks, shape, item_bytes = dataset.chunks, dataset.shape, dataset.dtype.itemsize
        _check_chunks(self.place, dataset)
        if not isinstance(self.key, str):
            return dataset
        del dataset  # A cache is set only by the first handle.
        count = math.prod(-(-shape[k] // chunks[k]) for k, span in enumerate(index) if span == slice(None))
        cache_bytes = min(2 * count * math.prod(chunks) * item_bytes, _CHUNK_CACHE_BYTES)
        access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
        access.set_chunk_cache(10_007, cache_bytes, 1.0)
        return h5py.Dataset(h5py.h5d.open(self.group.id, self.key.encode(), access))


def _check_chunks(place: str, dataset: Any) -> None:
    # A compressed chunk is inflated whole, however little of it is wanted.
    check_size(f"{place}: each chunk", dataset.chunks or (), dataset.dtype.itemsize)
    properties = dataset.id.get_create_plist()
    for code, _, _, name in map(properties.get_filter, range(properties.get_nfilters())):
        if h5py.h5z.filter_avail(code):
            continue
        remedy = f"{install_advice('hdf5plugin')}, which has the common ones, or "
        with suppress(ImportError):
            import hdf5plugin  # noqa: F401 (importing it registers its filters)

            remedy = "add its plug-in to HDF5_PLUGIN_PATH, or "
        if not h5py.h5z.filter_avail(code):
            called = name.decode("ascii", "replace").partition(";")[0][:60] or "without a name"
            raise InputError(
                f"{place} is compressed with the HDF5 filter {code} ({called}), which is not installed; "
                f"{remedy}save the file again with gzip"
            )


def _complex_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    names = {name.casefold(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    if len(dtype.names or ()) != 2:
        return None
    return next(((names[a], names[b]) for a, b in _COMPLEX_FIELDS if a in names and b in names), None)


def hdf5_variables(file: str, stream: IO[bytes], stack: ExitStack, *, is_matlab: bool) -> Iterator[Variable]:
    root = stack.enter_context(h5py.File(stream, "r"))
    cache = root.id.get_mdc_config()
    cache.set_initial_size = True
    cache.min_size = cache.initial_size = cache.max_size = _METADATA_CACHE_BYTES
    root.id.set_mdc_config(cache)
    yield from _Walk(file, root, is_matlab, {root["/"].id}).group(root["/"], "")


@dataclass
class _Walk:
    file: str
    root: Any
    is_matlab: bool
    seen: set[Any]
    """Groups and cell arrays, so that links cannot lead in circles."""

    def group(self, top: Any, prefix: str, cell: str = "") -> Iterator[Variable]:
        groups = [(prefix, top)]
        while groups:
            prefix, group = groups.pop()
            for key in group:
                name, link = prefix + key, group.get(key, getlink=True)
                if self.is_matlab and key.startswith("#"):
                    continue  # The contents of cells and objects.
                if isinstance(link, h5py.SoftLink):
                    reason = f'is a link; name its target "{link.path}" instead'
                    yield Unreadable(self.file, name, reason, cell)
                elif not isinstance(link, h5py.HardLink):
                    yield Unreadable(self.file, name, _ELSEWHERE, cell)
                elif not _is_plain_group(entry := group[key]):
                    yield from self.entry(group, key, name, cell)
                elif self._is_new(entry):
                    groups.append((f"{name}/", entry))

    def entry(self, group: Any, key: Any, name: str, cell: str) -> Iterator[Variable]:
        entry = group[key]
        if _is_plain_group(entry):
            if self._is_new(entry):
                yield from self.group(entry, f"{name}/", cell)
        elif isinstance(entry, h5py.Group):
            yield self._sparse(entry, name, cell)
        elif not isinstance(entry, h5py.Dataset):
            return
        elif entry.external or entry.is_virtual:
            yield Unreadable(self.file, name, _ELSEWHERE, cell)
        elif entry.shape is None or "MATLAB_empty" in entry.attrs:
            yield Held(self.file, name, np.empty((0, 0)), cell=cell)
        elif entry.size and not _is_written(entry):
            yield Unreadable(self.file, name, "was created but not all written; save it again", cell)
        elif not (self.is_matlab and h5py.check_ref_dtype(entry.dtype) is h5py.Reference):
            yield self._array(group, key, entry, name, cell)
        elif cell:
            yield from self._cells(entry, name, cell)
        else:
            yield Container(self.file, name, lambda: self._cells(entry, name, ""))

    def _is_new(self, entry: Any) -> bool:
        is_new = entry.id not in self.seen
        self.seen.add(entry.id)
        return is_new

    def _cells(self, references: Any, name: str, cell: str) -> Iterator[Variable]:
        """MATLAB keeps a cell array, and each field of a struct array, as references in column order."""
        place = f'{self.file}: variable "{name}"'
        if references.size > MAX_CELLS:
            raise InputError(f"{place} has more than {MAX_CELLS:,} cells; save them as one array")
        if not self._is_new(references):
            raise ValueError("a cell array holds itself")
        _check_chunks(place, references)
        for index, reference in enumerate(np.ravel(references[()])):
            yield from self.entry(self.root, reference, name, inner_cell(cell, index))

    def _array(self, group: Any, key: Any, dataset: Any, name: str, cell: str) -> Variable:
        dtype, shape = dataset.dtype, dataset.shape[::-1] if self.is_matlab else dataset.shape
        is_char = self.is_matlab and dataset.attrs.get("MATLAB_class") in (b"char", "char")
        if is_char or (h5py.check_string_dtype(dtype) and dataset.size == 1):
            dtype = np.dtype("U1")
        elif _complex_fields(dtype):
            dtype = np.dtype(np.complex128)
        elif "MATLAB_object_decode" in dataset.attrs:
            return Unreadable(self.file, name, "is an object; save its numbers, or struct(…) of it", cell)
        elif dtype.hasobject or not (dtype.kind in "biufc" or dtype.names):
            return Unreadable(self.file, name, "is not an array of numbers; save it as one", cell)
        array = _Dataset(self.file, name, shape, dtype, group, key, self.is_matlab, cell=cell)
        if "OCTAVE_NEW_FORMAT" in group.attrs and sum(length > 1 for length in shape) > 1:
            array.warnings = (
                f"{array.place} was saved with Octave's -hdf5, which reverses the axes, so it is read as "
                f"{shape_text(shape)} with rows and columns swapped; save it with -v7",
            )
        return array

    def _sparse(self, group: Any, name: str, cell: str) -> Variable:
        """The attribute gives the rows. A matrix of zeros has only the starts of its columns, "jc"."""
        keys = [
            key for key in ("ir", "jc", "data") if isinstance(group.get(key, getlink=True), h5py.HardLink)
        ]
        parts = {
            key: next(self.entry(group, key, name, cell))
            for key in keys
            if isinstance(group[key], h5py.Dataset)
        }
        shape = (int(group.attrs["MATLAB_sparse"]), parts["jc"].size - 1)

        def dense() -> Array:
            rows, starts, values = (
                parts[key].read().ravel() if key in parts else np.zeros(0, int)
                for key in ("ir", "jc", "data")
            )
            return dense_from_columns(parts["jc"].place, shape, rows, starts, values)

        is_complex = "data" in parts and parts["data"].dtype.kind == "c"
        return Deferred(self.file, name, shape, np.dtype(complex if is_complex else float), dense, cell=cell)


def _is_plain_group(entry: Any) -> bool:
    return isinstance(entry, h5py.Group) and "MATLAB_sparse" not in entry.attrs


def _is_written(dataset: Any) -> bool:
    """HDF5 gives zeros for what an interrupted program never wrote."""
    if dataset.chunks is None:
        return bool(dataset.id.get_storage_size())
    chunks = math.prod(-(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True))
    return bool(dataset.id.get_num_chunks() >= chunks)
