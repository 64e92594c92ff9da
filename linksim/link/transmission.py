"""What a point puts on the air, and the part of it that a receiver may see."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from detectors.base.arrays import Array, BitArray, RealArray
from detectors.base.jit import fast_kernel
from linksim.link.points import Point

Noise = float | Array
"""One variance, one for each frame [frames] or antenna [frames, rx], or covariances [frames, rx, rx]."""


def noise_of(noise: Noise, frames: slice | Array) -> Noise:
    return noise[frames] if isinstance(noise, np.ndarray) else noise


@dataclass(frozen=True, slots=True)
class Signal:
    """Consecutive frames as a receiver has them. Each of its stages makes a new one from the last.

    It starts with the true `h` and `noise_var`, which estimators replace. Other curves share the arrays, so
    a stage never writes into them.
    """

    point: Point
    first_frame: int
    y: Array  # [frames, rx]
    h: Array  # [frames, rx, tx], as far as the receiver knows it
    noise_var: Noise
    """Of all in y that h does not explain."""
    seeds: tuple[int, ...] = (0,)
    """The detector's, one for each pass between it and the decoder."""
    places: Array | None = None
    """Of whole groups on a coded link: where each coded bit lies among the frames' bits, [codewords, n]."""
    pilots: Array | None = None
    """As received in the frames' slots: [slots, length, rx], or [slots, pilot symbols, subcarriers, rx]."""
    antenna_power: Callable[[], RealArray] | None = None
    """E|y|² on each frame's channels, [frames, rx], as gain control sees it."""
    whole_grids: Callable[[], "Signal"] | None = None
    """If the frames begin or end inside an OFDM grid, the signal of the whole grids around them."""

    @property
    def slot_of_frame(self) -> Array:
        """Counted from that of the first frame, [frames]."""
        size = self.point.frames_per_slot
        return (self.first_frame % size + np.arange(len(self.y))) // size

    def slot_means(self, values: Array) -> Array:
        """[frames, …] → [slots, …], of values that follow from the channels alone."""
        if self.point.channel.grid:
            means: Array = values.reshape(-1, self.point.frames_per_slot, *values.shape[1:]).mean(axis=1)
            return means
        return values[np.flatnonzero(np.diff(self.slot_of_frame, prepend=-1))]


@dataclass(frozen=True, slots=True)
class Transmission:
    """A signal, and the truth behind it, which only metrics see."""

    signal: Signal
    bits: BitArray  # [frames, tx · bits per symbol]
    true_h: Array  # [frames, rx, tx]
    info: BitArray | None = None
    """Of whole groups on a coded link: the information bits, [codewords, k]."""

    @property
    def y(self) -> Array:
        return self.signal.y

    @property
    def h(self) -> Array:
        return self.signal.h

    @property
    def noise_var(self) -> Noise:
        return self.signal.noise_var

    def estimation_error(self, estimate: Array) -> RealArray:
        """Each frame's mean of |ĥ − h|² over E|h|²."""
        point, link = self.signal.point, self.signal.point.link
        ours, true = (
            np.ascontiguousarray(h, self.true_h.dtype).reshape(len(h), -1).view(np.float64)
            for h in (estimate, self.true_h)
        )
        return _distances(ours, true) / (link.tx * link.rx * point.channel.mean_power(link.tx, link.rx))


@fast_kernel
def _distances(one: RealArray, other: RealArray) -> RealArray:
    squares = np.empty(len(one))
    for row in range(len(one)):
        total = 0.0
        for index in range(one.shape[1]):
            total += (one[row, index] - other[row, index]) ** 2
        squares[row] = total
    return squares
