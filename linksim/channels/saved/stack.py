"""The matrices that serve one link, and the order in which they are drawn."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from detectors.base.arrays import Array, RealArray
from detectors.base.errors import InputError
from linksim.channels.saved.axes import Axes, axes_text, completed, inferred_axes, role_of, suggestion
from linksim.channels.saved.pieces import Piece, Reading, content_digest, joint_digest
from linksim.files.variable import shape_text


@dataclass(frozen=True, eq=False)
class Stack:
    values: Array
    """At the file's scale, and with its axes where they could be kept."""
    axes: Axes
    """Where the link settled them, an axis of one antenna is left out."""
    digest: str
    pieces: tuple[Piece, ...]
    read_as: Axes = ()
    """What the axes of the saved array or of one cell were taken to be, if the link settled that."""
    dropped: int = 0

    @property
    def matrices(self) -> Array:
        """A view [..., rx, tx], with at least one axis of matrices."""
        axes = completed((), self.axes)
        values = self.values.reshape(self.values.shape + (1,) * (len(axes) - len(self.axes)))
        return np.moveaxis(values, (axes.index("rx"), axes.index("tx")), (-2, -1))[np.newaxis]

    @property
    def count(self) -> int:
        return self.matrices[..., 0, 0].size

    @cached_property
    def power(self) -> float:
        """E|h|²."""
        return float(np.mean(np.abs(self.values) ** 2))

    @property
    def users(self) -> Array:
        """The user of each stream."""
        users = self.pieces[0].users
        return np.arange(self.matrices.shape[-1]) if users is None else users

    def stream_powers(self) -> RealArray:
        """E|h|² of each column of each matrix, [count, tx]."""
        powers: RealArray = np.mean(np.abs(self.matrices) ** 2, axis=-2).reshape(self.count, -1)
        return powers

    @cached_property
    def _order(self) -> Array:
        # A bit generator's raw words are the same in every NumPy release; its shuffle need not be.
        return np.argsort(np.random.PCG64(0).random_raw(self.count), kind="stable")

    def take(self, first: int, count: int) -> Array:
        """Draws `first` to `first + count`, [count, rx, tx]."""
        return self.at(np.arange(first, first + count))

    def at(self, draws: Array) -> Array:
        chosen, matrices = self._order[draws % self.count], self.matrices
        return np.ascontiguousarray(matrices[np.unravel_index(chosen, matrices.shape[:-2])])

    def without(self, unwanted: Array) -> "Stack":
        if not unwanted.any():
            return self
        values = self.matrices[~unwanted.reshape(self.matrices.shape[:-2])]
        stack = _plain_stack(values, self.pieces, self.digest, np.packbits(unwanted).tobytes().hex())
        return replace(stack, read_as=self.read_as, dropped=int(unwanted.sum()))


def _plain_stack(values: Array, pieces: tuple[Piece, ...], *origin: object) -> Stack:
    """Saved numbers get the digest of the same plain array. Computed ones get that of their origin."""
    values = np.ascontiguousarray(values)
    digest = content_digest(values) if pieces[0].longest_delay is None else joint_digest(origin)
    return Stack(values, ("frame", "rx", "tx"), digest, pieces)


def stack_for(pieces: Sequence[Piece], reading: Reading, tx: int, rx: int) -> Stack:
    """The matrices of the pieces that fit the link, in the order of their cells."""
    first = pieces[0]
    kinds = " and ".join(dict.fromkeys(shape_text(piece.saved_shape) for piece in pieces[:6]))
    found = f"{reading.label} {'is' if first.cells is None else 'has cells of'} {kinds}"
    is_real = not np.iscomplexobj(first.values)
    if first.axes is None and len(pieces) == 1:
        axes = inferred_axes(found, first.saved_shape, tx, rx, is_real=is_real)
        return Stack(first.values, ("cell",) * (first.cells is not None) + axes, first.digest, (first,), axes)
    if not all(piece.antennas for piece in pieces):
        raise InputError(f"{found}; {suggestion(first.saved_shape, (tx, rx), is_real=is_real)}")
    fitting = tuple(piece for piece in pieces if piece.antennas == (tx, rx))
    if not fitting:
        offered = dict.fromkeys("tx = {} and rx = {}".format(*piece.antennas or ()) for piece in pieces[:6])
        raise InputError(
            f"{found}, so {axes_text(reading.axes or ('rx', 'tx'))}{' with select' * bool(reading.select)} "
            f"gives {', or '.join(offered)}, but the link has tx = {tx} and rx = {rx}; correct one, "
            + (
                "take some antennas with `select`, or leave tx and rx out"
                if len(offered) == 1
                else "or the other"
            )
        )
    stacks = [
        Stack(one.values, one.axes or ("cell", "rx", "tx"), one.digest, (one,), ("rx", "tx"))
        for one in fitting
    ]
    if len(stacks) == 1:
        return stacks[0]
    values = np.concatenate([stack.matrices.reshape(-1, rx, tx) for stack in stacks])
    cells = [
        np.repeat(one.cells, one.values[0].size // (tx * rx)) for one in fitting if one.cells is not None
    ]
    order = np.argsort(np.concatenate(cells), kind="stable")
    return _plain_stack(values[order], fitting, content_digest(order + 0.0), *(one.digest for one in fitting))


def roles(axes: Axes) -> list[str]:
    return [role_of(name) for name in axes]


def user_powers(stream_powers: RealArray, users: Array) -> RealArray:
    """For each stream, the mean power of its user's streams, [..., tx]."""
    if len(np.unique(users)) == len(users):
        return stream_powers
    powers = np.empty_like(stream_powers)
    for user in np.unique(users):
        powers[..., users == user] = stream_powers[..., users == user].mean(axis=-1, keepdims=True)
    return powers


def normalised(matrices: Array, users: Array) -> Array:
    """Matrices [count, rx, tx] in which each user's columns have E|h|² = 1. Zeros stay zeros."""
    powers = user_powers(np.mean(np.abs(matrices) ** 2, axis=1), users)[:, None]
    scaled: Array = matrices / np.sqrt(np.where(powers > 0, powers, 1))
    return scaled
