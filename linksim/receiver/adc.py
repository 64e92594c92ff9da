"""Analogue-to-digital converters of few bits, and their linear model."""

from dataclasses import replace
from functools import cache
from typing import Literal

import numpy as np
from pydantic import Field, field_validator

from detectors.base.arrays import Array, RealArray
from detectors.base.errors import InputError
from linksim.link.points import Point
from linksim.link.transmission import Signal
from linksim.receiver.noise import added
from linksim.receiver.stage import Stage


class ADC(Stage):
    """A uniform quantiser for each antenna's real and imaginary part, behind ideal gain control.

    The gain follows each antenna's mean power σ² over a grid or a coherence block, and sets the step that
    distorts a Gaussian input least. On an OFDM grid the samples of each symbol are quantised in time.

    By Bussgang's theorem the output is (1 − ρ) y plus distortion that is uncorrelated with y. It is divided
    by 1 − ρ, so H stays as it was, and the detector is told a further variance σ² ρ / (1 − ρ).

    >>> round(ADC(adc_bits=3).distortion, 5)
    0.03744
    """

    adc_bits: int | Literal["ideal"] = Field(
        "ideal", description='Resolution of each real sample, from 1 to 12 bits, or "ideal".'
    )

    @field_validator("adc_bits", mode="before")
    @classmethod
    def _in_range(cls, bits: object) -> object:
        if bits != "ideal" and bits not in range(1, 13):
            raise InputError('choose a whole number from 1 to 12, or "ideal"')
        return bits

    @property
    def distortion(self) -> float:
        """ρ: the mean squared error for a Gaussian input of unit power."""
        return 0.0 if self.adc_bits == "ideal" else _best_quantiser(self.adc_bits)[1]

    def check(self, point: Point) -> None:
        if self.is_idle:
            return
        if point.channel.pilots:
            raise InputError("[channel] pilots would not pass the ADC; use a table [pilots] instead")
        if point.channel.grid and point.channel.coherence > 1:
            raise InputError("adc_bits needs OFDM symbols, which [channel] coherence breaks up; remove it")

    def apply(self, signal: Signal) -> Signal:
        assert signal.antenna_power is not None
        grid, slots = signal.point.channel.grid, signal.slot_of_frame
        power = signal.slot_means(signal.antenna_power())
        if grid:
            y = self._converted(signal.y.reshape(len(power), -1, grid[1], power.shape[1]), power)
        else:
            y = self._converted(signal.y[:, None], power[slots])
        return replace(
            signal,
            y=y.reshape(signal.y.shape),
            pilots=None if signal.pilots is None else self._converted(signal.pilots, power),
            noise_var=added(signal.noise_var, self.distortion / (1 - self.distortion) * power[slots]),
        )

    def _converted(self, y: Array, power: RealArray) -> Array:
        """y is [n, samples, rx] or [n, OFDM symbols, subcarriers, rx], and its power [n, rx]."""
        if y.ndim == 4:
            samples = np.fft.ifft(np.fft.ifftshift(y, axes=2), axis=2, norm="ortho")
            converted = self._converted(samples.reshape(len(y), -1, y.shape[3]), power).reshape(y.shape)
            return np.fft.fftshift(np.fft.fft(converted, axis=2, norm="ortho"), axes=2)
        assert self.adc_bits != "ideal"
        parts, half = 1 + np.iscomplexobj(y), 2 ** (self.adc_bits - 1)
        step = _best_quantiser(self.adc_bits)[0] * np.sqrt(power / parts).repeat(parts, axis=1)[:, None]
        levels = np.floor(np.ascontiguousarray(y).view(np.float64) / step).clip(-half, half - 1) + 0.5
        quantised: Array = np.multiply(levels, step / (1 - self.distortion), order="C").view(y.dtype)
        return quantised


@cache
def _best_quantiser(bits: int) -> tuple[float, float]:
    """The step with the least mean squared error for a standard normal input, and that error."""
    from scipy.optimize import brentq
    from scipy.special import ndtr

    inner = np.arange(1, 2 ** (bits - 1))

    def moments(step: float) -> tuple[float, float]:
        """E[x q] and E[q²]: q rises by one step at each threshold."""
        densities = np.exp(-0.5 * (step * inner) ** 2)
        product = step * (1 + 2 * densities.sum()) / np.sqrt(2 * np.pi)
        return product, step**2 * (0.25 + 4 * (inner * ndtr(-step * inner)).sum())

    # At the least error, the error is uncorrelated with the output.
    step = brentq(lambda step: np.subtract(*moments(step)), 2.0**-bits, 4 * bits / 2**bits, xtol=1e-15)
    return float(step), float(1 - moments(step)[1])
