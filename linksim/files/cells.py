"""MATLAB's cell and struct arrays, and numbered variables: many arrays under one name."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import islice

import numpy as np

from detectors.base.arrays import Array
from detectors.base.errors import InputError
from linksim.files.variable import Unreadable, Variable, check_size, damage_reported, shape_text

MAX_CELLS = 1_000_000
_MAX_NESTING = 16


def inner_cell(outer: str, index: int) -> str:
    """The number of a cell, as in `Variable.cell`."""
    if outer.count(".") >= _MAX_NESTING:
        raise ValueError(f"cells are nested more than {_MAX_NESTING} deep")
    return f"{outer}.{index + 1}" if outer else str(index + 1)


class Cells(Variable):
    """Arrays that belong together. Where their shapes agree, they read as one with a new first axis."""

    def __init__(self, name: str, members: Sequence[Variable], labels: Sequence[str]) -> None:
        self.members, self.labels = list(members), list(labels)
        filled = [member for member in members if member.size]
        self.shapes = Counter(member.shape for member in filled if member.is_numeric)
        if self.shapes:
            dtype = np.result_type(*{member.dtype for member in filled if member.is_numeric})
        else:
            dtype = filled[0].dtype if filled else np.dtype(float)
        usual = self.shapes.most_common(1)[0][0] if self.shapes else () if filled else (0,)
        warnings = next((member.warnings for member in members if member.warnings), ())
        super().__init__(members[0].file, name, (len(members), *usual), dtype, warnings=warnings)

    def shapes_text(self) -> str:
        kinds = [f"{count} of {shape_text(shape)}" for shape, count in self.shapes.most_common(4)]
        others = len(self.members) - sum(count for _, count in self.shapes.most_common(4))
        rest = "without numbers" if len(self.shapes) <= 4 else "others"
        return ("arrays: " if "*" in self.name else "cells: ") + ", ".join(
            kinds + [f"{others} {rest}"] * (others > 0)
        )

    def check_readable(self) -> None:
        """Refuse cells that cannot be read, or that are too large together."""
        for member in self.members:
            if isinstance(member, Unreadable):
                member.read()
        total = sum(member.size for member in self.members)
        check_size(f"{self.place}, in all its cells,", (total,), 16 if self.dtype.kind == "c" else 8)

    def load(self) -> Array:
        return self.load_part(0, 0, len(self.members))

    def load_part(self, axis: int, start: int, stop: int) -> Array:
        if self.is_numeric and self.shapes[self.shape[1:]] < len(self.members):
            raise InputError(f"{self.place} holds {self.shapes_text()}; save cells of one shape")
        if axis:
            return self._whole.take(range(start, stop), axis)
        return np.stack([member.read() for member in self.members[start:stop]])


class Container(Variable):
    """A cell or struct array. It is opened only if it may hold what is wanted, as that can take long."""

    def __init__(self, file: str, name: str, walk: Callable[[], Iterator[Variable]]) -> None:
        super().__init__(file, name, (), np.dtype(object))
        self._walk = walk

    def load(self) -> Array:
        raise InputError(f"{self.place} is a cell or struct array; save one array in its place")

    @cached_property
    def contents(self) -> list[Variable]:
        """One entry for the cells' arrays, and one for each field of the structs, as "name/field"."""
        try:
            with damage_reported(self.place):
                found = list(islice(self._walk(), MAX_CELLS + 1))
        except InputError as error:
            return [Unreadable(self.file, self.name, str(error).removeprefix(f"{self.place} "))]
        if len(found) > MAX_CELLS:
            reason = f"holds more than {MAX_CELLS:,} arrays; save the ones you need as one array"
            return [Unreadable(self.file, self.name, reason)]
        by_name: dict[str, list[Variable]] = {}
        for member in found:
            by_name.setdefault(member.name, []).append(member)
        # The unused cells of an array of structs are no variable of their own.
        used = {name: group for name, group in by_name.items() if any(member.size for member in group)}
        return [
            group[0] if len(group) == 1 else Cells(name, group, [member.cell for member in group])
            for name, group in used.items()
        ] or [Unreadable(self.file, self.name, "is empty; save it with its numbers")]
