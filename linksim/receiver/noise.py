"""Sums and means of noise in any of its forms, and frames with white noise for a detector."""

import numpy as np

from detectors.base.arrays import Array, RealArray
from detectors.covariance import decorrelate_noise
from linksim.link.transmission import Noise


def variances(noise: Noise) -> RealArray:
    """At each antenna, in a shape that broadcasts to [frames, rx]."""
    array = np.asarray(noise)
    return array.diagonal(axis1=1, axis2=2).real if array.ndim == 3 else np.atleast_2d(array.T).T


def mean_variance(noise: Noise) -> Noise:
    """Over the antennas."""
    return variances(noise).mean(axis=1) if np.ndim(noise) > 1 else noise


def covariances(noise: Noise, rx: int) -> Array:
    """[frames or 1, rx, rx]."""
    return np.asarray(noise) if np.ndim(noise) == 3 else variances(noise)[..., None] * np.eye(rx)


def added(noise: Noise, more: Array) -> Array:
    """The sum with `more`, which is [frames, rx] or [frames, rx, rx]."""
    if 3 in (np.ndim(noise), more.ndim):
        both: Array = covariances(noise, more.shape[1]) + covariances(more, more.shape[1])
        return both
    total = variances(noise) + more
    return total[:, 0] if (np.abs(total - total[:, :1]) <= 1e-9 * total).all() else total


def with_white_noise(y: Array, h: Array, noise: Noise) -> tuple[Array, Array, Noise]:
    """Frames in which every vector is as likely as before, with one variance for each."""
    if not isinstance(noise, np.ndarray) or noise.ndim < 2:
        return y, h, noise
    if noise.ndim == 3:
        return decorrelate_noise(y, h, noise)
    mean = noise.mean(axis=1)
    scale = np.sqrt(mean[:, None] / noise)
    return y * scale, h * scale[..., None], mean
