"""Keeping a paid job whose number of shots is not the one asked for."""

import warnings
from collections.abc import Sequence

import numpy as np

from detectors.base.arrays import RealArray, WordArray
from detectors.base.errors import DetectorWarning


def with_shots_as_asked(frames: Sequence[WordArray], shots: int, source: str) -> tuple[WordArray, RealArray]:
    """Strings [frames, shots, words] from each frame's own, and the share of its shots that did not come.

    Further shots are left out, so that a curve is what its label says. Too few are repeated, which changes
    neither the best of them nor the expectation of their mean.
    """
    received = np.array([len(strings) for strings in frames])
    if received.min() < shots:
        warnings.warn(
            f"{source} gave as few as {received.min()} of the {shots} shots that were asked for. They are "
            "used as they are, and missing_shots gives the share that did not come.",
            DetectorWarning,
            stacklevel=1,
        )
    filled = np.stack([strings[np.arange(shots) % len(strings)] for strings in frames])
    return filled, np.maximum(0, 1 - received / shots)
