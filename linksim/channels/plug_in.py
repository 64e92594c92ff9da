"""A user's own channel, held to the contract."""

import inspect
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field, PrivateAttr

from detectors.base.arrays import Array
from detectors.base.errors import InputError
from detectors.base.options import find_name, match_keys
from detectors.plugins.data_files import with_paths_found
from detectors.plugins.loading import UserObject
from linksim.channels.contract import Channel

ENTRY_POINT_GROUP = "linksim.channels"
_MEASURED_ENTRIES, _FEWEST_DRAWS = 1 << 20, 256
_NOTABLE_DB = 0.1


class _Power(NamedTuple):
    mean: float
    standard_error: float
    is_real: bool


class UserChannel(Channel):
    """A function `(rng, count, rx, tx, **options) → [count, rx, tx]`, or a subclass of `Channel`.

    Its power is measured on about a million entries, unless it is stated: by the option `power`, by a
    function's attribute `power`, or by a class's method `mean_power`.

    >>> def doubled(rng, count, rx, tx):
    ...     return 2 * rng.choice([-1, 1], (count, rx, tx))
    >>> UserChannel.of(doubled, {}).mean_power(tx=2, rx=4)
    4.0
    """

    power: float | None = Field(None, gt=0, description="E|h|², which sets the noise. Default: measured.")

    unseeded: ClassVar[frozenset[str]] = frozenset({"code"})
    """An edit makes a new series, but one that leaves the matrices as they are leaves the counts too."""

    _user: UserObject = PrivateAttr()
    _options: dict[str, Any] = PrivateAttr(default_factory=dict)
    _measured: dict[tuple[int, int], _Power] = PrivateAttr(default_factory=dict)

    @classmethod
    def of(cls, source: Any, options: Mapping[str, Any]) -> "UserChannel":
        """`source` is "module:name", an entry point, a function, a class or an object."""
        ours = {name: value for key, value in options.items() if (name := find_name(key, cls.model_fields))}
        given = {key: value for key, value in options.items() if not find_name(key, cls.model_fields)}
        user = UserObject("channel", ENTRY_POINT_GROUP, source, given, call=False)
        if isinstance(model := user.instance, Channel):
            # A class's own option "power" would be mistaken for ours.
            if "power" in type(model).model_fields:
                raise InputError(f'{user.title} has an option "power", which is taken; rename it')
            channel = cls(**{key: getattr(model, key) for key in Channel.model_fields} | ours)
        else:
            channel = cls(**{"power": getattr(model, "power", None)} | ours)
            user.options = _accepted(user, given)
            channel._options = with_paths_found(user.options)
        channel._user = user
        return channel

    @property
    def _model(self) -> Channel | None:
        return self._user.instance if isinstance(self._user.instance, Channel) else None

    def _ask(self, method: str, *arguments: int) -> Any:
        """The class's answer, or for a function that of any channel."""
        with self._user.blame():
            return getattr(self._model or super(), method)(*arguments)

    def as_read(self) -> dict[str, Any]:
        own = self._model.as_read() if self._model else self._user.options
        return own | super().as_read()

    def identity(self) -> dict[str, Any]:
        code = self._user.identity() | (self._model.revision_identity() if self._model else {})
        return {**super().identity(), "options": code.pop("options"), "code": code}

    @property
    def runs_user_code(self) -> bool:
        return True

    @property
    def blind_spots(self) -> list[str]:
        return self._user.blind_spots

    @property
    def is_real(self) -> bool:
        """On the links that have been checked."""
        return all(power.is_real for power in self._measured.values())

    @property
    def grid(self) -> tuple[int, int] | None:
        return self._model.grid if self._model else None

    @property
    def matrices_per_draw(self) -> int:
        return (
            self.grid[0] * self.grid[1] if self.grid else self._model.matrices_per_draw if self._model else 1
        )

    def antennas(self) -> tuple[int, int] | None:
        antennas: tuple[int, int] | None = self._ask("antennas")
        return antennas

    def distinct_draws(self, tx: int, rx: int) -> int | None:
        count: int | None = self._ask("distinct_draws", tx, rx)
        return count

    def seconds_per_matrix(self, tx: int, rx: int) -> float:
        # NumPy's pace, on a grid too. At Sionna's, chunks would be so small that storing them takes longer.
        return 2e-8 * tx * rx

    def correlations(self, tx: int, rx: int) -> tuple[Array, Array] | None:
        # What a subclass inherits describes its parent's matrices.
        return self._ask("correlations", tx, rx) if "correlations" in vars(type(self._model)) else None

    def check(self, tx: int, rx: int) -> None:
        self._ask("check", tx, rx)
        once, again = (self.draw(np.random.default_rng(0), 0, 3, tx, rx) for _ in range(2))
        if not np.array_equal(once, again):
            raise InputError(
                f"{self._user.title} gave other matrices for the same random numbers, so curves would not "
                "see the same frames; draw all randomness from rng, and keep no state between calls"
            )
        if not 1e-100 < (power := self._measure(tx, rx).mean) < 1e100:
            raise InputError(f"{self._user.title} has the mean power {power:.3g}, which is no channel")

    def _stated_power(self, tx: int, rx: int) -> float | None:
        states = self._model is not None and type(self._model).mean_power is not Channel.mean_power
        return self.power or (float(self._ask("mean_power", tx, rx)) if states else None)

    def _measure(self, tx: int, rx: int) -> _Power:
        if (tx, rx) not in self._measured:
            rng, step = np.random.default_rng(1), self.draws_per_block(tx, rx)
            draws = max(_FEWEST_DRAWS, min(1 << 16, _MEASURED_ENTRIES // (self.matrices_per_draw * rx * tx)))
            by_draw, is_real = [], True
            for first in range(0, draws, step):
                h = self.draw(rng, first, step, tx, rx)
                by_draw.append((np.abs(h.reshape(step, -1)) ** 2).mean(axis=1))
                is_real &= not np.iscomplexobj(h)
            powers = np.concatenate(by_draw)
            error = float(powers.std() / np.sqrt(len(powers)))
            # Rounded, so that every processor has the same noise.
            self._measured[tx, rx] = _Power(float(f"{powers.mean():.6g}"), error, is_real)
        return self._measured[tx, rx]

    def mean_power(self, tx: int, rx: int) -> float:
        return self._stated_power(tx, rx) or self._measure(tx, rx).mean

    def notes(self, tx: int, rx: int, draws: int) -> list[str]:
        power = self._measure(tx, rx)
        measured = (
            f"The SNR of {self._user.title} at {tx} × {rx} rests on its measured power, {power.mean:.4g} "
            f"± {power.standard_error:.1g}. If you know it, set [channel] power."
        )
        return [*[measured] * (self._stated_power(tx, rx) is None), *self._ask("notes", tx, rx, draws)]

    def warnings(self, tx: int, rx: int) -> list[str]:
        power, stated, found = (
            self._measure(tx, rx),
            self._stated_power(tx, rx),
            self._ask("warnings", tx, rx),
        )
        notable = power.mean * (10 ** (_NOTABLE_DB / 10) - 1)
        if stated is None and power.standard_error > notable:
            return [
                *found,
                f"The power of {self._user.title} varies too much to measure; set [channel] power",
            ]
        if stated and abs(stated - power.mean) > max(notable, 5 * power.standard_error):
            return [
                *found,
                f"The SNR rests on the power {stated:.4g}, but {self._user.title} has {power.mean:.4g}",
            ]
        return list(found)

    def draw(self, rng: np.random.Generator, first: int, count: int, tx: int, rx: int) -> Array:
        with self._user.blame():
            if self._model:
                h = np.asarray(self._model.draw(rng, first, count, tx, rx))
            else:
                h = np.asarray(self._user.instance(rng, count, rx, tx, **self._options))
        shape = (count * self.matrices_per_draw, rx, tx)
        if h.shape != shape:
            raise InputError(f"{self._user.title} must give [matrices, rx, tx] = {shape}, not {h.shape}")
        if h.dtype.kind not in "iufc" or not np.isfinite(h).all():
            raise InputError(f"{self._user.title} must give finite numbers")
        if np.iscomplexobj(h) and (tx, rx) in self._measured and self._measured[tx, rx].is_real:
            raise InputError(f"{self._user.title} gave real matrices and then complex ones; keep to one kind")
        # A copy, in case the user's code fills the same array again.
        return np.array(h, np.complex128 if np.iscomplexobj(h) else np.float64, order="C")


def _accepted(user: UserObject, options: dict[str, Any]) -> dict[str, Any]:
    """The options as the function spells them."""
    if not callable(user.instance):
        raise InputError(f"{user.title} is no function and no subclass of linksim.Channel")
    signature = inspect.signature(user.instance)
    if not any(one.kind is one.VAR_KEYWORD for one in signature.parameters.values()):
        options = match_keys(options, [*list(signature.parameters)[4:], *UserChannel.model_fields])
    try:
        signature.bind(*range(4), **options)
    except TypeError as error:
        raise InputError(
            f"{user.title} is called with (rng, count, rx, tx) and its options: {error}"
        ) from None
    return options
