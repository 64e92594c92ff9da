"""The channel models of 3GPP TR 38.901, drawn by Sionna and scaled to unit mean power."""

from functools import lru_cache
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from detectors.base.arrays import Array
from detectors.sionna_bridge import framework
from linksim.channels.antennas import PORTS, AntennaArrays, Uplink, path_powers
from linksim.channels.correlated import exponential_root
from linksim.channels.ofdm import MultipathChannel, by_stream


class _FromSionna(MultipathChannel):
    def _release(self) -> int:
        return framework.release(f'the channel model "{type(self).__name__.lower()}"')

    def identity(self) -> dict[str, Any]:
        """The options and Sionna's release, because the releases draw differently."""
        return {**super().identity(), "sionna": self._release()}

    def check(self, tx: int, rx: int) -> None:
        self._release()
        super().check(tx, rx)


class _DelayProfile(_FromSionna):
    """A model with tabulated delays and powers."""

    profile: Literal["A", "B", "C", "D", "E"] = Field(
        "C", description="Delay profile. D and E have a line of sight."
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


class _SionnaArrays(_FromSionna, AntennaArrays):
    """A model whose antennas Sionna builds."""

    def array_arguments(self, bs_antennas: int, ut_antennas: int) -> dict[str, Any]:
        def array(antennas: int, rows: int, polarization: str, pattern: str, spacing: float) -> Any:
            return _models().AntennaArray(
                num_rows=rows,
                num_cols=antennas // (rows * PORTS[polarization]),
                polarization=polarization,
                polarization_type="V" if polarization == "single" else "cross",
                antenna_pattern="38.901" if pattern == "sector" else "omni",
                carrier_frequency=self.carrier_hz,
                vertical_spacing=spacing,
                horizontal_spacing=spacing,
                **framework.placement(),
            )

        return {
            "bs_array": array(
                bs_antennas, self.bs_rows, self.bs_polarization, self.bs_pattern, self.bs_spacing_wavelengths
            ),
            "ut_array": array(ut_antennas, 1, self.ut_polarization, "omni", self.ut_spacing_wavelengths),
        }


class TDL(_DelayProfile):
    """Tapped delay line of TR 38.901: multipath without geometry. Needs Sionna."""

    rx_correlation: float = Field(0.0, ge=0, le=1, description="ρ of the receive correlation ρ^|j − k|.")
    tx_correlation: float = Field(0.0, ge=0, le=1, description="ρ of the transmit correlation ρ^|j − k|.")

    def build(self, tx: int, rx: int) -> Any:
        return _models().TDL(num_rx_ant=rx, num_tx_ant=tx, **self.profile_arguments())

    def paths(self, rng: np.random.Generator, count: int, tx: int, rx: int) -> tuple[Array, Array]:
        model = _built(self, tx, rx)
        with framework.seeded(rng):
            gains, delays = by_stream(*model(count, self.ofdm_symbols, self.symbol_rate_hz))
        if self.rx_correlation or self.tx_correlation:
            left, right = exponential_root(self.rx_correlation, rx), exponential_root(self.tx_correlation, tx)
            gains = np.einsum("ar,ctrps,tb->cbaps", left, gains, right, optimize=True)
            # The line of sight is the same on all antennas, so correlation changes its power.
            direct = float(model.mean_power_los) if model.los else 0.0
            gain = np.mean(left.sum(axis=1) ** 2) * np.mean(right.sum(axis=0) ** 2)
            gains /= np.sqrt(1 - direct + direct * gain)
        return gains, delays


class CDL(_DelayProfile, _SionnaArrays):
    """Clustered delay line of TR 38.901, between a base station and one terminal. Needs Sionna."""

    direction: Literal["uplink", "downlink"] = Field(
        "uplink", description="Whether the base station receives (uplink) or transmits."
    )

    def _bs_and_ut(self, tx: int, rx: int) -> tuple[int, int]:
        return (rx, tx) if self.direction == "uplink" else (tx, rx)

    def check(self, tx: int, rx: int) -> None:
        super().check(tx, rx)
        self.check_arrays(*self._bs_and_ut(tx, rx))

    def build(self, tx: int, rx: int) -> Any:
        arrays = self.array_arguments(*self._bs_and_ut(tx, rx))
        return _models().CDL(direction=self.direction, **arrays, **self.profile_arguments())

    def paths(self, rng: np.random.Generator, count: int, tx: int, rx: int) -> tuple[Array, Array]:
        model = _built(self, tx, rx)
        with framework.seeded(rng):
            gains, delays = by_stream(*model(count, self.ofdm_symbols, self.symbol_rate_hz))
        power = _element_gain(self.profile, self.bs_pattern, self.bs_polarization, self.ut_polarization)
        return gains / np.sqrt(power), delays


@lru_cache(maxsize=64)
def _element_gain(profile: str, pattern: str, bs_polarization: str, ut_polarization: str) -> float:
    """E|h|² of a CDL channel as Sionna draws it. Where the elements sit has no bearing on it."""
    if (pattern, bs_polarization, ut_polarization) == ("omni", "single", "single"):
        return 1.0
    # Measured on one element at each end. Samples a second apart at this speed fade independently,
    # and cost much less than new draws.
    elements = {"bs_pattern": pattern, "bs_polarization": bs_polarization, "ut_polarization": ut_polarization}
    probe = CDL(profile=profile, speed_kmh=1000, **elements)
    model = _built(probe, PORTS[ut_polarization], PORTS[bs_polarization])
    with framework.seeded(np.random.default_rng(0)):
        powers = [path_powers(by_stream(*model(64, 32, 1.0))[0]).mean() for _ in range(8)]
    return float(np.mean(powers))


class _Sector(Uplink, _SionnaArrays):
    """The uplink of users dropped anew for each draw in one sector, under power control."""

    sionna_class: ClassVar[str]

    indoor_probability: float | None = Field(
        None, ge=0, le=1, description="Share of users indoors. Default: 0.8, and 0.5 for rma."
    )

    def build(self, tx: int, rx: int) -> Any:
        # The walls' loss is part of the path loss, which power control removes.
        walls = {} if self.sionna_class == "RMa" else {"o2i_model": "low"}
        return getattr(_models(), self.sionna_class)(
            carrier_frequency=self.carrier_hz,
            direction="uplink",
            enable_pathloss=False,
            enable_shadow_fading=False,
            **walls,
            **self.array_arguments(rx, self.ut_antennas),
            **framework.placement(),
        )

    def paths(self, rng: np.random.Generator, count: int, tx: int, rx: int) -> tuple[Array, Array]:
        model, users = _built(self, tx, rx), tx // self.ut_antennas
        with framework.seeded(rng):
            drop = framework.phy().channel.gen_single_sector_topology(
                count,
                users,
                self.sionna_class.lower(),
                indoor_probability=self.indoor_probability,
                min_ut_velocity=self.metres_per_second,
                max_ut_velocity=self.metres_per_second,
                **framework.placement(),
            )
            framework.forget_topology(model)
            model.set_topology(*drop)
            gains, delays = by_stream(*model(self.ofdm_symbols, self.symbol_rate_hz))
        # Paths have independent uniform phases, so unit power in their sum is unit mean power on every
        # subcarrier, and the fading from one subcarrier to the next is left whole.
        return self.power_controlled(rng, gains), delays


class UMi(_Sector):
    """Urban microcell of TR 38.901: the uplink of several users. Needs Sionna."""

    sionna_class = "UMi"


class UMa(_Sector):
    """Urban macrocell of TR 38.901: the uplink of several users. Needs Sionna."""

    sionna_class = "UMa"


class RMa(_Sector):
    """Rural macrocell of TR 38.901: the uplink of several users. Needs Sionna."""

    sionna_class = "RMa"


def _models() -> Any:
    return framework.phy().channel.tr38901


@lru_cache(maxsize=8)
def _built(channel: TDL | CDL | _Sector, tx: int, rx: int) -> Any:
    """Sionna's object for a model. It lives here because models are pickled."""
    with framework.computing():
        return channel.build(tx, rx)
