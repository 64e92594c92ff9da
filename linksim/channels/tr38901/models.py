"""The channel models of 3GPP TR 38.901, scaled to unit mean power."""

from abc import abstractmethod
from functools import lru_cache
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy.special import j0, ndtr

from detectors.base.arrays import Array, RealArray
from detectors.sionna_bridge import framework
from linksim.channels.antennas import PORTS, Uplink, path_powers
from linksim.channels.contract import gaussian_array
from linksim.channels.correlated import exponential_root
from linksim.channels.ofdm import by_stream
from linksim.channels.tr38901 import profiles
from linksim.channels.tr38901.drops import draw_drops
from linksim.channels.tr38901.engines import RayModel, StandardModel, built, release, sionna_models, slices_of
from linksim.channels.tr38901.rays import own_grids, path_gains, subcarrier_phasors

# A call of Sionna's sampler has a fixed cost, and takes memory for each user of each drop.
_USERS_PER_CALL, _ENTRIES_PER_CALL = 2048, 1 << 20


class _DelayLine(StandardModel):
    """A model with tabulated delays and powers."""

    profile: Literal["A", "B", "C", "D", "E"] = Field(
        "C", description="The standard's table of delays and powers. D and E have a line of sight."
    )
    # The lower limit catches a value given in seconds.
    delay_spread_ns: float = Field(100.0, ge=0.1, le=100_000, description="RMS delay spread, in ns.")

    def profile_arguments(self) -> dict[str, Any]:
        return {
            "model": self.profile,
            "delay_spread": self.delay_spread_ns * 1e-9,
            "carrier_frequency": self.carrier_hz,
            "min_speed": self.metres_per_second,
            "max_speed": self.metres_per_second,
            **framework.placement(),
        }

    def fill_grids(self, rng: np.random.Generator, h: Array) -> None:
        (rx, tx), phasors = h.shape[3:], _phasors(self)
        for draws in slices_of(h):
            gains = self.native_gains(rng, draws.stop - draws.start, tx, rx)
            np.matmul(phasors, gains, out=h[draws].reshape(*gains.shape[:2], -1, rx * tx))

    @property
    @abstractmethod
    def table(self) -> profiles.Profile: ...

    @abstractmethod
    def native_gains(self, rng: np.random.Generator, count: int, tx: int, rx: int) -> Array:
        """[count, `distinct_symbols`, paths, rx · tx]"""


@lru_cache(maxsize=16)
def _phasors(channel: _DelayLine) -> Array:
    delays = channel.table.delays[None] * channel.delay_spread_ns * 1e-9
    return subcarrier_phasors(delays, channel.subcarriers, channel.subcarrier_spacing_khz * 1e3)


class TDL(_DelayLine):
    """Tapped delay line of TR 38.901: multipath without geometry. Needs Sionna.

    H(f, t) = Σ_p G_p(t) · exp(−2πi f τ_p). Each entry of each tap G_p fades as Rayleigh's, with the
    correlation J₀(2π f_D Δt) in time. The line of sight of profiles D and E has one phase on all antennas.

    >>> TDL(engine="native", profile="A", subcarriers=12).draw(np.random.default_rng(0), 0, 5, 2, 4).shape
    (60, 4, 2)
    """

    rx_correlation: float = Field(0.0, ge=0, le=1, description="ρ of the receive correlation ρ^|j − k|.")
    tx_correlation: float = Field(0.0, ge=0, le=1, description="ρ of the transmit correlation ρ^|j − k|.")

    sionna_seconds = 5e-5

    @property
    def table(self) -> profiles.Profile:
        return profiles.profile_of("TDL", self.profile)

    def build(self, tx: int, rx: int) -> Any:
        return sionna_models().TDL(num_rx_ant=rx, num_tx_ant=tx, **self.profile_arguments())

    def paths(self, rng: np.random.Generator, count: int, tx: int, rx: int) -> tuple[Array, Array]:
        model = built(self, tx, rx)
        with framework.seeded(rng):
            gains, delays = by_stream(*model(count, self.ofdm_symbols, self.symbol_rate_hz))
        return self._correlated(gains.transpose(0, 4, 3, 2, 1)).transpose(0, 4, 3, 2, 1), delays

    def native_gains(self, rng: np.random.Generator, count: int, tx: int, rx: int) -> Array:
        """The taps are Gaussian, which Sionna's sums of twenty sinusoids approach."""
        table, symbols = self.table, self.distinct_symbols
        doppler = self.metres_per_second / (self.wavelength_m * self.symbol_rate_hz)
        taps = gaussian_array(rng, (count, symbols, len(table.powers), rx * tx), real=False).view(float)
        if symbols > 1:
            taps = (_jakes_root(doppler, symbols) @ taps.reshape(count, symbols, -1)).reshape(taps.shape)
        taps *= np.sqrt(table.powers)[:, None]
        gains = taps.view(complex)
        if table.direct_power:
            # The line of sight arrives at 45° to the direction of travel.
            turns = rng.random((count, 1, 1)) + doppler * np.sqrt(0.5) * np.arange(symbols)[:, None]
            gains[:, :, 0] += np.sqrt(table.direct_power) * np.exp(2j * np.pi * turns)
        return self._correlated(gains.reshape(-1, rx, tx)).reshape(gains.shape)

    def normals_per_matrix(self, tx: int, rx: int) -> int:
        return 2 * rx * tx + 1

    def from_normals(self, normals: RealArray, tx: int, rx: int) -> Array:
        direct = self.table.direct_power
        h = (np.sqrt((1 - direct) / 2) * normals[:, 1:]).view(complex)
        h += np.sqrt(direct) * np.exp(2j * np.pi * ndtr(normals[:, :1]))
        return self._correlated(h.reshape(-1, rx, tx))

    def _correlated(self, gains: Array) -> Array:
        """For gains [..., rx, tx]."""
        if not (self.rx_correlation or self.tx_correlation):
            return gains
        rx, tx = gains.shape[-2:]
        left, right = exponential_root(self.rx_correlation, rx), exponential_root(self.tx_correlation, tx)
        # The line of sight is the same on all antennas, so correlation changes its power.
        direct = self.table.direct_power
        power = 1 - direct + direct * np.mean(left.sum(axis=1) ** 2) * np.mean(right.sum(axis=0) ** 2)
        mixed = (gains.reshape(-1, tx) @ (right / np.sqrt(power))).reshape(gains.shape)
        correlated: Array = (left @ mixed.view(float)).view(complex)
        return correlated


@lru_cache(maxsize=4)
def _jakes_root(doppler: float, symbols: int) -> RealArray:
    """The symmetric root of the taps' correlation in time. `doppler` is in turns per symbol."""
    times = np.arange(symbols)
    values, vectors = np.linalg.eigh(j0(2 * np.pi * doppler * (times[:, None] - times)))
    # Eigenvalues this small are rounding, and would differ between processors.
    root: RealArray = (vectors * np.sqrt(np.where(values > 1e-12 * symbols, values, 0))) @ vectors.T
    return root


class CDL(_DelayLine, RayModel):
    """Clustered delay line of TR 38.901, between a base station and one terminal. Needs Sionna.

    Each cluster is twenty rays with tabulated delay, power and angles. A draw couples their angles anew, and
    gives them new phases and the terminal a new direction of travel. One constant removes the mean gain of
    the antennas' pattern and polarisation.

    >>> channel = CDL(engine="native", bs_polarization="dual", ofdm_symbols=14, speed_kmh=30)
    >>> channel.draw(np.random.default_rng(0), 0, 1, 2, 4).shape
    (672, 4, 2)
    """

    direction: Literal["uplink", "downlink"] = Field(
        "uplink", description="Whether the base station has the rx antennas (uplink) or the tx antennas."
    )

    sionna_seconds = 2e-4

    @property
    def table(self) -> profiles.Profile:
        return profiles.profile_of("CDL", self.profile)

    @property
    def is_uplink(self) -> bool:
        return self.direction == "uplink"

    def _bs_and_ut(self, tx: int, rx: int) -> tuple[int, int]:
        return (rx, tx) if self.is_uplink else (tx, rx)

    def check(self, tx: int, rx: int) -> None:
        super().check(tx, rx)
        self.check_arrays(*self._bs_and_ut(tx, rx))

    def build(self, tx: int, rx: int) -> Any:
        arrays = self.array_arguments(*self._bs_and_ut(tx, rx))
        return sionna_models().CDL(direction=self.direction, **arrays, **self.profile_arguments())

    def paths(self, rng: np.random.Generator, count: int, tx: int, rx: int) -> tuple[Array, Array]:
        model = built(self, tx, rx)
        with framework.seeded(rng):
            gains, delays = by_stream(*model(count, self.ofdm_symbols, self.symbol_rate_hz))
        return gains / np.sqrt(self.element_gain), delays

    def native_gains(self, rng: np.random.Generator, count: int, tx: int, rx: int) -> Array:
        uniforms = rng.random((count, profiles.uniforms_per_draw(self.profile)))
        rays = profiles.clustered_rays(self.profile, uniforms, self.element_gain)
        if self.distinct_symbols > 1:
            azimuth, zenith = rng.random((2, count)) * [[2 * np.pi], [np.pi]]
            heading = np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)
            self.set_in_motion(rays, self.metres_per_second * np.stack(heading, axis=1))
        panels = self.panels(*self._bs_and_ut(tx, rx))
        return path_gains(rays, *panels, self.distinct_symbols, uplink=self.is_uplink)

    def normals_per_matrix(self, tx: int, rx: int) -> int:
        return profiles.uniforms_per_draw(self.profile)

    def from_normals(self, normals: RealArray, tx: int, rx: int) -> Array:
        rays = profiles.clustered_rays(self.profile, ndtr(normals), self.element_gain)
        gains = path_gains(rays, *self.panels(*self._bs_and_ut(tx, rx)), 1, uplink=self.is_uplink)
        h: Array = gains.sum(axis=2).reshape(-1, rx, tx)
        return h

    @property
    def element_gain(self) -> float:
        """E|h|² before scaling. Where the elements sit has no bearing on it."""
        elements = self.bs_pattern, self.bs_polarization, self.ut_polarization
        if elements == ("omni", "single", "single"):
            return 1.0
        if self.engine == "native":
            return profiles.clustered_power(self.profile, self.bs_pattern == "sector", "dual" in elements)
        return _measured_gain(self.profile, *elements)


@lru_cache(maxsize=64)
def _measured_gain(profile: str, pattern: str, bs_polarization: str, ut_polarization: str) -> float:
    """Sionna's engine keeps this estimate, which its stored results depend on."""
    # Measured on one element at each end. Samples a second apart at this speed fade independently,
    # and cost much less than new draws.
    elements = {"bs_pattern": pattern, "bs_polarization": bs_polarization, "ut_polarization": ut_polarization}
    probe = CDL(profile=profile, speed_kmh=1000, **elements)
    model = built(probe, PORTS[ut_polarization], PORTS[bs_polarization])
    with framework.seeded(np.random.default_rng(0)):
        powers = [path_powers(by_stream(*model(64, 32, 1.0))[0]).mean() for _ in range(8)]
    return float(np.mean(powers))


class _Sector(Uplink, RayModel):
    """The uplink of users dropped anew for each draw in one sector, under power control.

    Paths have independent uniform phases, so unit power in their sum is unit mean power on every subcarrier,
    and the fading from one subcarrier to the next is left whole.
    """

    sionna_class: ClassVar[str]
    sionna_seconds = 6e-4

    indoor_probability: float | None = Field(
        None, ge=0, le=1, description="Share of users indoors. Default: 0.8, and 0.5 for rma."
    )

    def draws_per_block(self, tx: int, rx: int) -> int:
        if self.engine == "sionna":
            return super().draws_per_block(tx, rx)
        fitting = _ENTRIES_PER_CALL // (self.matrices_per_draw * tx * rx)
        return max(1, min(fitting, _USERS_PER_CALL * self.ut_antennas // tx))

    def seconds_per_matrix(self, tx: int, rx: int) -> float:
        sampling = 1e-4 * tx / self.ut_antennas / self.matrices_per_draw if self.engine == "native" else 0.0
        return sampling + super().seconds_per_matrix(tx, rx)

    def _arguments(self, rx: int) -> dict[str, Any]:
        return {
            "carrier_frequency": self.carrier_hz,
            "direction": "uplink",
            "enable_pathloss": False,
            "enable_shadow_fading": False,
            # The walls' loss is part of the path loss, which power control removes.
            **({} if self.sionna_class == "RMa" else {"o2i_model": "low"}),
            **self.array_arguments(rx, self.ut_antennas),
            **framework.placement(),
        }

    def _topology(self, count: int, tx: int) -> Any:
        return framework.phy().channel.gen_single_sector_topology(
            count,
            tx // self.ut_antennas,
            self.sionna_class.lower(),
            indoor_probability=self.indoor_probability,
            min_ut_velocity=self.metres_per_second,
            max_ut_velocity=self.metres_per_second,
            **framework.placement(),
        )

    def build(self, tx: int, rx: int) -> Any:
        return getattr(sionna_models(), self.sionna_class)(**self._arguments(rx))

    def paths(self, rng: np.random.Generator, count: int, tx: int, rx: int) -> tuple[Array, Array]:
        model = built(self, tx, rx)
        with framework.seeded(rng):
            topology = self._topology(count, tx)
            framework.forget_topology(model)
            model.set_topology(*topology)
            gains, delays = by_stream(*model(self.ofdm_symbols, self.symbol_rate_hz))
        return self.power_controlled(rng, gains), delays

    def fill_grids(self, rng: np.random.Generator, h: Array) -> None:
        count, symbols, subcarriers, rx, tx = h.shape
        users, panels = tx // self.ut_antennas, self.panels(rx, self.ut_antennas)
        with framework.seeded(rng):
            scenario = getattr(sionna_models(), f"{self.sionna_class}Scenario")(**self._arguments(rx))
            drops = draw_drops(scenario, self._topology(count, tx))
        # The line of sight's phase follows from the distance, with the other sign in Sionna 1.
        direct_phases = drops.distance / self.wavelength_m * (1 if release() == 1 else -1)
        for draws in slices_of(h):
            links = slice(draws.start * users, draws.stop * users)
            phases = rng.random((links.stop - links.start, 4, *drops.cross_polar_ratios.shape[1:]))
            rays, delays = drops.rays(links, phases, direct_phases[links])
            self.set_in_motion(rays, drops.velocities[links])
            gains = path_gains(rays, *panels, symbols)
            flat = gains.reshape(len(gains), -1).view(float)
            flat *= self.power_control(rng, np.vecdot(flat, flat) / (symbols * gains.shape[3]))[:, None]
            grids = own_grids(gains, delays, subcarriers, self.subcarrier_spacing_khz * 1e3)
            by_user = h[draws].reshape(-1, symbols * subcarriers * rx, users, self.ut_antennas).swapaxes(1, 2)
            by_user[:] = grids.reshape(by_user.shape)


class UMi(_Sector):
    """Urban microcell of TR 38.901: the uplink of several users. Needs Sionna.

    Each draw drops tx / ut_antennas users at new places in one sector, and draws their rays by section 7.5
    of the standard. Power control then removes path loss, shadowing and antenna gain.

    >>> UMi(engine="native", ut_antennas=2, bs_polarization="dual").check(tx=8, rx=16)
    """

    sionna_class = "UMi"


class UMa(_Sector):
    """Urban macrocell of TR 38.901: the uplink of several users. Needs Sionna.

    As `UMi`, with a mast of 25 m and 500 m between sites.

    >>> UMa(engine="native", bs_rows=4, power_spread_db=3).check(tx=4, rx=64)
    """

    sionna_class = "UMa"


class RMa(_Sector):
    """Rural macrocell of TR 38.901: the uplink of several users. Needs Sionna.

    As `UMi`, with a mast of 35 m and 5 km between sites.

    >>> RMa(engine="native", carrier_frequency_ghz=0.8, indoor_probability=0).check(tx=2, rx=4)
    """

    sionna_class = "RMa"
