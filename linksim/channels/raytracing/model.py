"""The uplink of users in a scene, from their traced paths."""

from dataclasses import fields
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, PrivateAttr, field_validator

from detectors.base.arrays import Array
from detectors.base.errors import InputError
from linksim.channels.antennas import PORTS, Uplink
from linksim.channels.raytracing.scenes import MASTS, find_scene
from linksim.channels.raytracing.traces import ON_ITS_SIDE, Site, Trace, trace_of

# With fewer positions than this for each user of a draw, the same users meet again and again.
_FEW_POSITIONS = 4
_Metres = Annotated[float, Field(ge=-1e6, le=1e6)]


class RayTraced(Uplink):
    """The uplink of several users in a city or a scene of your own, traced by Sionna RT.

    `drops` positions are traced once. Each draw picks tx / ut_antennas of those that are not blocked, and
    sums their paths as plane waves: H(f, t) = Σ_p gain_p · a_bs,p · a_ut,pᵀ · exp(2πi (ν_p t − f τ_p)). Power
    control then scales each user. Positions are in metres, with z up.

    >>> RayTraced(scene="etoile", bs_rows=2, bs_polarization="dual").drops
    200
    """

    scene: str = Field(
        "munich",
        description="A scene that Sionna RT ships (cities: munich, etoile, florence, san_francisco), "
        "or a Mitsuba XML file with z up.",
    )
    bs_position: tuple[_Metres, _Metres, _Metres] | None = Field(
        None, description="[x, y, z] of the base station, in metres. The city scenes have a default."
    )
    bs_azimuth_deg: float | None = Field(
        None,
        ge=-360,
        le=360,
        description="Where the panel faces: 0 along x, 90 along y. Default: 90 in munich, else 0.",
    )
    bs_tilt_deg: float = Field(
        0.0, ge=-90, le=90, description="How far the panel is tilted down, in degrees."
    )
    area: tuple[_Metres, _Metres, _Metres, _Metres] | None = Field(
        None, description="[x_min, y_min, x_max, y_max] in which users drop. Default: 200 m square, in front."
    )
    drops: int = Field(200, ge=1, le=20_000, description="Positions that are traced. Draws choose from them.")
    drop_seed: int = Field(
        0,
        ge=0,
        lt=2**63,
        description="Fixes those positions. The scenario's seed only decides which of them a draw picks.",
    )
    ut_height_m: float = Field(1.5, gt=0, le=1000, description="Users' height above the ground, in metres.")
    indoors: bool = Field(False, description="Drop users under roofs too, as in a room.")
    max_path_loss_db: float = Field(
        140.0, gt=0, le=300, description="Users with more loss, antenna gains included, count as blocked."
    )
    max_depth: int = Field(3, ge=0, le=10, description="Reflections and other interactions on one path.")
    rays: int = Field(
        500_000,
        ge=100,
        le=4_000_000,
        description="Rays that are shot. More find more weak paths, in more time.",
    )
    refraction: bool = Field(True, description="Paths may pass through walls.")
    diffraction: bool = Field(False, description="Paths may bend round one edge.")

    unseeded: ClassVar[frozenset[str]] = frozenset({"trace"})

    _site: Site = PrivateAttr()
    _trace: Trace | None = PrivateAttr(None)

    @field_validator("scene", mode="before")
    @classmethod
    def _path_as_text(cls, scene: Any) -> Any:
        return str(scene) if isinstance(scene, Path) else scene

    @field_validator("bs_position", "area", mode="before")
    @classmethod
    def _whole(cls, value: Any, info: Any) -> Any:
        form = "[x_min, y_min, x_max, y_max]" if info.field_name == "area" else "[x, y, z]"
        if value is not None and np.shape(np.array(value, object)) != (form.count(",") + 1,):
            raise InputError(f"write it as {form}, in metres")
        return value

    def model_post_init(self, context: Any, /) -> None:
        scene = find_scene(self.scene)
        position, azimuth = MASTS.get(scene.name, (None, 0.0)) if scene.is_shipped else (None, 0.0)
        if not (position := self.bs_position or position):
            raise InputError(f"{scene.name} has no default base station; set bs_position = [x, y, z]")
        if self.area and not (self.area[0] < self.area[2] and self.area[1] < self.area[3]):
            raise InputError(f"area = {list(self.area)} is empty; write it as [x_min, y_min, x_max, y_max]")
        azimuth = azimuth if self.bs_azimuth_deg is None else self.bs_azimuth_deg
        options: dict[str, Any] = {field.name: getattr(self, field.name) for field in fields(Site)}
        options.update(scene=scene, bs_position=position, bs_azimuth_deg=azimuth)
        self._site = Site(**options)

    @property
    def trace(self) -> Trace:
        """Made on first use. It travels with the model, so workers need neither the cache nor Sionna RT."""
        if self._trace is None:
            self._trace = trace_of(self._site)
        return self._trace

    @property
    def served(self) -> Array:
        """The numbers of the users who are not blocked."""
        return np.flatnonzero(self.trace.powers >= 10 ** (-self.max_path_loss_db / 10))

    def identity(self) -> dict[str, Any]:
        """With a digest of the paths, because another processor or release may trace slightly other ones."""
        return {**super().identity(), "scene": self._site.scene.content, "trace": self.trace.digest}

    def check(self, tx: int, rx: int) -> None:
        super().check(tx, rx)
        users = tx // self.ut_antennas
        if users > self.drops:
            raise InputError(f"a draw takes {users} users, but drops = {self.drops}; raise drops")
        if users > len(self.served):
            remedy = self._misplacement() or "Raise drops or max_depth, or move bs_position or area."
            raise InputError(
                f"a draw takes {users} users, but only {len(self.served)} of the {self.drops} that were "
                f"dropped reach the base station. {remedy}"
            )

    def _misplacement(self) -> str | None:
        if self.trace.y_is_up:
            return ON_ITS_SIDE
        depth = float(self.trace.roof_above_bs[0])
        if depth <= 0 or self.indoors:
            return None
        return f"The base station is {depth:.1f} m below a roof or the ground; raise the z of bs_position."

    def notes(self, tx: int, rx: int, draws: int) -> list[str]:
        served = len(self.served)
        return [
            f"Of {self.drops} users dropped in {self._site.scene.name}, {self.drops - served} are blocked "
            f"(no path, or over {self.max_path_loss_db:g} dB of loss) and left out. Draws choose among the "
            f"other {served}, and the intervals hold for these positions.",
            *super().notes(tx, rx, draws),
        ]

    def warnings(self, tx: int, rx: int) -> list[str]:
        found = [self._misplacement()]
        if len(self.served) < _FEW_POSITIONS * max(4, tx // self.ut_antennas):
            found.append(
                f"Only {len(self.served)} positions in {self._site.scene.name} reach the base station, so "
                "the results describe those and not the area; raise drops."
            )
        return [warning for warning in found if warning]

    def layout(self, tx: int, rx: int) -> dict[str, Any]:
        trace, served = self.trace, self.served
        places = trace.positions[:, :2].round(1)
        return {
            "scene": self._site.scene.name,
            "base_station": list(self._site.bs_position),
            "azimuth_deg": self._site.bs_azimuth_deg,
            "area": trace.area.round(1).tolist(),
            "users": places[served].tolist(),
            "gain_db": (10 * np.log10(trace.powers[served])).round(1).tolist(),
            "line_of_sight": trace.direct[served].any(axis=1).tolist(),
            "blocked": np.delete(places, served, axis=0).tolist(),
            "heights": trace.heights.tolist(),
            "extent": trace.extent.round(1).tolist(),
        }

    def paths(self, rng: np.random.Generator, count: int, tx: int, rx: int) -> tuple[Array, Array]:
        served, users = self.served, tx // self.ut_antennas
        chosen = np.stack([rng.choice(served, users, replace=False) for _ in range(count)])
        gains, delays = self.paths_of(chosen, rx)
        return self.power_controlled(rng, gains) / np.sqrt(_grid_power(self, rx)), delays

    def paths_of(self, users: Array, rx: int) -> tuple[Array, Array]:
        """Like `paths`, for the users [count, users] and before power control.

        Each path reaches an array as a plane wave. Antennas are numbered as in Sionna RT: down each column,
        column by column, and one polarisation after the other. A user's row lies across its heading, along
        which it moves.
        """
        trace = self.trace
        azimuth, tilt = np.radians([self._site.bs_azimuth_deg, self.bs_tilt_deg])
        across = [-np.sin(azimuth), np.cos(azimuth), 0]
        down = [-np.cos(azimuth) * np.sin(tilt), -np.sin(azimuth) * np.sin(tilt), -np.cos(tilt)]
        columns, spacing = rx // (self.bs_rows * PORTS[self.bs_polarization]), self.bs_spacing_wavelengths
        by_column = _row_response(trace.bs_directions[users] @ across, columns, spacing)
        by_row = _row_response(trace.bs_directions[users] @ down, self.bs_rows, spacing)

        x, y, _ = np.moveaxis(trace.ut_directions[users], -1, 0)
        cos, sin = np.cos(trace.headings[users])[..., None], np.sin(trace.headings[users])[..., None]
        elements = self.ut_antennas // PORTS[self.ut_polarization]
        by_element = _row_response(y * cos - x * sin, elements, self.ut_spacing_wavelengths)
        doppler_hz = (x * cos + y * sin) * self.metres_per_second / self.wavelength_m
        by_symbol = np.exp(
            2j * np.pi * doppler_hz[..., None] * np.arange(self.ofdm_symbols) / self.symbol_rate_hz
        )

        gains = np.einsum(
            "dupab,dupe,dupc,dupr,dups->duaebcrps",
            trace.gains[users],
            by_element,
            by_column,
            by_row,
            by_symbol,
        )
        shape = (len(users), -1, rx, *gains.shape[-2:])
        return gains.reshape(shape), trace.delays[users].repeat(self.ut_antennas, axis=1)


def _row_response(cosines: Array, elements: int, spacing: float) -> Array:
    """The phases [..., elements] of plane waves along a centred row. `cosines` are of their angles to it."""
    offsets = (np.arange(elements) - (elements - 1) / 2) * spacing
    phases: Array = np.exp(2j * np.pi * cosines[..., None] * offsets)
    return phases


@lru_cache(maxsize=64)
def _grid_power(channel: RayTraced, rx: int) -> float:
    """E|h|² over the served users and the grid, when each user's paths' powers add up to 1.

    It is near 1 but not equal to it: the paths' phases are fixed, so their interference does not average out.
    """
    powers = []
    for user in channel.served:
        h = channel.on_grid(*channel.paths_of(np.array([[user]]), rx))
        powers.append(np.mean(np.abs(h) ** 2) / channel.trace.powers[user])
    return float(np.mean(powers))
