"""What every channel model provides."""

import math
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, model_validator

from detectors.base.arrays import Array, RealArray
from detectors.base.errors import InputError
from detectors.base.jit import kernel
from detectors.base.options import Options


class Channel(Options):
    """A source of channel matrices. A model of your own subclasses it and writes `draw`.

    Its fields are its options, and a scenario can sweep them. It is pickled to reach worker processes, so
    it carries the content of any file it reads and keeps no live handles.

    >>> class Keyhole(Channel):
    ...     def draw(self, rng, first, count, tx, rx):
    ...         return rng.normal(size=(count, rx, 1)) * rng.normal(size=(count, 1, tx))
    >>> Keyhole(coherence=10).draw(np.random.default_rng(0), 0, 5, 2, 4).shape
    (5, 4, 2)
    """

    coherence: int = Field(1, ge=1, le=1_000_000, description="Frames for which each matrix is held.")
    csi_error_var: float = Field(
        0.0,
        ge=0,
        le=1e6,
        description="Variance of a Gaussian error in the receiver's H, relative to E|h|². The detector is "
        "told the noise that it adds.",
    )
    pilots: int | None = Field(
        None,
        ge=1,
        le=1_000_000,
        description="Give H the error of a least-squares estimate from this many orthogonal pilots, at least "
        "tx. A table [pilots] really sends them.",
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

    @property
    def grid(self) -> tuple[int, int] | None:
        """(OFDM symbols, subcarriers), if a draw is a grid, subcarrier by subcarrier and then by symbol."""
        return None

    @property
    def csi_error_key(self) -> str | None:
        """The option by which the receiver gets a wrong H without estimating it, if one is set."""
        return "pilots" if self.pilots else "csi_error_var" if self.csi_error_var else None

    @property
    def runs_user_code(self) -> bool:
        return False

    @property
    def blind_spots(self) -> list[str]:
        """What could change the matrices without changing `identity`."""
        return []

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

    def avoidable_seconds(self, tx: int, rx: int) -> float:
        """What a faster engine would save on one matrix, if the user has not chosen one."""
        return 0.0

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

    def distinct_draws(self, tx: int, rx: int) -> int | None:
        """If draw k is always the same one of a fixed set, as in a file: after how many they repeat."""
        return None

    def check_interference(self, tx: int, rx: int, streams: int) -> None:
        """Raise `InputError` if `draw_interfered` has no meaning."""
        if (self.distinct_draws(tx, rx) or math.inf) <= (links := -(-streams // tx)):
            raise InputError(
                f"interferers take their channels from other matrices than the link's, so {links + 1} are "
                f"needed and there are {self.distinct_draws(tx, rx)}; give more"
            )

    def draw_interfered(
        self, rng: np.random.Generator, first: int, count: int, tx: int, rx: int, streams: int
    ) -> Array:
        """Like `draw`, with a further column for each interferer: streams of other links of this kind."""
        links, distinct = -(-streams // tx), self.distinct_draws(tx, rx)
        shifts = 1 + rng.choice(distinct - 1, links, replace=False) if distinct else [0] * links
        own, *others = (self.draw(rng, first + int(shift), count, tx, rx) for shift in (0, *shifts))
        # Streams may differ in power, so that always taking the first would miss the mean.
        chosen = rng.permuted(np.tile(np.arange(links * tx), (count, 1)), axis=1)[:, None, :streams]
        columns = chosen.repeat(self.matrices_per_draw, axis=0)
        return np.dstack([own, np.take_along_axis(np.dstack(others), columns, axis=2)])

    def correlations(self, tx: int, rx: int) -> tuple[Array, Array] | None:
        """E[h hᴴ] of a column and of a row, if H has zero mean and they are known. Else they are measured."""
        return None

    def normals_per_matrix(self, tx: int, rx: int) -> int | None:
        """How many standard normal numbers `from_normals` takes. None if the model has no such form."""
        return None

    def from_normals(self, normals: RealArray, tx: int, rx: int) -> Array:
        """[count, normals_per_matrix] → [count, rx, tx], distributed as one matrix of a draw is."""
        raise NotImplementedError


def as_gaussian(normals: RealArray, *, real: bool) -> Array:
    """Normal numbers [count, n] as new ones with E|x|² = 1: as many real, or half as many complex."""
    numbers = np.multiply(normals, 1.0 if real else np.sqrt(0.5), order="C")
    return numbers if real else numbers.view(np.complex128)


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
