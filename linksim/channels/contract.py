"""What every channel model provides."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, model_validator

from detectors.base.arrays import Array, RealArray
from detectors.base.errors import InputError
from detectors.base.jit import kernel
from detectors.base.options import Options


class Channel(Options):
    """A source of channel matrices. The frame source applies the options that all models share.

    A model is pickled to reach worker processes, so it carries the content of any file it reads and
    keeps no live handles.
    """

    coherence: int = Field(1, ge=1, le=1_000_000, description="Frames for which each matrix is held.")
    csi_error_var: float = Field(
        0.0, ge=0, le=1e6, description="Variance of the error in the receiver's H, relative to E|h|²."
    )
    pilots: int | None = Field(
        None, ge=1, le=1_000_000, description="Estimate H by least squares from this many orthogonal pilots."
    )

    unseeded: ClassVar[frozenset[str]] = frozenset()
    """Keys of the identity that tell stored results apart, but leave the random streams as they are."""

    @model_validator(mode="after")
    def _one_source_of_error(self) -> "Channel":
        if self.csi_error_var and self.pilots:
            raise InputError("csi_error_var and pilots both set the channel's estimation error; keep one")
        return self

    @property
    def is_real(self) -> bool:
        return False

    @property
    def matrices_per_draw(self) -> int:
        """How many consecutive matrices depend on each other, such as those of one OFDM grid."""
        return 1

    def link_identity(self, tx: int, rx: int) -> dict[str, Any]:
        """All that decides the matrices of one link. A file may hold matrices for several."""
        return self.identity()

    def antennas(self) -> tuple[int, int] | None:
        """(tx, rx), if the model fixes them so that a scenario may leave them out."""
        return None

    def check(self, tx: int, rx: int) -> None:
        """Raise `InputError` if the model cannot serve this link. Nothing is drawn before this passes."""

    def mean_power(self, tx: int, rx: int) -> float:
        """E|h|² over all entries, which turns SNR into a noise variance."""
        return 1.0

    def path_gain(self, tx: int, rx: int) -> float:
        """E|h|² over the entries that carry signal, which turns Eb/N0 into a noise variance."""
        return self.mean_power(tx, rx)

    def draws_per_block(self, tx: int, rx: int) -> int:
        """How many draws to make at once. Part of the random stream's definition: never change it."""
        return max(1, min(4096, 65_536 // (tx * rx)) // self.matrices_per_draw)

    def seconds_per_matrix(self, tx: int, rx: int) -> float:
        """A rough cost of making one frame's channel, which sizes the chunks of a run."""
        return (2e-8 if self.matrices_per_draw == 1 else 1e-6) * tx * rx

    def notes(self, tx: int, rx: int, draws: int) -> list[str]:
        """What a user should know about a point that takes this many draws."""
        return []

    def warnings(self, tx: int, rx: int) -> list[str]:
        """What may make this link's results misleading, however long the run is."""
        return []

    def layout(self, tx: int, rx: int) -> dict[str, Any] | None:
        """Where the base station and the users stand, as JSON values for the report's map."""
        return None

    @abstractmethod
    def draw(self, rng: np.random.Generator, first: int, count: int, tx: int, rx: int) -> Array:
        """Draws `first` to `first + count` of a point, [count · matrices_per_draw, rx, tx].

        All randomness comes from `rng`. The result is float64 or complex128, in C order.
        """


def gaussian_array(rng: np.random.Generator, shape: tuple[int, ...], *, real: bool) -> Array:
    """Independent Gaussian numbers with E|x|² = 1, real or circularly symmetric."""
    numbers = np.empty(shape, np.float64 if real else np.complex128)
    _fill_normal(rng, numbers.reshape(-1).view(np.float64), 1.0 if real else np.sqrt(0.5))
    return numbers


@kernel
def _fill_normal(rng: np.random.Generator, numbers: RealArray, deviation: float) -> None:
    """The numbers that NumPy's `standard_normal` gives, in less than half its time."""
    for index in range(len(numbers)):
        numbers[index] = deviation * rng.standard_normal()
