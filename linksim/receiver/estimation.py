"""The stage that estimates the channel, by one of our methods or by a user's."""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field, InstanceOf, field_serializer, field_validator

from detectors.base.arrays import Array
from detectors.base.errors import InputError
from detectors.base.options import find_name, match_name, shown
from detectors.plugins.loading import UserObject, entry_points
from linksim.link.points import Point
from linksim.link.transmission import Noise, Signal
from linksim.receiver.least_squares import Interpolation, least_squares
from linksim.receiver.lmmse import lmmse
from linksim.receiver.noise import added, mean_variance
from linksim.receiver.stage import Stage

ENTRY_POINT_GROUP = "linksim.estimators"
_BUILT_IN = ("perfect", "ls", "lmmse", "lmmse-joint")
_MOST_LMMSE_SUBCARRIERS = 4096


class ChannelEstimation(Stage):
    """Estimates H from the pilots, and adds what its error does to the noise that the detector is told.

    "ls" correlates with the pilots, and on a grid interpolates between them. "lmmse" also knows the model's
    correlation across antennas and streams, or on a grid across subcarriers, symbols and antennas. There it
    filters along each in turn, as Sionna's `LMMSEInterpolator` with the order "f-t-s". "lmmse-joint" filters
    along all three at once, which is more accurate.

    A class of your own has a method `estimate(y, pilots, noise_var)` that returns H and each entry's error
    variance. Without a grid `y` is [blocks, length, rx], `pilots` [length, tx] and H [blocks, rx, tx]. On a
    grid they are [grids, symbols, subcarriers, rx], [symbols, subcarriers, tx] and [grids, symbols,
    subcarriers, rx, tx], and both inputs are zero on data symbols. `noise_var` is [blocks] or [grids].

    >>> ChannelEstimation(estimator="LMMSE").identity()
    {'estimator': 'lmmse'}
    """

    estimator: str | InstanceOf[UserObject] = Field(
        "perfect",
        description='perfect, ls, lmmse, lmmse-joint, or your own: "module:Class", an entry point of '
        "linksim.estimators, or in Python a class or an object. With a table [pilots] the default is ls.",
    )
    interpolation: Interpolation = Field("linear", description="Between the pilots of a grid, for ls.")

    @field_validator("estimator", mode="before")
    @classmethod
    def _found(cls, source: Any) -> Any:
        if isinstance(source, str) and ":" not in source:
            known = find_name(source, _BUILT_IN)
            source = known or match_name(source, [*_BUILT_IN, *entry_points(ENTRY_POINT_GROUP)], "estimator")
            if known:
                return known
        elif not isinstance(source, str) and not hasattr(source, "estimate"):
            raise InputError(f"{shown(source)} is no name in quotes, and has no method estimate")
        user = UserObject("estimator", ENTRY_POINT_GROUP, source, {})
        if not callable(getattr(user.instance, "estimate", None)):
            raise InputError(f"{user.title} has no method estimate(y, pilots, noise_var); write one")
        return user

    @field_serializer("estimator")
    def _named(self, estimator: str | UserObject) -> str:
        return (
            estimator
            if isinstance(estimator, str)
            else str(getattr(estimator.instance, "name", estimator.name))
        )

    @property
    def unused_options(self) -> set[str]:
        return set() if self.estimator == "ls" else {"interpolation"}

    @property
    def runs_user_code(self) -> bool:
        return isinstance(self.estimator, UserObject)

    @property
    def blind_spots(self) -> list[str]:
        return [] if isinstance(self.estimator, str) else self.estimator.blind_spots

    def identity(self) -> dict[str, Any]:
        identity = {key: value for key, value in super().identity().items() if key not in self.unused_options}
        return identity if isinstance(self.estimator, str) else identity | {"code": self.estimator.identity()}

    def check(self, point: Point) -> None:
        name, grid = self._named(self.estimator), point.channel.grid
        if "estimator" in self.model_fields_set and (key := point.channel.csi_error_key):
            raise InputError(
                f'[channel] {key} and estimator = "{name}" both say how well H is known; keep one'
            )
        if not self.is_idle and point.pilots is None:
            raise InputError(f'estimator = "{name}" needs pilots; add a table [pilots]')
        if "interpolation" in self.model_fields_set and grid is None:
            raise InputError("interpolation is for models with an OFDM grid; remove it")
        if self.estimator in ("lmmse", "lmmse-joint") and grid and grid[1] > _MOST_LMMSE_SUBCARRIERS:
            raise InputError(f"{name} takes at most {_MOST_LMMSE_SUBCARRIERS} subcarriers, not {grid[1]}")

    def apply(self, signal: Signal) -> Signal:
        if isinstance(self.estimator, UserObject):
            h, noise = _users_estimate(self.estimator, signal)
        elif self.estimator == "ls":
            h, noise = least_squares(signal, self.interpolation)
        else:
            h, noise = lmmse(signal, jointly=self.estimator == "lmmse-joint")
        return replace(signal, h=h, noise_var=noise)


def _users_estimate(user: UserObject, signal: Signal) -> tuple[Array, Noise]:
    point, link, grid = signal.point, signal.point.link, signal.point.channel.grid or ()
    assert point.pilots is not None
    assert signal.pilots is not None
    y, sent = signal.pilots.copy(), point.pilots.sent(link, point.channel).copy()
    if grid:
        whole_y, whole_sent = np.zeros((len(y), *grid, link.rx), y.dtype), np.zeros((*grid, link.tx), y.dtype)
        whole_y[:, point.pilots.symbols], whole_sent[point.pilots.symbols, :] = y, sent
        y, sent = whole_y, whole_sent
    noise_var = signal.slot_means(np.full(len(signal.y), mean_variance(signal.noise_var)))
    shape = (len(y), *grid, link.rx, link.tx)
    with user.blame():
        h, error_var = _checked(user.instance.estimate(y, sent, noise_var), shape, is_real=link.is_real)
    frames = (slice(None), point.data_symbols) if grid else signal.slot_of_frame
    h = np.ascontiguousarray(h[frames], signal.y.dtype).reshape(signal.h.shape)
    return h, added(signal.noise_var, error_var[frames].sum(axis=-1).reshape(signal.y.shape))


def _checked(answer: Any, shape: tuple[int, ...], *, is_real: bool) -> tuple[Array, Array]:
    if not isinstance(answer, tuple) or len(answer) != 2:
        raise ValueError("estimate must return two things: H, and the variance of its error")
    h, error_var = map(np.asarray, answer)
    if h.shape != shape or not np.isfinite(h).all() or (is_real and np.iscomplexobj(h)):
        raise ValueError(
            f"its H must be finite{', real' * is_real} and of shape {shape}; its shape is {h.shape}"
        )
    # An axis is never guessed: a variance for each block would otherwise pass for one for each stream.
    if (
        error_var.ndim not in (0, len(shape))
        or np.iscomplexobj(error_var)
        or not ((error_var >= 0) & (error_var < np.inf)).all()
    ):
        raise ValueError(
            f"its error variance must be at least 0, and one number or an array of {len(shape)} axes"
        )
    return h, np.broadcast_to(error_var, shape)
