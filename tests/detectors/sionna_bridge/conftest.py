import numpy as np
import pytest

import detectors
from detectors.sionna_bridge import framework
from linksim.channels.contract import gaussian_array


@pytest.fixture
def phy():
    return framework.phy()


@pytest.fixture
def frames():
    """Makes (y, h, bits) for a Rayleigh link with white noise."""

    def make(modulation, count, tx, rx, noise_var, real=False):
        rng, symbols = np.random.default_rng(0), detectors.constellation(modulation)
        bits = rng.integers(2, size=(count, tx * symbols.bits_per_symbol), dtype=np.uint8)
        h = gaussian_array(rng, (count, rx, tx), real=real)
        noise = np.sqrt(noise_var) * gaussian_array(rng, (count, rx), real=real)
        return (h @ symbols.modulate(bits)[..., None])[..., 0] + noise, h, bits

    return make
