"""What the multipath models share: an OFDM grid whose resource elements are the frames."""

from abc import abstractmethod
from typing import Any

import numpy as np
from pydantic import Field

from detectors.base.arrays import Array
from detectors.base.errors import InputError
from detectors.sionna_bridge import framework
from linksim.channels.contract import Channel
from linksim.channels.subcarriers import frequency_response

# Sionna holds several complex numbers for each ray, antenna pair and OFDM symbol of a call.
_RAYS = 480
_RAY_TERMS_PER_CALL = 1 << 22
_MAX_PAIRS_BY_SYMBOLS = 1 << 16
_MAX_GRID_ENTRIES = 1 << 25
# 5G NR's normal cyclic prefix fits 14 symbols into the time of 15 without one.
_SYMBOL_STRETCH = 15 / 14
_LIGHT_SPEED = 299_792_458.0


class MultipathChannel(Channel):
    """A draw is one grid, subcarrier by subcarrier and then symbol by symbol. Subclasses write `paths`."""

    carrier_frequency_ghz: float = Field(3.5, ge=0.5, le=100, description="Carrier frequency, in GHz.")
    speed_kmh: float = Field(
        0.0, ge=0, le=1000, description="Speed of the terminals, in km/h. It shows only between OFDM symbols."
    )
    subcarriers: int = Field(48, ge=1, le=8192, description="Subcarriers in a grid.")
    ofdm_symbols: int = Field(
        1,
        ge=1,
        le=1400,
        description="OFDM symbols in a grid. Each lasts 15/14 of the inverse spacing, as in NR.",
    )
    subcarrier_spacing_khz: float = Field(
        30.0,
        ge=1,
        le=10_000,
        description="Subcarrier spacing, in kHz. A wide one samples a wide band with few frames.",
    )

    @property
    def matrices_per_draw(self) -> int:
        return self.subcarriers * self.ofdm_symbols

    @property
    def grid(self) -> tuple[int, int]:
        return self.ofdm_symbols, self.subcarriers

    @property
    def carrier_hz(self) -> float:
        return self.carrier_frequency_ghz * 1e9

    @property
    def wavelength_m(self) -> float:
        return _LIGHT_SPEED / self.carrier_hz

    @property
    def metres_per_second(self) -> float:
        return self.speed_kmh / 3.6

    @property
    def symbol_rate_hz(self) -> float:
        return self.subcarrier_spacing_khz * 1e3 / _SYMBOL_STRETCH

    def check(self, tx: int, rx: int) -> None:
        for key, size, limit in (
            ("ofdm_symbols", self.ofdm_symbols, _MAX_PAIRS_BY_SYMBOLS),
            ("subcarriers × ofdm_symbols", self.matrices_per_draw, _MAX_GRID_ENTRIES),
        ):
            if tx * rx * size > limit:
                raise InputError(
                    f"tx × rx × {key} is {tx * rx * size:,} and the limit is {limit:,}; "
                    "use fewer antennas or a smaller grid"
                )

    def draws_per_block(self, tx: int, rx: int) -> int:
        fitting = _RAY_TERMS_PER_CALL // (_RAYS * tx * rx * self.ofdm_symbols)
        return max(1, min(super().draws_per_block(tx, rx), fitting, 256))

    def notes(self, tx: int, rx: int, draws: int) -> list[str]:
        notes = []
        if self.speed_kmh and self.ofdm_symbols == 1:
            notes.append("speed_kmh has no effect on a grid of one OFDM symbol; raise ofdm_symbols.")
        if draws < 100:
            notes.append(
                f"Independent channel draws: at most {draws}, of {self.matrices_per_draw} resource elements "
                "each. For a trustworthy BER raise max_frames or use a smaller grid."
            )
        return notes

    @abstractmethod
    def paths(self, rng: np.random.Generator, count: int, tx: int, rx: int) -> tuple[Array, Array]:
        """Gains [count, tx, rx, paths, symbols] and delays in seconds, [count, tx or 1, paths].

        The paths' mean powers add up to 1.
        """

    def draw(self, rng: np.random.Generator, first: int, count: int, tx: int, rx: int) -> Array:
        self.check(tx, rx)
        h = np.empty((count, self.ofdm_symbols, self.subcarriers, rx, tx), np.complex128)
        step = self.draws_per_block(tx, rx)
        for start in range(0, count, step):
            h[start : start + step] = self.on_grid(*self.paths(rng, min(step, count - start), tx, rx))
        return h.reshape(-1, rx, tx)

    def on_grid(self, gains: Array, delays: Array) -> Array:
        """The matrices [count, symbols, subcarriers, rx, tx] of what `paths` returns."""
        response = frequency_response(
            gains.swapaxes(3, 4), delays[:, :, None, None], self.subcarriers, self.subcarrier_spacing_khz
        )
        return response.transpose(0, 3, 4, 2, 1)


def by_stream(gains: Any, delays: Any) -> tuple[Array, Array]:
    """Sionna's impulse responses for one receiver, in the layout of `MultipathChannel.paths`."""
    gains, delays = framework.to_numpy(gains)[:, 0], framework.to_numpy(delays)[:, 0]
    count, rx, users, antennas, paths, symbols = gains.shape
    gains = gains.reshape(count, rx, users * antennas, paths, symbols).swapaxes(1, 2)
    return gains, delays if users == 1 else delays.repeat(antennas, axis=1)
