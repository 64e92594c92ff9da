"""Channels whose entries are independent."""

import numpy as np

from detectors.base.arrays import Array, RealArray
from detectors.base.errors import InputError
from linksim.channels.contract import Channel, as_gaussian, gaussian_array


class Rayleigh(Channel):
    """Independent complex Gaussian entries of unit power: rich scattering without a line of sight.

    >>> Rayleigh().draw(np.random.default_rng(0), 0, 100, tx=2, rx=4).shape
    (100, 4, 2)
    """

    def draw(self, rng: np.random.Generator, first: int, count: int, tx: int, rx: int) -> Array:
        return gaussian_array(rng, (count, rx, tx), real=self.is_real)

    def correlations(self, tx: int, rx: int) -> tuple[Array, Array]:
        return np.eye(rx), np.eye(tx)

    def normals_per_matrix(self, tx: int, rx: int) -> int:
        return rx * tx * (1 if self.is_real else 2)

    def from_normals(self, normals: RealArray, tx: int, rx: int) -> Array:
        return as_gaussian(normals, real=self.is_real).reshape(-1, rx, tx)


class Gaussian(Rayleigh):
    """Real Gaussian entries of unit power, as in Gulbahar's study of QAOA.

    With BPSK the noise is real too.

    >>> Gaussian().draw(np.random.default_rng(0), 0, 100, tx=2, rx=4).dtype
    dtype('float64')
    """

    @property
    def is_real(self) -> bool:
        return True


class AWGN(Channel):
    """No fading: H is the identity, and the noise is complex.

    >>> AWGN().draw(np.random.default_rng(0), 0, 1, tx=2, rx=2).real.tolist()
    [[[1.0, 0.0], [0.0, 1.0]]]
    """

    def check(self, tx: int, rx: int) -> None:
        if tx > rx:
            raise InputError(f"awgn gives each stream its own antenna, so it needs rx ≥ tx, not {rx} < {tx}")

    def check_interference(self, tx: int, rx: int, streams: int) -> None:
        raise InputError('on awgn each antenna hears one stream and no other; use a model such as "rayleigh"')

    def mean_power(self, tx: int, rx: int) -> float:
        return 1 / rx

    def path_gain(self, tx: int, rx: int) -> float:
        return 1.0

    def draw(self, rng: np.random.Generator, first: int, count: int, tx: int, rx: int) -> Array:
        return np.tile(np.eye(rx, tx, dtype=np.complex128), (count, 1, 1))

    def normals_per_matrix(self, tx: int, rx: int) -> int:
        return 0

    def from_normals(self, normals: RealArray, tx: int, rx: int) -> Array:
        return np.tile(np.eye(rx, tx, dtype=np.complex128), (len(normals), 1, 1))
