"""Channel matrices from a user's file or array, such as measurements or ray tracing."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field, PrivateAttr, TypeAdapter, ValidationError, field_serializer, field_validator

from detectors.base.arrays import Array, RealArray
from detectors.base.errors import InputError
from detectors.base.options import find_name, resolve_path, shown
from linksim.channels.contract import Channel
from linksim.channels.saved.axes import MAX_AXES, read_axes
from linksim.channels.saved.contents import Contents, read_contents
from linksim.channels.saved.in_memory import GivenArray, given_array
from linksim.channels.saved.notes import stack_notes
from linksim.channels.saved.pieces import Reading, joint_digest
from linksim.channels.saved.selection import read_selection
from linksim.channels.saved.stack import Stack, normalised, roles, stack_for
from linksim.channels.saved.warnings import layout_warnings, power_warnings
from linksim.files.arrays import open_variables
from linksim.files.lookup import choose_variable, read_name

# Without scaling, a power below this would underflow in the detectors' products.
_SMALLEST_POWER = 1e-100
# These only lead to the matrices, whose digest stands for them in the identity.
_READING = {"path", "matrices", "variable", "axes", "shape", "select"}
_READING |= {"delays", "subcarriers", "subcarrier_spacing_khz"}


@dataclass(frozen=True)
class _Loaded:
    contents: Contents
    stacks: dict[tuple[int, int], Stack] = field(compare=False, default_factory=dict)
    warnings: dict[tuple[int, int], list[str]] = field(compare=False, default_factory=dict)


class FileChannel(Channel):
    """Your own matrices or impulse responses, from a file or an array. None is reused until all have been.

    The matrices are drawn in one fixed shuffled order. An impulse response with gains a and delays τ gives
    one matrix for each of K subcarriers: H_k = Σ_p a_p·exp(−2πi·f_k·τ_p), with f_k = (k − ⌊K/2⌋)·Δf.

    >>> FileChannel(matrices=np.ones((100, 8, 3, 2)), axes=["frame", "rx", "user", "tx"]).antennas()
    (6, 8)
    """

    path: str | None = Field(None, description="The file, relative to the scenario's folder.")
    matrices: Any = Field(None, description="In Python: an array or a list of arrays, in place of a file.")
    variable: str | tuple[str, str] | None = Field(
        None, description="The array's name, if the file holds several; or its real and imaginary parts'."
    )
    axes: tuple[str, ...] | None = Field(
        None,
        description=f'What each of at most {MAX_AXES} axes is, such as ["rx", "tx", "frame"]. '
        "Default: the one order that fits the link's antennas.",
    )
    shape: tuple[int, ...] | None = Field(
        None, description="Refill the array row by row into this shape first. One length may be -1."
    )
    select: dict[str, str] | None = Field(
        None, description='The entries to take of an axis, counted from 1, such as { rx = "1:16" }.'
    )
    delays: Any = Field(None, description='For a "path" axis: the name of the delays, or the delays, in s.')
    subcarriers: int = Field(
        48, ge=1, le=8192, description="The subcarriers K that are made of each impulse response."
    )
    subcarrier_spacing_khz: float = Field(
        30.0, gt=0, le=1e7, description="The subcarriers' spacing Δf, in kHz."
    )
    empty: Literal["keep", "drop", "drop-blocked"] = Field(
        "keep", description="Keep all-zero matrices, drop them, or drop all that have a column of zeros."
    )
    empty_below_db: float | None = Field(
        None,
        gt=0,
        le=1000,
        description="With `empty`, also drop what is this far below the mean power, in dB.",
    )
    normalize: bool | str = Field(
        True, description='Scale to E|h|² = 1: the whole file (true), each "matrix", each "user", or nothing.'
    )

    _loaded: _Loaded = PrivateAttr()

    @field_validator("path", mode="before")
    @classmethod
    def _path_as_text(cls, path: Any) -> Any:
        return str(path) if isinstance(path, Path) else path

    @field_validator("matrices", mode="before")
    @classmethod
    def _read_matrices(cls, value: Any) -> Any:
        return None if value is None else given_array(value, "the array")

    @field_validator("delays", mode="before")
    @classmethod
    def _read_delays(cls, value: Any) -> Any:
        return value if value is None or isinstance(value, str) else given_array(value, "delays")

    @field_serializer("matrices", "delays")
    def _described(self, value: Any) -> Any:
        return value.as_stored if isinstance(value, GivenArray) else value

    @field_validator("variable", mode="before")
    @classmethod
    def _read_variable(cls, name: Any) -> Any:
        return None if name is None else read_name(name)

    @field_validator("axes", mode="before")
    @classmethod
    def _read_axes(cls, axes: Any) -> Any:
        return read_axes(axes)

    @field_validator("select", mode="before")
    @classmethod
    def _read_selection(cls, select: Any) -> Any:
        return read_selection(select)

    @field_validator("shape")
    @classmethod
    def _check_shape(cls, shape: tuple[int, ...] | None) -> tuple[int, ...] | None:
        if shape is not None and (not shape or shape.count(-1) > 1 or 0 in shape or min(shape) < -1):
            raise InputError("give lengths, with -1 for at most one that follows from the rest: [-1, 8, 4]")
        return shape

    @field_validator("normalize", mode="before")
    @classmethod
    def _read_normalize(cls, value: Any) -> Any:
        try:
            return find_name(value, ("matrix", "user")) or TypeAdapter(bool).validate_python(value)
        except ValidationError:
            raise InputError(f'choose true, false, "matrix" or "user", not {shown(value)}') from None

    def model_post_init(self, context: Any, /) -> None:
        self._check_options()
        settings = (self.axes, self.shape, self.select or {}, self.subcarriers, self.subcarrier_spacing_khz)
        with ExitStack() as opened:
            if self.path is None:
                variables, gains = [], self.matrices.take(None if self.shape else self.axes)
            else:
                variables = opened.enter_context(open_variables(path := resolve_path(self.path)))
                gains = choose_variable(str(path), variables, self.variable)
            delays = self.delays.take_for(gains) if isinstance(self.delays, GivenArray) else self.delays
            contents = read_contents(variables, gains, delays, Reading(self.path or "the array", *settings))
        self._loaded = _Loaded(contents)
        self._check_power(max(float(np.mean(np.abs(piece.values) ** 2)) for piece in contents.pieces))

    def _check_options(self) -> None:
        if (self.path is None) == (self.matrices is None):
            both = "path and matrices both give the channel; keep one"
            raise InputError('the key "path" is required; add it' if self.path is None else both)
        if self.path is None and (self.variable or isinstance(self.delays, str)):
            raise InputError(
                "an array has no variables to name; leave out variable, and give delays as an array"
            )
        if "path" not in (self.axes or ()):
            for key in ("delays", "subcarriers", "subcarrier_spacing_khz"):
                if (
                    key in self.model_fields_set
                    and getattr(self, key) != type(self).model_fields[key].default
                ):
                    raise InputError(
                        f'{key} is for impulse responses; name their axis of paths "path" in axes'
                    )
        if self.empty_below_db and self.empty == "keep":
            raise InputError('empty_below_db says which matrices to drop; add empty = "drop"')

    def _check_power(self, power: float) -> None:
        if power < _SMALLEST_POWER:
            label = self._loaded.contents.reading.label
            raise InputError(f"{label}: the mean power is {power:.3g}, which is no channel; check the array")

    def _stack(self, tx: int, rx: int) -> Stack:
        contents, stacks = self._loaded.contents, self._loaded.stacks
        if (tx, rx) not in stacks:
            try:
                stack = stack_for(contents.pieces, contents.reading, tx, rx)
            except InputError as error:
                raise InputError(". ".join([str(error), *contents.warnings])) from None
            if self.normalize == "user" and len({str(piece.users) for piece in stack.pieces}) > 1:
                raise InputError(
                    "the cells share the streams among users in unlike ways; select cells of one kind"
                )
            if self.empty != "keep":
                powers = stack.stream_powers()
                floor = stack.power * 10 ** (-self.empty_below_db / 10) if self.empty_below_db else 0
                empty = (powers.min(axis=1) if self.empty == "drop-blocked" else powers.mean(axis=1)) <= floor
                if empty.all():
                    raise InputError(f'empty = "{self.empty}" leaves no matrix of {contents.reading.label}')
                stack = stack.without(empty)
            self._check_power(stack.power)
            stacks[tx, rx] = stack
        return stacks[tx, rx]

    def identity(self) -> dict[str, Any]:
        pieces = self._loaded.contents.pieces
        options = {key: value for key, value in super().identity().items() if key not in _READING}
        digest = pieces[0].digest if len(pieces) == 1 else joint_digest([piece.digest for piece in pieces])
        return options | ({"axes": roles(pieces[0].axes)} if pieces[0].axes else {}) | {"content": digest}

    def link_identity(self, tx: int, rx: int) -> dict[str, Any]:
        """That of the link's matrices saved as a plain array, so that every stored form gives its counts."""
        stack = self._stack(tx, rx)
        identity = {key: value for key, value in self.identity().items() if not key.startswith("empty")}
        if "axes" in identity:
            identity["axes"] = roles(stack.axes)
        if self.normalize == "user" and len(np.unique(stack.users)) < tx:
            identity["users"] = stack.users.tolist()
        return identity | {"content": stack.digest}

    @property
    def is_real(self) -> bool:
        return not np.iscomplexobj(self._loaded.contents.pieces[0].values)

    def antennas(self) -> tuple[int, int] | None:
        offered = self.offered_antennas()
        return offered[0] if len(offered) == 1 else None

    def offered_antennas(self) -> list[tuple[int, int]]:
        """Each (tx, rx) that the arrays serve, the commonest first. Empty if the link must tell."""
        pieces = sorted(self._loaded.contents.pieces, key=lambda piece: -len(piece.values))
        offered = list(dict.fromkeys(piece.antennas for piece in pieces))
        return [] if None in offered else [pair for pair in offered if pair]

    def check(self, tx: int, rx: int) -> None:
        self._stack(tx, rx)

    def mean_power(self, tx: int, rx: int) -> float:
        return 1.0 if self.normalize else self._stack(tx, rx).power

    def notes(self, tx: int, rx: int, draws: int) -> list[str]:
        return stack_notes(self._stack(tx, rx), self._loaded.contents, self.normalize, draws)

    def warnings(self, tx: int, rx: int) -> list[str]:
        loaded, stack = self._loaded, self._stack(tx, rx)
        if (tx, rx) not in loaded.warnings:
            contents = loaded.contents
            loaded.warnings[tx, rx] = [
                *contents.warnings,
                *layout_warnings(stack, contents.reading, contents.around),
                *power_warnings(stack, contents.reading.label, self.normalize),
            ]
        return list(loaded.warnings[tx, rx])

    def all_matrices(self, tx: int, rx: int) -> Stack:
        """The link's matrices before they are scaled, for `linksim inspect`."""
        return self._stack(tx, rx)

    def draw(self, rng: np.random.Generator, first: int, count: int, tx: int, rx: int) -> Array:
        return self._scaled(self._stack(tx, rx).take(first, count), tx, rx)

    def distinct_draws(self, tx: int, rx: int) -> int:
        return self._stack(tx, rx).count

    def normals_per_matrix(self, tx: int, rx: int) -> int:
        return 1

    def from_normals(self, x: RealArray, tx: int, rx: int) -> Array:
        from scipy.special import ndtr

        stack = self._stack(tx, rx)
        return self._scaled(stack.at((ndtr(x[:, 0]) * stack.count).astype(np.intp)), tx, rx)

    def _scaled(self, matrices: Array, tx: int, rx: int) -> Array:
        stack = self._stack(tx, rx)
        if isinstance(self.normalize, str):
            return normalised(matrices, stack.users if self.normalize == "user" else np.zeros(tx, int))
        scaled: Array = matrices / np.sqrt(stack.power) if self.normalize else matrices
        return scaled
