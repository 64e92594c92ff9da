"""What the five models share: the choice of an engine, and their antennas as each engine takes them.

The native engine computes what the installed Sionna does, also where the two releases differ.
"""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from detectors.base.arrays import Array, RealArray
from detectors.sionna_bridge import framework
from linksim.channels.antennas import PORTS, AntennaArrays
from linksim.channels.contract import Channel
from linksim.channels.ofdm import MultipathChannel
from linksim.channels.tr38901.rays import Panel, Rays

MOST_PATHS = 24
# The paths' gains of this many entries stay in the second-level cache.
_GAINS_AT_ONCE = 1 << 16

release = cache(framework.release)


class StandardModel(MultipathChannel):
    """A model of TR 38.901. `paths` is Sionna's engine, and `fill_grids` the native one."""

    engine: Literal["sionna", "native"] = Field(
        "sionna",
        description="What computes the matrices. native is much faster, with other draws of the same model.",
    )

    sionna_seconds: ClassVar[float]
    """Roughly what Sionna's engine takes for one entry of H, in one OFDM symbol of one draw."""

    def _release(self) -> int:
        return framework.release(f'the channel model "{type(self).__name__.lower()}"')

    def identity(self) -> dict[str, Any]:
        """The options and Sionna's release, because the releases draw differently."""
        return {**super().identity(), "sionna": self._release()}

    def check(self, tx: int, rx: int) -> None:
        self._release()
        super().check(tx, rx)

    def draws_per_block(self, tx: int, rx: int) -> int:
        return (Channel if self.engine == "native" else MultipathChannel).draws_per_block(self, tx, rx)

    def seconds_per_matrix(self, tx: int, rx: int) -> float:
        if self.engine == "sionna":
            return super().seconds_per_matrix(tx, rx)
        return (1e-8 + 3e-7 / self.subcarriers) * tx * rx

    def avoidable_seconds(self, tx: int, rx: int) -> float:
        """What the native engine would save on one matrix, if the user has not chosen an engine."""
        return 0.0 if "engine" in self.model_fields_set else self.sionna_seconds * tx * rx / self.subcarriers

    @property
    def distinct_symbols(self) -> int:
        return self.ofdm_symbols if self.speed_kmh else 1

    def draw(self, rng: np.random.Generator, first: int, count: int, tx: int, rx: int) -> Array:
        if self.engine == "sionna":
            return super().draw(rng, first, count, tx, rx)
        h = np.empty((count, self.distinct_symbols, self.subcarriers, rx, tx), np.complex128)
        self.fill_grids(rng, h)
        if self.distinct_symbols < self.ofdm_symbols:
            h = h.repeat(self.ofdm_symbols, axis=1)
        return h.reshape(-1, rx, tx)

    @abstractmethod
    def fill_grids(self, rng: np.random.Generator, h: Array) -> None:
        """Draw h, [draws, `distinct_symbols`, subcarriers, rx, tx]."""

    @abstractmethod
    def build(self, tx: int, rx: int) -> Any:
        """Sionna's object for this model."""


class RayModel(StandardModel, AntennaArrays):
    """A model of TR 38.901 with rays between antenna arrays."""

    @property
    def is_uplink(self) -> bool:
        return True

    def panels(self, bs_antennas: int, ut_antennas: int) -> tuple[Panel, Panel]:
        self.check_arrays(bs_antennas, ut_antennas)
        rows, bs_ports, ut_ports = self.bs_rows, PORTS[self.bs_polarization], PORTS[self.ut_polarization]
        columns, is_sector = bs_antennas // (rows * bs_ports), self.bs_pattern == "sector"
        return (
            Panel(rows, columns, bs_ports, self.bs_spacing_wavelengths, is_sector),
            Panel(1, ut_antennas // ut_ports, ut_ports, self.ut_spacing_wavelengths, False),
        )

    def array_arguments(self, bs_antennas: int, ut_antennas: int) -> dict[str, Any]:
        return {
            name: sionna_models().AntennaArray(
                num_rows=panel.rows,
                num_cols=panel.columns,
                polarization="single" if panel.ports == 1 else "dual",
                polarization_type="V" if panel.ports == 1 else "cross",
                antenna_pattern="38.901" if panel.is_sector else "omni",
                carrier_frequency=self.carrier_hz,
                vertical_spacing=panel.spacing,
                horizontal_spacing=panel.spacing,
                **framework.placement(),
            )
            for name, panel in zip(
                ("bs_array", "ut_array"), self.panels(bs_antennas, ut_antennas), strict=True
            )
        }

    @property
    def _has_doppler_at_base_station(self) -> bool:
        return self.is_uplink and release() == 1

    def set_in_motion(self, rays: Rays, velocities: RealArray) -> None:
        """Give the terminals these velocities, [links, 3] in metres a second."""
        end = 0 if self._has_doppler_at_base_station else 1
        rays.axes[:, end, 3] = velocities / (self.wavelength_m * self.symbol_rate_hz)

    def notes(self, tx: int, rx: int, draws: int) -> list[str]:
        notes = super().notes(tx, rx, draws)
        if self.distinct_symbols > 1 and self._has_doppler_at_base_station:
            notes.append(
                "In an uplink Sionna 1 takes Doppler shifts from the rays' directions at the base station, "
                "and both engines follow it. Sionna 2 takes them at the terminal, the end that moves."
            )
        return notes


def slices_of(h: Array) -> Iterator[slice]:
    """The draws of `fill_grids` in steps that suit the cache. Part of the random stream's definition."""
    draws, symbols, _, rx, tx = h.shape
    step = max(1, _GAINS_AT_ONCE // (MOST_PATHS * symbols * max(16, rx * tx)))
    return (slice(start, min(draws, start + step)) for start in range(0, draws, step))


def sionna_models() -> Any:
    return framework.phy().channel.tr38901


@lru_cache(maxsize=8)
def built(channel: StandardModel, tx: int, rx: int) -> Any:
    """Sionna's object for a model. It lives here because models are pickled."""
    with framework.computing():
        return channel.build(tx, rx)
