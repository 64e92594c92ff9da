"""Reading saved arrays as the options say: join parts, merge and select axes, turn paths into subcarriers."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from weakref import WeakValueDictionary

import numpy as np

from detectors.base.arrays import Array
from detectors.base.errors import InputError
from detectors.batch import MAX_ANTENNAS
from linksim.channels.saved.axes import MAX_AXES, Axes, Shape, antennas_of, role_of, suggestion
from linksim.channels.saved.impulses import aligned_shape
from linksim.channels.saved.selection import MisfitError, selected
from linksim.channels.subcarriers import frequency_response
from linksim.files.arrays import checked
from linksim.files.cells import Cells
from linksim.files.complex_parts import join_planes
from linksim.files.variable import Variable, check_size, read_numbers, require_numbers, shape_text

# A sweep builds one channel for each value, and they need not each hold the same numbers.
_by_digest: WeakValueDictionary[str, Array] = WeakValueDictionary()


def content_digest(values: Array) -> str:
    """Stores are keyed by this, and it seeds the frames: never change it."""
    digest = hashlib.sha256(f"{values.dtype.kind}{values.shape}".encode())
    digest.update(values.reshape(-1).view(np.float64).astype("<f8", copy=False).data)
    return digest.hexdigest()


def joint_digest(parts: Sequence[object]) -> str:
    return hashlib.sha256(" ".join(map(str, parts)).encode()).hexdigest()


@dataclass(frozen=True)
class Reading:
    """The options that say how to read the arrays, and what to call them in messages."""

    label: str
    axes: Axes | None
    shape: Shape | None
    select: Mapping[str, str]
    subcarriers: int
    spacing_khz: float


@dataclass(frozen=True)
class Piece:
    """An array, or the cells of one shape stacked along a first axis."""

    digest: str
    saved_shape: Shape
    """Of the array or of one cell, as `axes` describes it."""
    axes: Axes | None
    """The names of the axes that are left, with "rx" and "tx" once each. None if the link must tell."""
    values: Array = field(compare=False)
    cells: Array | None = field(compare=False)
    """Which cells these are, from 0."""
    users: Array | None = field(compare=False, default=None)
    """The user of each stream, if users have several antennas."""
    longest_delay: float | None = None
    """In seconds, if the values were computed from impulse responses."""
    was_real: bool = False
    """Whether the numbers were real before any delays made them complex."""

    @property
    def antennas(self) -> tuple[int, int] | None:
        if self.axes:
            return antennas_of(self.values.shape, self.axes)
        return (self.saved_shape[1], self.saved_shape[0]) if len(self.saved_shape) == 2 else None


def read_pieces(gains: Variable, delays: Variable | None, reading: Reading) -> tuple[list[Piece], int]:
    """The pieces, and how many cells were asked for. Cells that do not fit `axes` or `select` give none."""
    require_numbers(gains)
    if not isinstance(gains, Cells):
        if isinstance(delays, Cells) or "cell" in reading.select:
            raise InputError(f"{gains.place} is one array, not cells; check `delays` and `select`")
        times = None if delays is None else read_numbers(delays)
        return [_Draft(reading, gains.place, gains.read(), times, None).finished()], 0
    gains.check_readable()
    wanted = selected("cell", reading.select.get("cell", "1:end"), len(gains.members))
    own_delays = dict(zip(delays.labels, delays.members, strict=True)) if isinstance(delays, Cells) else None
    if isinstance(delays, Cells):
        delays.check_readable()
    groups: dict[tuple[Shape, ...], list[tuple[int, Array, Array | None]]] = {}
    shared = read_numbers(delays) if delays and own_delays is None else None
    for number in sorted(wanted.tolist()):
        member = gains.members[number]
        if not (member.is_numeric and member.size):
            continue
        if own_delays is not None and gains.labels[number] not in own_delays:
            raise InputError(f"{member.place} has no delays; save them for every cell")
        times = shared if own_delays is None else read_numbers(own_delays[gains.labels[number]])
        key = (member.shape, () if times is None else times.shape)
        groups.setdefault(key, []).append((number, member.read(), times))
    pieces, misfits = [], []
    for group in groups.values():
        numbers, arrays, each_delays = zip(*group, strict=True)
        times = None if delays is None else np.stack(each_delays)
        try:
            values = np.stack(arrays, dtype=gains.dtype)
            pieces.append(_Draft(reading, gains.place, values, times, np.array(numbers)).finished())
        except MisfitError as error:
            misfits.append(error)
    if not pieces:
        raise misfits[0] if misfits else InputError(f"{gains.place}: the selected cells are all empty")
    return pieces, len(wanted)


class _Draft:
    """An array on its way to a piece. The delays keep the same axes, of length 1 where they are shared."""

    def __init__(
        self, reading: Reading, place: str, values: Array, delays: Array | None, cells: Array | None
    ) -> None:
        self.reading, self.place, self.values, self.delays, self.cells = reading, place, values, delays, cells
        self.lead = () if cells is None else (len(cells),)
        self.select = {key: text for key, text in reading.select.items() if key != "cell"}
        self.names: list[str] = []
        self.users: Array | None = None

    def finished(self) -> Piece:
        shape = self._reshaped()
        axes = self.reading.axes or (("rx", "tx") if self.select and len(shape) == 2 else None)
        if axes is None and self.select:
            advice = suggestion(shape, None, is_real=not np.iscomplexobj(self.values))
            raise InputError(f"{self._found(shape)}, and `select` needs `axes`; {advice}")
        if axes:
            shape = self._name_axes(shape, axes)
            self._select_saved_axes(axes)
            for role in ("rx", "tx"):
                self._merge(role)
                self._select(role)
                if (count := self.values.shape[self.names.index(role)]) > MAX_ANTENNAS:
                    raise InputError(
                        f"{self._found(shape)}, so axes gives {role} = {count}; the limit is {MAX_ANTENNAS}. "
                        "Check the order of axes"
                    )
        self.values = checked(
            self.values, self.place + (", as `axes` and `select` leave it" * self._is_moved)
        )
        digest, longest, was_real = content_digest(self.values), None, not np.iscomplexobj(self.values)
        if self.delays is not None:
            digest, longest = self._to_subcarriers(digest, self.delays)
        for key in self.select:
            raise InputError(
                f'select: no axis is "{key}"; choose from {", ".join(dict.fromkeys(self.names))}'
            )
        values = _by_digest.setdefault(digest, self.values)
        names = tuple(self.names) or None
        return Piece(digest, shape, names, values, self.cells, self.users, longest, was_real)

    @property
    def _is_moved(self) -> bool:
        return bool(self.reading.select) or len(self.names) < len(self.lead) + len(self.reading.axes or ())

    def _found(self, shape: Shape) -> str:
        return f"{self.reading.label} {'has cells of' if self.lead else 'is'} {shape_text(shape)}"

    def _reshaped(self) -> Shape:
        shape = self.values.shape[len(self.lead) :]
        if (wanted := self.reading.shape) is not None:
            known = math.prod(length for length in wanted if length > 0)
            new = tuple(length if length > 0 else math.prod(shape) // known for length in wanted)
            if math.prod(new) != math.prod(shape):
                raise MisfitError(
                    f"{self._found(shape)}, which cannot take shape = {list(wanted)}; correct it"
                )
            self.values, shape = self.values.reshape(self.lead + new), new
        if len(shape) > MAX_AXES:
            raise InputError(f"{self.reading.label} has {len(shape)} axes; the limit is {MAX_AXES}")
        return shape

    def _name_axes(self, saved: Shape, axes: Axes) -> Shape:
        # MATLAB drops trailing axes of length 1, and adds one to a vector.
        shape, is_real = (*saved, *[1] * len(axes))[: len(axes)], not np.iscomplexobj(self.values)
        if math.prod(shape) != math.prod(saved):
            advice = suggestion(saved, None, is_real=is_real)
            raise MisfitError(f"axes names {len(axes)} axes, but {self._found(saved)}; {advice}")
        self.values = self.values.reshape(self.lead + shape)
        self.names = ["cell"] * len(self.lead) + list(axes)
        if "complex" in axes:
            if not is_real:
                raise InputError(f'{self.reading.label} is complex already; call no axis "complex"')
            if shape[axes.index("complex")] != 2:
                raise MisfitError(f'{self._found(saved)}, but the axis "complex" needs length 2; check axes')
            self.values = join_planes(self.values, self.names.index("complex"))
            self.names.remove("complex")
        if self.delays is not None:
            inner = slice(len(self.lead), None)
            aligned = aligned_shape(
                self.delays.shape[inner], self.values.shape[inner], tuple(self.names[inner])
            )
            self.delays = self.delays.reshape(self.lead + aligned)
        return shape

    def _select_saved_axes(self, axes: Axes) -> None:
        """All but "rx" and "tx", which are selected once merged. A number counts the axes of `axes`."""
        for key in list(self.select):
            places = [k for k, name in enumerate(axes) if key in (name, str(k + 1))]
            if key in ("rx", "tx") or not places:
                continue
            if len(places) > 1 or axes[places[0]] == "complex":
                raise InputError(
                    f'select: "{key}" is not one axis of matrices or antennas; give the axis by its number, '
                    f'as in {{ {places[-1] + 1} = "1:2" }}'
                )
            self._select(key, len(self.lead) + places[0] - ("complex" in axes[: places[0]]))

    def _select(self, key: str, axis: int | None = None) -> None:
        if key not in self.select:
            return
        axis = self.names.index(key) if axis is None else axis
        indices = selected(key, self.select.pop(key), self.values.shape[axis])
        self.values = self.values.take(indices, axis)
        if self.delays is not None and self.delays.shape[axis] > 1:
            self.delays = self.delays.take(indices, axis)
        if key == "tx" and self.users is not None:
            self.users = self.users[indices]

    def _merge(self, role: str) -> None:
        """Several axes of antennas become one, in the place of the first. Users change most slowly."""
        places = [k for k, name in enumerate(self.names) if role_of(name) == role]
        first, shape = places[0], self.values.shape
        places.sort(key=lambda k: self.names[k] != "user")
        if role == "tx" and (count := math.prod(shape[k] for k in places)) > shape[places[0]]:
            self.users = np.arange(count) // (count // shape[places[0]])

        def merged(array: Array) -> Array:
            if any(array.shape[k] > 1 for k in places):
                full = [shape[k] if k in places else length for k, length in enumerate(array.shape)]
                array = np.broadcast_to(array, full)
            array = np.moveaxis(array, places, range(first, first + len(places)))
            return array.reshape(*array.shape[:first], -1, *array.shape[first + len(places) :])

        self.values, self.delays = merged(self.values), None if self.delays is None else merged(self.delays)
        self.names = [
            role if k == first else n for k, n in enumerate(self.names) if k == first or k not in places
        ]

    def _to_subcarriers(self, gains_digest: str, delays: Array) -> tuple[str, float]:
        """The digest is that of the paths, since the last bit of an exponential differs between machines."""
        reading, path = self.reading, self.names.index("path")
        if np.iscomplexobj(delays):
            raise InputError("the delays are complex numbers; name the variable that holds them in seconds")
        gains, delays = (np.moveaxis(array, path, -1) for array in (self.values, checked(delays, "delays")))
        shape = (*gains.shape[:-1], reading.subcarriers)
        check_size(f"{reading.label} on {reading.subcarriers} subcarriers", shape, 16)
        settings = (path, reading.subcarriers, reading.spacing_khz, self.select.get("subcarrier"))
        digest = joint_digest([gains_digest, content_digest(np.ascontiguousarray(delays)), *settings])
        self.values = frequency_response(gains, delays, reading.subcarriers, reading.spacing_khz)
        self.names, self.delays = [*self.names[:path], *self.names[path + 1 :], "subcarrier"], None
        self._select("subcarrier", len(self.names) - 1)
        # Unused paths are padded with gain 0 and any delay.
        return digest, float(np.where(gains != 0, np.abs(delays), 0).max())
