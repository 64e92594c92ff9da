"""What the models with geometry share: antenna arrays, and an uplink's users with their power control."""

from typing import Literal

import numpy as np
from pydantic import Field

from detectors.base.arrays import Array
from detectors.base.errors import InputError
from linksim.channels.ofdm import MultipathChannel

Polarization = Literal["single", "dual"]
Pattern = Literal["omni", "sector"]
PORTS = {"single": 1, "dual": 2}
_PATTERN_HELP = "Base station's elements: isotropic (omni), or the 65° element of TR 38.901 (sector)."


class AntennaArrays(MultipathChannel):
    """A model with rays between a base station's panel and terminals' rows of isotropic elements."""

    bs_rows: int = Field(
        1, ge=1, le=64, description="Rows of the base station's panel. The columns follow from the link."
    )
    bs_pattern: Pattern = Field("omni", description=_PATTERN_HELP)
    bs_polarization: Polarization = Field(
        "single",
        description="Base station's elements: vertical, or ±45° pairs (dual), each pair two antennas.",
    )
    ut_polarization: Polarization = Field(
        "single", description="A terminal's elements: vertical, or ±45° pairs (dual)."
    )
    bs_spacing_wavelengths: float = Field(
        0.5, gt=0, le=100, description="Spacing of the base station's elements, in wavelengths."
    )
    ut_spacing_wavelengths: float = Field(
        0.5, gt=0, le=100, description="Spacing of a terminal's elements, in wavelengths."
    )

    def check_arrays(self, bs_antennas: int, ut_antennas: int) -> None:
        column = self.bs_rows * PORTS[self.bs_polarization]
        if bs_antennas % column:
            raise InputError(
                f'bs_rows = {self.bs_rows} and bs_polarization = "{self.bs_polarization}" need a multiple of '
                f"{column} antennas at the base station, which has {bs_antennas}; change one of the three"
            )
        if ut_antennas % PORTS[self.ut_polarization]:
            raise InputError(
                f'ut_polarization = "dual" needs an even number of antennas on a terminal, which has '
                f'{ut_antennas}; change that number or use "single"'
            )


class Uplink(AntennaArrays):
    """Several users send to one base station."""

    bs_pattern: Pattern = Field("sector", description=_PATTERN_HELP)
    ut_antennas: int = Field(1, ge=1, le=64, description="Antennas, and so streams, of each user.")
    power_spread_db: float = Field(
        0.0, ge=0, le=10, description="Standard deviation of users' powers after power control, in dB."
    )

    def check(self, tx: int, rx: int) -> None:
        super().check(tx, rx)
        if tx % self.ut_antennas:
            raise InputError(
                f"tx = {tx} counts the antennas of all users; "
                f"make it a multiple of ut_antennas = {self.ut_antennas}"
            )
        if tx // self.ut_antennas > 256:
            raise InputError(f"a cell holds at most 256 users, not {tx // self.ut_antennas}; lower tx")
        self.check_arrays(rx, self.ut_antennas)

    def _with_interferers(self, tx: int, streams: int) -> int:
        return tx + -(-streams // self.ut_antennas) * self.ut_antennas

    def check_interference(self, tx: int, rx: int, streams: int) -> None:
        self.check(self._with_interferers(tx, streams), rx)

    def draw_interfered(
        self, rng: np.random.Generator, first: int, count: int, tx: int, rx: int, streams: int
    ) -> Array:
        """The interferers are further users of the same draw, so none stands where a served user does."""
        return self.draw(rng, first, count, self._with_interferers(tx, streams), rx)[..., : tx + streams]

    def power_control(self, rng: np.random.Generator, received: Array) -> Array:
        """The amplitude by which each user is scaled, given the powers that would be received."""
        spread = self.power_spread_db * np.log(10) / 10
        scale: Array = np.sqrt(
            np.exp(spread * rng.standard_normal(received.shape) - spread**2 / 2) / received
        )
        return scale

    def power_controlled(self, rng: np.random.Generator, gains: Array) -> Array:
        """Gains in the layout of `paths`, scaled so that the powers of each user's paths add up to 1."""
        count, users = len(gains), gains.shape[1] // self.ut_antennas
        received = path_powers(gains).reshape(count, users, -1).mean(axis=2)
        scale = self.power_control(rng, received).repeat(self.ut_antennas, axis=1)
        controlled: Array = gains * scale[:, :, None, None, None]
        return controlled


def path_powers(gains: Array) -> Array:
    """The power of each stream over an unlimited band, [count, tx]."""
    powers: Array = (np.abs(gains) ** 2).sum(axis=3).mean(axis=(2, 3))
    return powers
