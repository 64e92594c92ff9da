"""What a receiver knows of the interference and the noise."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from detectors.base.arrays import Array
from detectors.base.errors import InputError
from linksim.link.points import Point
from linksim.link.transmission import Signal
from linksim.receiver.least_squares import at_pilots
from linksim.receiver.noise import mean_variance
from linksim.receiver.stage import Stage

_BAND = 24  # Subcarriers that share an estimate: two of NR's resource blocks.
# Second differences overlap, so that n of them tell as much as this share of n independent samples.
_INDEPENDENT_SHARE = 18 / 35


class NoiseCovariance(Stage):
    """The covariance of interference, noise and an ADC's distortion, as the receiver takes it to be.

    "estimated" uses what the pilots leave unexplained: without a grid the residual of the least-squares fit,
    and on a grid the second differences along each stream's comb, in bands of about 24 subcarriers. Of
    their sample covariance it keeps the eigenvalues that noise alone would not reach, and levels the others.

    >>> NoiseCovariance(covariance="White").covariance
    'white'
    """

    covariance: Literal["known", "estimated", "white"] = Field(
        "known",
        description="Of interference and noise: known for each frame, estimated from [pilots], or taken as "
        "white, with each frame's true power.",
    )

    def check(self, point: Point) -> None:
        if self.covariance != "estimated":
            return
        tx, grid = point.link.tx, point.channel.grid
        if point.pilots is None:
            raise InputError('covariance = "estimated" needs pilots; add a table [pilots]')
        point.check_memory(with_covariances=True)
        if grid is None and point.pilots_per_slot <= tx:
            raise InputError(
                f'covariance = "estimated" needs more pilots than the {tx} that H takes; raise [pilots] '
                f"length, to {tx + 2 * point.link.rx} or more for a good estimate"
            )
        if grid and grid[1] < 3 * tx:
            raise InputError(
                'covariance = "estimated" needs three pilots of each stream in a symbol; raise [channel] '
                f"subcarriers to {3 * tx} or more"
            )

    def apply(self, signal: Signal) -> Signal:
        if self.covariance == "white":
            return replace(signal, noise_var=mean_variance(signal.noise_var))
        estimate = _on_grid if signal.point.channel.grid else _in_blocks
        return replace(signal, noise_var=estimate(signal))


class NoiseOffset(Stage):
    """Tells the detector too much or too little noise, to show how much it relies on `noise_var`.

    >>> NoiseOffset(noise_var_offset_db=0).is_idle
    True
    """

    noise_var_offset_db: float = Field(
        0.0, ge=-100, le=100, description="The noise that the detector is told, over the receiver's, in dB."
    )

    def apply(self, signal: Signal) -> Signal:
        return replace(signal, noise_var=signal.noise_var * 10 ** (self.noise_var_offset_db / 10))


def _in_blocks(signal: Signal) -> Array:
    point = signal.point
    assert point.pilots is not None
    residuals = signal.pilots - point.pilots.sent(point.link, point.channel) @ at_pilots(signal)
    covariances = _structured(residuals, point.pilots_per_slot - point.link.tx, point)
    return covariances[signal.slot_of_frame]


def _on_grid(signal: Signal) -> Array:
    point, (tx, rx) = signal.point, (signal.point.link.tx, signal.point.link.rx)
    z = at_pilots(signal)
    # Row k is centred on subcarrier k + tx. What changes linearly along the comb cancels.
    residuals = (z[:, :, : -2 * tx] - 2 * z[:, :, tx:-tx] + z[:, :, 2 * tx :]) * np.sqrt(tx / 6)
    subcarriers = np.arange(z.shape[2])
    bands = subcarriers * max(1, len(subcarriers) // max(_BAND, 3 * tx)) // len(subcarriers)
    estimates = []
    for band in range(bands[-1] + 1):
        samples = residuals[:, :, bands[tx:-tx] == band].reshape(len(z), -1, rx)
        estimates.append(
            _structured(samples * np.sqrt(_INDEPENDENT_SHARE), _INDEPENDENT_SHARE * samples.shape[1], point)
        )
    return np.stack(estimates, axis=1)[:, np.tile(bands, len(point.data_symbols))].reshape(-1, rx, rx)


def _structured(residuals: Array, count: float, point: Point) -> Array:
    """A few interferers in white noise, from residuals [slots, samples, rx] worth `count` independent ones.

    The sample covariance itself is singular with fewer samples than antennas, and poor with a few more.
    """
    from scipy.special import gammaincinv

    rx = residuals.shape[2]
    values, vectors = np.linalg.eigh(residuals.swapaxes(1, 2) @ residuals.conj())
    values, vectors = values[:, ::-1].clip(0), vectors[..., ::-1]
    # For each number of interferers: the degrees of freedom that they leave, and the noise in those.
    ranks = np.arange(max(1, min(int(count), rx)))
    freedom = (count - ranks) * (rx - ranks)
    noise = values[:, ::-1].cumsum(axis=1)[:, ::-1][:, ranks] / freedom
    # Noise alone gives eigenvalues up to (√count + √rx)² times its power, which is itself uncertain.
    shape = freedom / (2 if point.link.is_real else 1)
    edges = (np.sqrt(count - ranks) + np.sqrt(rx - ranks)) ** 2
    stands_out = values[:, ranks[:-1]] > noise[:, 1:] * edges[:-1] * (shape / gammaincinv(shape, 0.01))[1:]
    rank = (stands_out * ranks[1:]).max(axis=1, initial=0)[:, None]
    powers = np.where(np.arange(rx) < rank, values / count, np.take_along_axis(noise, rank, axis=1))
    # Coarse ADCs can leave no residual at all.
    powers = np.maximum(powers, 1e-6 * point.noise_var + 1e-10 * powers[:, :1])
    covariances: Array = (vectors * powers[:, None]) @ vectors.conj().swapaxes(1, 2)
    return covariances
