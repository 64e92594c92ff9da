"""Flat fading with a line of sight, or with correlation between antennas."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from pydantic import Field, PrivateAttr, field_validator

from detectors.base.arrays import Array, RealArray
from detectors.base.errors import InputError
from detectors.base.options import read_number, resolve_path, shown
from detectors.batch import MAX_ANTENNAS, finite_array
from linksim.channels.contract import Channel, as_gaussian, gaussian_array

# Relative to the mean of the diagonal. It admits matrices that were saved in single precision.
_ROUNDING = 1e-6


class Rician(Channel):
    """A line of sight plus independent Rayleigh scattering, with unit power together.

    H = (√K · D + W) / √(K + 1), where D has entries of modulus 1 and W is Rayleigh. The plane waves run
    between linear arrays with half-wavelength spacing, at angles that are uniform within ±90° of broadside
    and new for each matrix.

    >>> h = Rician(k_factor_db=60).draw(np.random.default_rng(0), 0, 1, tx=2, rx=1)
    >>> abs(h).round(1).tolist()
    [[[1.0, 1.0]]]
    """

    k_factor_db: float = Field(6.0, ge=-100, le=100, description="Line-of-sight over scattered power, in dB.")
    line_of_sight: Literal["broadside", "random", "users"] = Field(
        "broadside",
        description="All ones (broadside), one plane wave at random angles (random), "
        "or one for each stream (users).",
    )

    def draw(self, rng: np.random.Generator, first: int, count: int, tx: int, rx: int) -> Array:
        scattered = gaussian_array(rng, (count, rx, tx), real=False)
        return self._with_direct_paths(scattered, lambda waves: rng.random((count, 1, waves)))

    def normals_per_matrix(self, tx: int, rx: int) -> int:
        return 2 * rx * tx + {"broadside": 0, "random": 3, "users": 2 * tx}[self.line_of_sight]

    def from_normals(self, normals: RealArray, tx: int, rx: int) -> Array:
        from scipy.special import ndtr

        scattered = as_gaussian(normals[:, : 2 * rx * tx], real=False).reshape(-1, rx, tx)
        columns = iter(ndtr(normals[:, 2 * rx * tx :].T))
        return self._with_direct_paths(
            scattered, lambda waves: np.dstack([next(columns)[:, None] for _ in range(waves)])
        )

    def _with_direct_paths(self, h: Array, uniform: Callable[[int], RealArray]) -> Array:
        """`uniform` gives numbers from 0 to 1, [count, 1, waves]. The scattering `h` is changed in place."""
        (_, rx, tx), k_factor, phase = h.shape, 10 ** (self.k_factor_db / 10), np.zeros(1)

        def phase_steps(waves: int) -> Array:
            return np.pi * np.sin(-np.pi / 2 + np.pi * uniform(waves))

        if self.line_of_sight != "broadside":
            waves = tx if self.line_of_sight == "users" else 1
            phase = 2 * np.pi * uniform(waves) + phase_steps(waves) * np.arange(rx)[:, None]
        if self.line_of_sight == "random":
            phase = phase + phase_steps(1) * np.arange(tx)
        h += np.sqrt(k_factor) * np.exp(1j * phase)
        h /= np.sqrt(k_factor + 1)
        return h


@lru_cache(maxsize=16)
def exponential_root(coefficient: float, antennas: int) -> Array:
    """The square root of the correlation matrix R_jk = coefficient^|j − k|."""
    index = np.arange(antennas)
    return _square_root(coefficient ** np.abs(index[:, None] - index))


def _square_root(matrix: Array) -> Array:
    """The Hermitian root, which exists for singular matrices too and does not depend on LAPACK's choices."""
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_ROUNDING * len(matrix):
        raise InputError(
            f"the matrix is not positive semi-definite (it has the eigenvalue {values[0]:.3g}); "
            "if its entries were rounded, give more digits"
        )
    values[values < 1e-14 * values[-1]] = 0
    values /= values.mean()
    root: Array = (vectors * np.sqrt(values)) @ vectors.conj().T
    return root


@dataclass(frozen=True)
class _UserMatrix:
    """A checked correlation matrix, scaled to a mean diagonal of 1."""

    digest: str
    scale: float
    root: Array = field(compare=False)
    warnings: tuple[str, ...] = ()


def _matrix_from_file(path: str, name: str | tuple[str, str] | None) -> _UserMatrix:
    from linksim.files.arrays import checked, open_variables
    from linksim.files.complex_parts import with_complex_axis
    from linksim.files.lookup import choose_variable
    from linksim.files.variable import read_numbers

    with open_variables(file := resolve_path(path)) as variables:
        chosen = choose_variable(str(file), variables, name)
        # Nothing is ambiguous: two planes that are something else do not make a Hermitian matrix.
        if chosen.is_real and len(chosen.shape) == 3 and 2 in chosen.shape[::2]:
            chosen = with_complex_axis(chosen, "last" if chosen.shape[2] == 2 else "first")
        values = checked(read_numbers(chosen), chosen.place)
    warnings = tuple(warning.replace(str(file), path, 1) for warning in chosen.warnings)
    try:
        return replace(_user_matrix(values), warnings=warnings)
    except InputError as error:
        raise InputError(". ".join([str(error), *warnings])) from None


def _user_matrix(values: Any) -> _UserMatrix:
    matrix = finite_array(values, "the matrix")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not 0 < len(matrix) <= MAX_ANTENNAS:
        raise InputError(
            f"the matrix must be square, up to {MAX_ANTENNAS} wide, but its shape is {matrix.shape}"
        )
    matrix = matrix.astype(np.complex128, order="C") + 0.0  # Adding zero gives −0.0 the digest of 0.0.
    scale = float(matrix.diagonal().real.mean())
    if scale <= 0:
        raise InputError("the matrix has the antennas' powers on its diagonal, which must be positive")
    skew = np.abs(matrix - matrix.conj().T)
    if skew.max() > _ROUNDING * scale:
        row, column = (int(index) + 1 for index in np.unravel_index(skew.argmax(), skew.shape))
        raise InputError(
            f"the matrix is not Hermitian; make the entry in row {row}, column {column} "
            f"the conjugate of that in row {column}, column {row}"
        )
    return _UserMatrix(hashlib.sha256(matrix.tobytes()).hexdigest(), scale, _square_root(matrix / scale))


def _entry(value: Any) -> Any:
    """TOML has no complex numbers, so they come as text such as "0.3+0.1j"."""
    number = read_number(value)
    if not isinstance(number, str):
        return number
    try:
        return complex(number.replace(" ", "").replace("i", "j"))
    except ValueError:
        raise InputError(f'{shown(value)} is not a number; write a complex one as "0.3+0.1j"') from None


class Kronecker(Channel):
    """Rayleigh fading with E[HHᴴ] = tx · R_rx and E[HᴴH] = rx · R_tx.

    H = √R_rx · W · √R_tx, where W has independent entries. Each R is scaled to a mean diagonal of 1.
    With a matrix on both sides, `[link]` may leave out tx and rx. In a file, a real array n × n × 2 or
    2 × n × n is read as real and imaginary parts.

    >>> Kronecker(rx_correlation=0.5).correlations(tx=1, rx=3)[0][0].round(2).tolist()
    [1.0, 0.5, 0.25]
    """

    rx_correlation: float | str | list[list[Any]] = Field(
        0.0,
        description="R_rx: a coefficient ρ from −1 to 1 for ρ^|j − k|, a matrix, or a matrix file's path.",
    )
    tx_correlation: float | str | list[list[Any]] = Field(0.0, description="R_tx, given in the same ways.")
    rx_variable: str | tuple[str, str] | None = Field(
        None, description="Name of R_rx in a file of several arrays, or of its real and imaginary parts."
    )
    tx_variable: str | tuple[str, str] | None = Field(None, description="The same for R_tx.")

    _matrices: dict[str, _UserMatrix] = PrivateAttr(default_factory=dict)

    @field_validator("rx_correlation", "tx_correlation", mode="before")
    @classmethod
    def _coefficient_matrix_or_path(cls, value: Any) -> Any:
        if hasattr(value, "__fspath__"):
            return str(value)
        value = value.tolist() if isinstance(value, np.ndarray) else read_number(value)
        if isinstance(value, int | float):
            if not -1 <= value <= 1:
                raise InputError(f"a correlation coefficient lies between −1 and 1, and {value} does not")
        elif not isinstance(value, str) and not (
            isinstance(value, list | tuple) and all(isinstance(row, list | tuple) for row in value)
        ):
            raise InputError("give a coefficient, a file's path, or rows such as [[1, 0.5], [0.5, 1]]")
        return value

    def model_post_init(self, context: Any, /) -> None:
        for side in ("rx", "tx"):
            given, variable = getattr(self, f"{side}_correlation"), getattr(self, f"{side}_variable")
            if variable is not None and not isinstance(given, str):
                raise InputError(
                    f"{side}_variable names an array in a file; make {side}_correlation its path"
                )
            try:
                if isinstance(given, str):
                    self._matrices[side] = _matrix_from_file(given, variable)
                elif isinstance(given, list):
                    self._matrices[side] = _user_matrix([[_entry(value) for value in row] for row in given])
            except InputError as error:
                raise InputError(f"{side}_correlation: {error}") from None

    def identity(self) -> dict[str, Any]:
        digests = {f"{side}_correlation": matrix.digest for side, matrix in self._matrices.items()}
        kept = {key: value for key, value in super().identity().items() if not key.endswith("_variable")}
        return kept | digests

    def antennas(self) -> tuple[int, int] | None:
        if len(self._matrices) < 2:
            return None
        return len(self._matrices["tx"].root), len(self._matrices["rx"].root)

    def check(self, tx: int, rx: int) -> None:
        for side, matrix in self._matrices.items():
            size, antennas = len(matrix.root), tx if side == "tx" else rx
            if size != antennas:
                raise InputError(
                    f"{side}_correlation is {size} × {size}, but the link has {side} = {antennas}; "
                    "make them equal"
                )

    def notes(self, tx: int, rx: int, draws: int) -> list[str]:
        if self.rx_correlation == self.tx_correlation == 0:
            return ["Where rx_correlation and tx_correlation are both 0, the channel is i.i.d. Rayleigh."]
        return [
            f"{side}_correlation is divided by {matrix.scale:.6g}, its mean diagonal, for unit power."
            for side, matrix in self._matrices.items()
            if abs(matrix.scale - 1) > _ROUNDING
        ]

    def warnings(self, tx: int, rx: int) -> list[str]:
        return [warning for matrix in self._matrices.values() for warning in matrix.warnings]

    def draw(self, rng: np.random.Generator, first: int, count: int, tx: int, rx: int) -> Array:
        return self._correlated(gaussian_array(rng, (count, rx, tx), real=False))

    def correlations(self, tx: int, rx: int) -> tuple[Array, Array]:
        left, right = self._root("rx", rx), self._root("tx", tx)
        return left @ left, (right @ right).T

    def normals_per_matrix(self, tx: int, rx: int) -> int:
        return 2 * rx * tx

    def from_normals(self, normals: RealArray, tx: int, rx: int) -> Array:
        return self._correlated(as_gaussian(normals, real=False).reshape(-1, rx, tx))

    def _correlated(self, independent: Array) -> Array:
        _, rx, tx = independent.shape
        h: Array = self._root("rx", rx) @ independent @ self._root("tx", tx)
        return h

    def _root(self, side: str, antennas: int) -> Array:
        if side in self._matrices:
            return self._matrices[side].root
        return exponential_root(getattr(self, f"{side}_correlation"), antennas)
