"""Known symbols that are sent beside the frames."""

from functools import lru_cache
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from detectors.base.arrays import Array
from detectors.base.errors import InputError
from detectors.base.options import Options, read_number
from detectors.base.randomness import random_words
from detectors.batch import MAX_ANTENNAS, LinkShape
from linksim.channels.contract import Channel


class Pilots(Options):
    """A scenario's `[pilots]` table. Pilots pass the channel, the interference, the noise and the ADC.

    Without an OFDM grid, each coherence block has `length` symbols in which the streams send orthogonal
    sequences. On a grid, stream j has subcarriers j, j + tx, … of the pilot symbols to itself, at tx times
    the power. Either way a pilot symbol has the power of a frame.

    >>> Pilots(symbols=[11, 2]).symbols
    (2, 11)
    """

    length: int | None = Field(
        None,
        ge=1,
        le=MAX_ANTENNAS,
        description="Without an OFDM grid: pilot symbols for each coherence block. Default and least: tx.",
    )
    symbols: tuple[int, ...] | None = Field(
        None, description="On an OFDM grid: the symbols that carry pilots in place of frames, counted from 0."
    )

    @field_validator("symbols", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        listed = value if isinstance(value, list | tuple | range | np.ndarray) else [value]
        return None if value is None else [read_number(symbol) for symbol in listed]

    @field_validator("symbols")
    @classmethod
    def _sorted(cls, symbols: tuple[int, ...] | None) -> tuple[int, ...] | None:
        if symbols is not None and (not symbols or len(set(symbols)) < len(symbols) or min(symbols) < 0):
            raise InputError("list each pilot symbol once, counted from 0, as in [2, 11]")
        return symbols and tuple(sorted(symbols))

    def check(self, link: LinkShape, channel: Channel) -> None:
        if key := channel.csi_error_key:
            raise InputError(f"[channel] {key} only imitates what these pilots do; remove it")
        if channel.grid is None:
            if self.symbols:
                raise InputError("symbols is for models with an OFDM grid; for this one set length")
            if self.length_on(link) < link.tx:
                raise InputError(f"{self.length} pilots cannot tell {link.tx} streams apart; set length ≥ tx")
            return
        ofdm_symbols, subcarriers = channel.grid
        if self.length or not self.symbols:
            raise InputError(
                "on an OFDM grid pilots take whole symbols; "
                f"{'in place of length ' * bool(self.length)}name them, as in symbols = [0]"
            )
        if self.symbols[-1] >= ofdm_symbols or len(self.symbols) == ofdm_symbols:
            raise InputError(
                f"symbols = {list(self.symbols)}, counted from 0, must lie in the grid and leave a symbol "
                f"for data, but [channel] ofdm_symbols is {ofdm_symbols}; raise it"
            )
        if subcarriers < link.tx:
            raise InputError(
                f"each of the {link.tx} streams needs a subcarrier of its own for pilots, but there are "
                f"{subcarriers}; raise [channel] subcarriers"
            )
        if channel.coherence > 1:
            raise InputError("[channel] coherence would hold each resource element of a grid; remove it")

    def length_on(self, link: LinkShape) -> int:
        return self.length or link.tx

    def energy(self, link: LinkShape) -> int:
        """Behind one least-squares estimate of an entry of H, in symbols of one stream."""
        return link.tx if self.symbols else self.length_on(link)

    def sent(self, link: LinkShape, channel: Channel) -> Array:
        """The pilots of one slot, [length, tx], or on a grid [pilot symbols, subcarriers, tx]."""
        if self.symbols and channel.grid:
            return _combs(len(self.symbols), channel.grid[1], link.tx)
        return _sequences(self.length_on(link), link.tx, link.is_real)


@lru_cache(maxsize=8)
def _sequences(length: int, tx: int, is_real: bool) -> Array:
    """Columns of the Fourier matrix, or of its real sibling, Hartley's."""
    fourier: Array = np.exp(-2j * np.pi * np.outer(np.arange(length), np.arange(tx)) / length)
    return fourier.real - fourier.imag if is_real else fourier


@lru_cache(maxsize=8)
def _combs(symbols: int, subcarriers: int, tx: int) -> Array:
    # Pseudo-random QPSK, because equal pilots would add up to a peak in time, which an ADC clips.
    quarters = random_words(np.arange(symbols, dtype=np.uint64), 0, subcarriers) >> np.uint64(62)
    values = np.sqrt(tx) * np.exp(0.5j * np.pi * (quarters + 0.5))
    combs: Array = values[..., None] * (np.arange(subcarriers)[:, None] % tx == np.arange(tx))
    return combs
