"""Frames whose noise is correlated between antennas, as frames with white noise.

With the covariance S = σ² L Lᴴ, where σ² is its mean diagonal and L is lower triangular, L⁻¹y = L⁻¹H s + w
has white noise of variance σ². Every vector is as likely as before, and S = σ² I changes nothing. Here that
is called decorrelating the noise: "whitened" is kept for QAOA's layers, which filter the cost.
"""

import numpy as np

from detectors.base.arrays import Array, RealArray
from detectors.base.errors import InputError
from detectors.base.jit import inlined, kernel
from detectors.base.machine import parallel_for

# How far from Hermitian a covariance computed in single precision may be, relative to its diagonal.
_ASYMMETRY = 1e-4
# Of an antenna's noise power. If the other antennas explain all but this, the rest is rounding.
_LEAST_PIVOT = 1e-13
# In place of a frame's σ².
_NOT_HERMITIAN, _NOT_POSITIVE = -1.0, -2.0
_FAULTS = {
    _NOT_HERMITIAN: "it is not Hermitian; form it with the conjugate transpose, and give variances of single "
    "antennas on the diagonal of a matrix",
    _NOT_POSITIVE: "it is not positive definite; add the thermal noise to its diagonal, estimate it from at "
    "least rx samples, and compute it in double precision",
}


def decorrelate_noise(
    y: Array, h: Array, covariance: Array, name: str = "noise_var"
) -> tuple[Array, Array, RealArray]:
    """y, h and noise_var [frames] of the same frames with white noise.

    Args:
        y: Finite samples, [frames, rx].
        h: Finite channels, [frames, rx, tx].
        covariance: E[w wᴴ], [rx, rx] or [frames, rx, rx]. All zeros stand for a frame without noise.
        name: What a message calls the covariance.
    """
    y, h, noise_var, fault = decorrelate_until_fault(y, h, covariance)
    if fault:
        raise InputError(f"{name} {fault}" if covariance.ndim == 2 else f"{name} of frame {len(y)} {fault}")
    return y, h, noise_var


def decorrelate_until_fault(y: Array, h: Array, covariance: Array) -> tuple[Array, Array, RealArray, str]:
    """The same for the frames before the first whose matrix is no covariance, and what is wrong with that."""
    frames, rx, tx = h.shape
    dtype = np.complex128 if any(map(np.iscomplexobj, (y, h, covariance))) else np.float64
    matrices = np.require(covariance, dtype, ["C", "W"]).reshape(-1, rx, rx)
    y, h, noise_var = np.array(y, dtype, order="C"), np.array(h, dtype, order="C"), np.empty(frames)
    parallel_for(_decorrelate, frames, matrices, y, h, noise_var, grain=1 + 200_000 // (rx * rx * (tx + 8)))
    sound = int(np.flatnonzero(noise_var < 0).min(initial=frames))
    fault = f"is a covariance, E[w wᴴ], but {_FAULTS[noise_var[sound]]}" if sound < frames else ""
    return y[:sound], h[:sound], noise_var[:sound], fault


@kernel
def _decorrelate(start: int, stop: int, matrices: Array, y: Array, h: Array, noise_var: RealArray) -> None:
    _, rx, tx = h.shape
    factor, scales, power = np.empty((rx, rx), h.dtype), np.empty(rx), 0.0
    for frame in range(start, stop):
        own = frame if len(matrices) > 1 else 0
        # Within a fading block, frames repeat their covariance.
        if frame == start or (own > 0 and _differs_from_last(matrices, own)):
            power = _factorise(matrices[own], factor, scales)
        noise_var[frame] = power
        for row in range(rx if power > 0 else 0):
            for above in range(row):
                weight = factor[row, above]
                y[frame, row] -= weight * y[frame, above]
                for stream in range(tx):
                    h[frame, row, stream] -= weight * h[frame, above, stream]
            y[frame, row] *= scales[row]
            for stream in range(tx):
                h[frame, row, stream] *= scales[row]


@inlined
def _differs_from_last(matrices: Array, own: int) -> bool:
    for row in range(matrices.shape[1]):
        for column in range(matrices.shape[2]):
            if matrices[own, row, column] != matrices[own - 1, row, column]:
                return True
    return False


@inlined
def _factorise(s: Array, factor: Array, scales: RealArray) -> float:
    """Put L below the diagonal of `factor` and 1/L_jj in `scales`. Returns σ², or a fault."""
    rx, excess, is_zero = len(s), 0.0, True
    for row in range(rx):
        excess += s[row, row].real - s[0, 0].real  # So that σ² I gives σ² to the last bit.
        size = np.sqrt(abs(s[row, row].real))
        scales[row] = size
        for column in range(row + 1):
            is_zero &= s[row, column] == 0
            gap = s[row, column] - np.conj(s[column, row])
            if abs(gap.real) + abs(gap.imag) > _ASYMMETRY * size * scales[column]:
                return _NOT_HERMITIAN
    power: float = s[0, 0].real + excess / rx
    if not power > 0:
        return 0.0 if is_zero else _NOT_POSITIVE
    for row in range(rx):
        share = pivot = s[row, row].real / power
        for column in range(row):
            entry = s[row, column] * (1 / power)
            for k in range(column):
                entry -= factor[row, k] * np.conj(factor[column, k])
            factor[row, column] = entry = entry * scales[column]
            pivot -= entry.real**2 + entry.imag**2
        if not pivot > _LEAST_PIVOT * abs(share):
            return _NOT_POSITIVE
        scales[row] = 1 / np.sqrt(pivot)
    return power
