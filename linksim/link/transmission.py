"""What a point puts on the air, and the part of it that a receiver may see."""

from dataclasses import dataclass

from detectors.base.arrays import Array, BitArray
from linksim.link.points import Point


@dataclass(frozen=True, slots=True)
class Signal:
    """Consecutive frames as a receiver has them. Each of its stages makes a new one from the last.

    Other curves share the arrays, so a stage never writes into them.
    """

    point: Point
    first_frame: int
    y: Array  # [frames, rx]
    h: Array  # [frames, rx, tx], as far as the receiver knows it
    noise_var: float | Array
    """Of all in y that h does not explain, in any form that `Detector.detect` takes."""
    seeds: tuple[int, ...] = (0,)
    """The detector's, one for each pass between it and the decoder."""
    places: Array | None = None
    """Of whole groups on a coded link: where each coded bit lies among the frames' bits, [codewords, n]."""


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
    def noise_var(self) -> float | Array:
        return self.signal.noise_var
