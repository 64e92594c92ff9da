"""Received frames, checked, as a detector gets them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from detectors.base import randomness
from detectors.base.arrays import Array, BitArray, RealArray, WordArray
from detectors.base.errors import InputError
from detectors.base.jit import fast_kernel
from detectors.constellations import Constellation, constellation
from detectors.covariance import decorrelate_noise
from detectors.ising import IsingBatch, ising_from_link, levels_from_spin_bits

MAX_ANTENNAS = 4096
# Beyond this, squares and their products leave the range of a double.
_LARGEST_SAMPLE = 1e60
LLR_LIMIT = 1e9
"""No detector takes or returns a larger magnitude, so that LLRs stay finite without noise."""
# Of the channel's energy: well above the rounding in a cost.
_ROUNDING = 1e-13


@dataclass(frozen=True, slots=True)
class LinkShape:
    """What a detector can know about a link before the first frame.

    >>> link = LinkShape(tx=4, rx=6, constellation=constellation("16qam"), is_real=False)
    >>> link.rows, link.dimensions, link.spins
    (12, 8, 16)
    """

    tx: int
    rx: int
    constellation: Constellation
    is_real: bool
    """True for BPSK on a real channel. Every other link is complex."""

    @property
    def rows(self) -> int:
        """Real observations in a frame, m."""
        return self.rx if self.is_real else 2 * self.rx

    @property
    def dimensions(self) -> int:
        """Real unknowns in a frame."""
        return self.tx * self.constellation.axes

    @property
    def spins(self) -> int:
        """Bits in a frame, which is the size n of its Ising problem."""
        return self.tx * self.constellation.bits_per_symbol

    def bits_from_spins(self, spins: ArrayLike) -> BitArray:
        """The bits that spins ±1 of the Ising problem stand for, [frames, n] → [frames, n]."""
        z, symbols = np.asarray(spins), self.constellation
        if z.ndim != 2 or z.shape[1] != self.spins or not np.isin(z, (-1, 1)).all():
            raise InputError(f"spins must be −1 or +1, [frames, {self.spins}]; their shape is {z.shape}")
        return symbols.bits_from_levels(
            levels_from_spin_bits((z < 0).astype(np.uint8), symbols.bits_per_axis)
        )


@dataclass(frozen=True, slots=True)
class RealModel:
    """y = H x + w in real numbers. Each x_d is one of the constellation's `amplitudes`."""

    y: RealArray  # [frames, rows]
    h: RealArray  # [frames, rows, dimensions]
    noise_var: RealArray  # [frames], of one real sample


@dataclass(frozen=True)
class Batch:
    """Finite frames y = H s + w in C order: float64 on a real link, complex128 otherwise.

    The noise is white. A covariance that the caller gave is already in `y` and `h`.
    `Detector` has an example.
    """

    y: Array  # [frames, rx]
    h: Array  # [frames, rx, tx]
    noise_var: RealArray  # [frames]; may be zero
    link: LinkShape
    seed: int = 0
    first_frame: int = 0
    prior: RealArray | None = None
    """A-priori LLRs, log P(1)/P(0), shaped like the bits. None where there are none, or all are zero."""

    def __len__(self) -> int:
        return len(self.y)

    def part(self, start: int, stop: int) -> "Batch":
        """Frames `start` to `stop`, with the random streams that they have in the whole."""
        span = slice(start, stop)
        y, h, noise_var = self.y[span], self.h[span], self.noise_var[span]
        prior = None if self.prior is None else self.prior[span]
        return replace(self, y=y, h=h, noise_var=noise_var, first_frame=self.first_frame + start, prior=prior)

    @property
    def cost_per_nat(self) -> RealArray:
        """The rise in ‖y − Hx‖² that makes a vector e times less likely, [frames]. It is above zero."""
        # Without noise, two vectors that tie up to rounding would otherwise give a certain and arbitrary bit.
        parts = self.h.reshape(len(self), -1).view(np.float64)
        energy = np.einsum("fi,fi->f", parts, parts)
        # On a dead channel all vectors tie, and any scale serves that a prior does not vanish in.
        rounding = np.where(energy > 0, _ROUNDING * energy + np.finfo(np.float64).tiny, 1.0)
        scale: RealArray = np.maximum(self.noise_var, rounding) * (2 if self.link.is_real else 1)
        return scale

    @cached_property
    def seeds(self) -> WordArray:
        """One seed for each frame. Draw all randomness from these."""
        return randomness.frame_seeds(self.seed, self.first_frame, len(self))

    @cached_property
    def real(self) -> RealModel:
        """The same frames with real parts stacked above imaginary parts."""
        link = self.link
        if link.is_real:
            return RealModel(self.y, self.h, self.noise_var)
        h = np.empty((len(self), link.rows, link.dimensions))
        in_phase = slice(None, None, link.constellation.axes)
        h[:, : link.rx, in_phase], h[:, link.rx :, in_phase] = self.h.real, self.h.imag
        if link.constellation.axes == 2:
            h[:, : link.rx, 1::2], h[:, link.rx :, 1::2] = -self.h.imag, self.h.real
        return RealModel(np.concatenate([self.y.real, self.y.imag], axis=1), h, self.noise_var / 2)

    @cached_property
    def ising(self) -> IsingBatch:
        """Each frame's ‖y − Hx‖² as an Ising cost, for any modulation."""
        return ising_from_link(self.real.y, spin_channel(self))


def spin_channel(batch: Batch) -> RealArray:
    """The real channel from spins to samples, [frames, m, n].

    Spin `d · bits_per_axis + b` has weight 2^b in the amplitude of real dimension d.
    """
    symbols = batch.link.constellation
    weights = symbols.step * 2.0 ** np.arange(symbols.bits_per_axis)
    return (batch.real.h[..., None] * weights).reshape(len(batch), batch.link.rows, batch.link.spins)


def ising_problems(y: ArrayLike, h: ArrayLike, modulation: str = "bpsk") -> IsingBatch:
    """Each frame's ‖y − Hx‖² as an Ising cost and an offset, for y [frames, rx] and h [frames, rx, tx]."""
    return make_batch(y, h, 0.0, modulation).ising


def make_batch(
    y: ArrayLike,
    h: ArrayLike,
    noise_var: ArrayLike,
    modulation: str = "bpsk",
    seed: int = 0,
    first_frame: int = 0,
    prior: ArrayLike | None = None,
) -> Batch:
    """Check a caller's arrays and bring them to the form that `Batch` promises."""
    symbols = constellation(modulation)
    y, h, noise_var = finite_array(y, "y"), finite_array(h, "h"), finite_array(noise_var, "noise_var")
    if y.ndim != 2 or h.ndim != 3 or h.shape[:2] != y.shape or 0 in h.shape[1:]:
        raise InputError(
            f"y must be [frames, rx] and h [frames, rx, tx], but their shapes are {y.shape} and {h.shape}"
            + ("; for one frame pass y[None] and h[None]" if y.ndim == 1 else "")
        )
    frames, rx, tx = h.shape
    if max(rx, tx) > MAX_ANTENNAS:
        raise InputError(f"h is {rx} × {tx}; the limit is {MAX_ANTENNAS} antennas on each side")
    if noise_var.shape not in ((), (frames,), (rx, rx), (frames, rx, rx)):
        raise InputError(
            f"noise_var must be a number or [{frames}], or a covariance [{rx}, {rx}] or "
            f"[{frames}, {rx}, {rx}], but its shape is {noise_var.shape}"
            + "; give variances of single antennas on the diagonal of a matrix"
            * (noise_var.shape[-1] == rx)
        )
    if noise_var.ndim < 2 and (np.iscomplexobj(noise_var) or (noise_var < 0).any()):
        raise InputError("noise_var is a power: it must be real and at least 0")
    for name, value in (("seed", seed), ("first_frame", first_frame)):
        if not isinstance(value, int | np.integer) or value < 0:
            raise InputError(f"{name} must be a whole number, at least 0, not {value!r}")
    is_real = symbols.axes == 1 and not np.iscomplexobj(y) and not np.iscomplexobj(h)
    dtype = np.float64 if is_real else np.complex128
    y, h = y.astype(dtype, copy=False), h.astype(dtype, copy=False)
    if noise_var.ndim > 1:
        if is_real and noise_var.imag.any():
            raise InputError("y and h are real, so the covariance must be too; or pass y as complex numbers")
        y, h, noise_var = decorrelate_noise(y, h, noise_var.real if is_real else noise_var)
    noise = np.full(frames, noise_var, np.float64)
    link = LinkShape(tx, rx, symbols, is_real)
    llr = None if prior is None else _checked_prior(prior, (frames, link.spins))
    return Batch(y, h, noise, link, int(seed), int(first_frame), llr)


def _checked_prior(prior: ArrayLike, shape: tuple[int, int]) -> RealArray | None:
    llr = finite_array(prior, "prior")
    if llr.shape != shape:
        raise InputError(
            f"prior must be shaped like the bits, [frames, tx · bits per symbol] = {shape}, not {llr.shape}"
        )
    if np.iscomplexobj(llr) or (largest := np.abs(llr).max(initial=0)) > LLR_LIMIT:
        raise InputError(f"prior holds LLRs: they must be real and within ±{LLR_LIMIT:g}; clip them")
    return llr if largest > 0 else None


def finite_array(values: ArrayLike, name: str) -> Array:
    """`values` as a float64 or complex128 array in C order, whose numbers are safe to square."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be a rectangular array of numbers") from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} must hold numbers, not {array.dtype}")
    # Read-only arrays would make Numba compile every kernel a second time.
    array = np.require(array, np.complex128 if array.dtype.kind == "c" else np.float64, ["C", "W", "A", "E"])
    # One sum clears the usual case; NaN and infinity cannot hide in it.
    if _energy(array.reshape(-1).view(np.float64)) < _LARGEST_SAMPLE**2:
        return array
    unusable = ~(np.abs(array) <= _LARGEST_SAMPLE)
    if unusable.any():
        index = tuple(int(i) for i in np.argwhere(unusable)[0])
        place = f"{name}[{', '.join(map(str, index))}]" if index else name
        raise InputError(f"{place} is {array[index]}; values must be finite and below {_LARGEST_SAMPLE:g}")
    return array


@fast_kernel
def _energy(numbers: RealArray) -> float:
    # Not np.vdot: waking the BLAS threads costs more than detecting small frames.
    total = 0.0
    for index in range(len(numbers)):
        total += numbers[index] * numbers[index]
    return total
