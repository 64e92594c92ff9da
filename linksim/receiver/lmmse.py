"""Linear estimates of least mean squared error, for a channel whose correlation is a product over its axes.

Everything is diagonal in the right bases. Across the antennas those are *modes*, in which neither the channel
nor the noise is correlated, so that an interferer spoils only its own. Along each other axis they are the
eigenvectors of the correlation between the pilots.

On a grid, arrays are [slots, tx, modes, OFDM symbols, subcarriers].
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from detectors.base.arrays import Array, RealArray
from linksim.link.transmission import Noise, Signal
from linksim.receiver.least_squares import at_pilots
from linksim.receiver.noise import added, covariances
from linksim.receiver.statistics import Statistics, statistics_of

# Relative to the channel's power. Below it, eigenvalues are rounding.
_LEAST = 1e-12


@dataclass(frozen=True)
class _Modes:
    """For each slot, or once for all."""

    vectors: Array  # [slots, rx, modes], of unit length
    inverse: Array  # [slots, modes, rx]
    power: RealArray  # [slots, modes], of the channel
    noise: RealArray  # [slots, modes], on a least-squares estimate

    @staticmethod
    def of(channel: Array, noise: Array) -> "_Modes":
        root = np.linalg.cholesky(noise)
        inverse = np.linalg.inv(root)
        values, vectors = np.linalg.eigh(inverse @ channel @ _adjoint(inverse))
        vectors, inverse = root @ vectors, _adjoint(vectors) @ inverse
        squares = (np.abs(vectors) ** 2).sum(axis=1)
        power, lengths = values.clip(0) * squares, np.sqrt(squares)
        floor = _LEAST * power.max(axis=1, keepdims=True)
        return _Modes(
            vectors / lengths[:, None], inverse * lengths[..., None], power, np.maximum(squares, floor)
        )

    def at_antennas(self, errors: RealArray, *, in_full: bool) -> Array:
        """Variances [slots, n, modes] as covariances [slots, n, rx, rx], or as their diagonals."""
        vectors = self.vectors[:, None]
        if in_full:
            full: Array = (vectors * errors[:, :, None]) @ _adjoint(vectors)
            return full
        diagonals: Array = errors @ np.abs(self.vectors.swapaxes(1, 2)) ** 2
        return diagonals


@dataclass(frozen=True)
class _Axis:
    """With noise of variance e on the pilots z, the estimate is (z @ project / (values + e)) @ expand."""

    project: Array  # [..., pilots, k]
    values: RealArray  # [..., 1, k]
    expand: Array  # [..., k, wanted]
    power: RealArray  # [wanted]

    @staticmethod
    def of(correlation: Array, pilots: Array, wanted: Array) -> "_Axis":
        """`pilots` is [..., pilots]. Places beyond the end stand for pilots that a stream lacks."""
        padded = np.pad(correlation, (0, max(0, pilots.max() + 1 - len(correlation))))
        values, vectors = np.linalg.eigh(padded[pilots[..., None], pilots[..., None, :]])
        expand = (padded[wanted[:, None], pilots[..., None, :]] @ vectors).swapaxes(-1, -2)
        return _Axis(
            vectors.conj(), values.clip(0)[..., None, :], expand, correlation.diagonal().real[wanted]
        )

    def unbiased(self, noise: RealArray) -> tuple[RealArray, RealArray, RealArray]:
        """For `noise` [..., 1]: the gains [..., k], the scale that removes the bias, and the error left."""
        gains = 1 / (self.values + np.maximum(noise, _LEAST))
        explained = np.maximum(gains @ np.abs(self.expand) ** 2, 1e-100)
        scale = self.power / explained
        return gains, scale, scale * (self.power - explained).clip(0)


@dataclass(frozen=True)
class _GridFilter:
    modes: _Modes
    time: _Axis
    frequency: _Axis
    gains: tuple[RealArray, RealArray | None, RealArray | None]
    """Before the estimate is expanded in frequency, before it is expanded in time, and after that."""
    errors: Array
    """What the error adds to each frame's noise, [slots, frames, rx] or [slots, frames, rx, rx]."""


def lmmse(signal: Signal, *, jointly: bool) -> tuple[Array, Noise]:
    """Each frame's estimate, and the noise with what the estimate's error adds."""
    point, link = signal.point, signal.point.link
    assert point.pilots is not None
    statistics, estimates, noise = statistics_of(point), at_pilots(signal), signal.noise_var
    on_pilots = (signal.slot_means(noise) if isinstance(noise, np.ndarray) else noise) / point.pilots.energy(
        link
    )
    if point.pilots.symbols is None:
        h, errors = _in_blocks(estimates, statistics, on_pilots)
        slots = signal.slot_of_frame
        return h[slots], added(noise, np.broadcast_to(errors, (len(h), *errors.shape[1:]))[slots])
    if isinstance(on_pilots, np.ndarray):
        grid_filter = _grid_filter(statistics, point.pilots.symbols, link.tx, on_pilots, jointly)
    else:
        grid_filter = _kept_grid_filter(statistics, point.pilots.symbols, link.tx, on_pilots, jointly)
    errors = np.broadcast_to(grid_filter.errors, (len(estimates), *grid_filter.errors.shape[1:]))
    return _on_grid(estimates, grid_filter, link.tx), added(noise, errors.reshape(-1, *errors.shape[2:]))


def _modes(statistics: Statistics, noise: Noise) -> _Modes:
    if isinstance(noise, np.ndarray):
        return _Modes.of(statistics.antennas, covariances(noise, len(statistics.antennas)))
    return _modes_in_white_noise(statistics, noise)


@lru_cache(maxsize=4)
def _modes_in_white_noise(statistics: Statistics, noise_var: float) -> _Modes:
    return _modes(statistics, np.array([noise_var]))


@lru_cache(maxsize=4)
def _stream_modes(statistics: Statistics) -> tuple[RealArray, Array]:
    return np.linalg.eigh(statistics.across[0])


def _in_blocks(estimates: Array, statistics: Statistics, noise: Noise) -> tuple[Array, Array]:
    modes, (values, vectors) = _modes(statistics, noise), _stream_modes(statistics)
    power = modes.power[..., None] * values.clip(0)
    gains = power / (power + modes.noise[..., None])
    z = modes.inverse @ (estimates.swapaxes(1, 2) - statistics.mean) @ vectors.conj()
    errors = modes.at_antennas((gains.sum(axis=2) * modes.noise)[:, None], in_full=np.ndim(noise) == 3)
    return modes.vectors @ (gains * z) @ vectors.T + statistics.mean, errors[:, 0]


def _grid_filter(
    statistics: Statistics, symbols: tuple[int, ...], tx: int, noise: Noise, jointly: bool
) -> _GridFilter:
    time, frequency = _axes(statistics, symbols, tx)
    modes = _modes(statistics, noise)
    power, level = modes.power[:, None, :, None, None], modes.noise[:, None, :, None, None]
    gains: tuple[RealArray, RealArray | None, RealArray | None]
    if jointly:
        gains = power / (power * time.values.T * frequency.values + level), None, None
        explained = np.abs(time.expand.T) ** 2 @ (gains[0] @ np.abs(frequency.expand) ** 2)
        errors = power * (np.outer(time.power, frequency.power) - explained).clip(0)
    else:
        # As in Sionna, each step hands on an unbiased estimate, whose error the next takes for white noise.
        mean_power = statistics.antennas.diagonal().real.mean()
        first, first_scale, errors = frequency.unbiased(level / mean_power)
        second, second_scale, errors = (part.swapaxes(3, 4) for part in time.unbiased(errors.swapaxes(3, 4)))
        third = power / (power + mean_power * np.maximum(errors, _LEAST))
        gains, errors = (first, first_scale * second, second_scale * third), power * (1 - third)
    by_frame = errors.sum(axis=1).reshape(*modes.power.shape, -1).swapaxes(1, 2)
    return _GridFilter(
        modes, time, frequency, gains, modes.at_antennas(by_frame, in_full=np.ndim(noise) == 3)
    )


_kept_grid_filter = lru_cache(maxsize=4)(_grid_filter)


@lru_cache(maxsize=4)
def _axes(statistics: Statistics, symbols: tuple[int, ...], tx: int) -> tuple[_Axis, _Axis]:
    in_time, in_frequency = statistics.across
    combs = np.arange(-(-len(in_frequency) // tx) * tx).reshape(-1, tx).T
    return (
        _Axis.of(in_time, np.array(symbols), np.delete(np.arange(len(in_time)), symbols)),
        _Axis.of(in_frequency, combs[:, None], np.arange(len(in_frequency))),
    )


def _on_grid(estimates: Array, grid_filter: _GridFilter, tx: int) -> Array:
    slots, symbols, subcarriers, rx = estimates.shape
    time, frequency, (first, second, third) = grid_filter.time, grid_filter.frequency, grid_filter.gains
    z = np.zeros((slots, rx, symbols, -(-subcarriers // tx) * tx), np.complex128)
    in_modes = grid_filter.modes.inverse @ estimates.reshape(slots, -1, rx).swapaxes(1, 2)
    z[..., :subcarriers] = time.project.T @ in_modes.reshape(slots, rx, symbols, -1)
    z = np.ascontiguousarray(np.moveaxis(z.reshape(slots, rx, symbols, -1, tx), 4, 1))
    z = _times(_times(z, frequency.project) * first, frequency.expand)
    z = time.expand.T @ (z if second is None else z * second)
    if third is not None:
        z *= third
    h = grid_filter.modes.vectors[:, None] @ z.reshape(slots, tx, rx, -1)
    return np.ascontiguousarray(h.transpose(0, 3, 2, 1)).reshape(-1, rx, tx)


def _times(z: Array, matrices: Array) -> Array:
    """z @ matrices [tx, 1, n, m], in one product for each slot and stream."""
    product: Array = z.reshape(*z.shape[:2], -1, z.shape[4]) @ matrices[:, 0]
    return product.reshape(*z.shape[:4], -1)


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)
