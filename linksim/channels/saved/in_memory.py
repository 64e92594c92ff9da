"""Arrays that a program passes in place of a file."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from detectors.base.arrays import Array
from detectors.base.errors import InputError
from linksim.files.cells import Cells
from linksim.files.complex_parts import fields_of
from linksim.files.lookup import choose_variable, describe_shape
from linksim.files.table_columns import read_columns
from linksim.files.variable import Held, Variable

_SHORT = 64


@dataclass(frozen=True)
class GivenArray:
    """An option's array. Stores and workers get only its description; the channel keeps the numbers."""

    as_stored: str | tuple[float, ...]
    """A description, or the numbers of a short real vector, as a scenario file can give them."""
    variable: Variable | None = field(default=None, compare=False, repr=False)
    is_list: bool = False
    """Whether the first axis counts the arrays of a list."""

    def __reduce__(self) -> tuple[Any, ...]:
        return GivenArray, (self.as_stored,)

    def take(self, axes: Sequence[str] | None = None) -> Variable:
        """The array, which is then let go. `axes` may describe one array of a list, as it does for cells."""
        variable = self.variable
        assert variable is not None
        object.__setattr__(self, "variable", None)
        if self.is_list and axes and len(axes) == len(variable.shape) - 1:
            return _cells(variable.file, variable.read())
        return variable

    def take_for(self, gains: Variable) -> Variable:
        """The same for delays. A list of them gives each of the cells of `gains` its own."""
        delays = self.take()
        if self.is_list and isinstance(gains, Cells) and delays.shape[0] == len(gains.members):
            return _cells(delays.file, delays.read())
        return delays


def given_array(value: Any, label: str) -> GivenArray:
    """From an array, a tensor, nested lists, or a list of arrays, which may differ in shape as cells do."""
    if isinstance(value, str):
        raise InputError("give an array; a file goes in `path`")
    if isinstance(value, np.ndarray) and value.dtype == object:  # What SciPy's loadmat makes of cells.
        value = list(value.ravel("F"))
    is_list = False
    if isinstance(value, list | tuple) and value and all(getattr(item, "shape", ()) for item in value):
        arrays = [_copied(item) for item in value]
        if len({array.shape for array in arrays}) > 1:
            return _described(_cells(label, arrays))
        value, is_list = arrays, True
    values, warnings = _copied(value), list[str]()
    if hasattr(value, "columns") and values.dtype.kind in "iufc":  # A DataFrame's headings count as a CSV's.
        values, warnings = read_columns(values, [str(heading) for heading in value.columns])
    held = Held(label, "", values, warnings=tuple(f"{label}: {warning}" for warning in warnings))
    return replace(_described(choose_variable(label, fields_of(held), None)), is_list=is_list)


def _cells(label: str, arrays: Iterable[Array]) -> Cells:
    members = [Held(label, "", array, cell=str(k)) for k, array in enumerate(arrays, 1)]
    return Cells("", members, [member.cell for member in members])


def _described(variable: Variable) -> GivenArray:
    if variable.is_real and len(variable.shape) == 1 and variable.size <= _SHORT:
        return GivenArray(tuple(variable.read().tolist()), variable)
    kind = "real" if variable.is_real else "complex"
    return GivenArray(f"{kind} numbers in memory ({describe_shape(variable)})", variable)


def _copied(value: Any) -> Array:
    """A copy, so that a later change by the caller cannot reach a run."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise InputError('some entries are masked; pass array.filled(0), and set empty = "drop"')
    if hasattr(value, "detach"):  # PyTorch
        value = value.detach().cpu().resolve_conj().numpy()
    try:
        return np.array(value.toarray() if hasattr(value, "toarray") else value, order="C")
    except (ValueError, TypeError):
        raise InputError("give a rectangular array of numbers, or a list of NumPy arrays") from None
