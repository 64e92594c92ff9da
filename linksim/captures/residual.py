"""Whether a capture's y, h, true bits and noise_var belong together.

Other labels, unscaled symbols, swapped axes and a noise_var in other units all give a wrong BER without any
other sign. Each shows in what is left of y once the sent signal is taken away.
"""

import math
from dataclasses import dataclass

import numpy as np

from detectors.constellations import Constellation
from linksim.captures.sections import Received

ENOUGH_SAMPLES = 8192
_FEWEST_SAMPLES = 16
# Below 2, so that the variance of one real dimension does not pass for that of a complex sample.
_TOLERATED_FACTOR = 1.5


@dataclass
class Residual:
    """Sums over received samples."""

    samples: int = 0
    power: float = 0.0
    """Of |y − H·s|²."""
    received: float = 0.0
    stated: float = 0.0
    stated_squares: float = 0.0

    def add(self, batch: Received, symbols: Constellation) -> None:
        if batch.bits is None or not np.isin(batch.bits, (0, 1)).all():
            return
        with np.errstate(all="ignore"):
            left = batch.y - np.einsum("frt,ft->fr", batch.h, symbols.modulate(batch.bits.astype(np.uint8)))
            self.samples += left.size
            self.power += float(np.sum(np.abs(left) ** 2))
            self.received += float(np.sum(np.abs(batch.y) ** 2))
            self.stated += left.shape[1] * float(np.sum(batch.noise_var, dtype=float))
            self.stated_squares += left.shape[1] * float(np.sum(np.square(batch.noise_var, dtype=float)))

    def misfit(self) -> str | None:
        # A few frames with much noise count for fewer samples.
        count = self.stated / self.stated_squares * self.stated if self.stated_squares else self.samples
        if not count >= _FEWEST_SAMPLES:
            return None
        factor = _TOLERATED_FACTOR * math.exp(6 / math.sqrt(count))
        found = (
            f"with the true bits, y − H·s has a mean power of {self.power / self.samples:.3g}, "
            f"but noise_var is {self.stated / self.samples:.3g}"
        )
        # Test vectors have rounding errors in place of noise.
        if self.power > factor * self.stated + 1e-4 * self.received:
            return (
                f"{found}, so the error counts may be wrong. Check that the bits have the labels of 3GPP and "
                "the symbols unit energy, the order of the axes of h and bits, and that noise_var is E|w|² "
                "and includes any error in h"
            )
        if 1e-10 * self.received < self.power < self.stated / factor:
            return f"{found}. Check that noise_var is E|w|², and not its root or in dB"
        return None
