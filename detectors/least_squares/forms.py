"""One problem in three forms: binary least squares, QUBO and Ising.

Spins here are σ = 2x − 1, as is usual in the QUBO literature.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from detectors.base.arrays import Array, RealArray
from detectors.base.errors import InputError
from detectors.batch import finite_array


@dataclass(frozen=True, slots=True, eq=False)
class QUBO:
    """F(x) = Σ_j linear_j x_j + xᵀ · quadratic · x + offset, over x in {0, 1}ⁿ.

    `quadratic` may be any square matrix. Its diagonal is moved into `linear`, and each entry below the
    diagonal is added to its mirror image, so both halves of a symmetric matrix count.

    >>> QUBO([-1, -3], [[0, 2], [2, 0]]).value([1, 1]).item()
    0.0
    """

    linear: RealArray  # [n]
    quadratic: RealArray  # [n, n], zero on and below the diagonal
    offset: float = 0.0

    def __post_init__(self) -> None:
        _check_terms(self, "linear", "quadratic")
        matrix = self.quadratic
        object.__setattr__(self, "linear", self.linear + matrix.diagonal())
        object.__setattr__(self, "quadratic", np.triu(matrix + matrix.T, 1))

    @classmethod
    def from_matrix(cls, matrix: ArrayLike, offset: float = 0.0) -> "QUBO":
        """The QUBO xᵀQx + offset.

        >>> QUBO.from_matrix([[-1, 2], [2, -3]]).value([1, 1]).item()
        0.0
        """
        matrix = _numbers(matrix, "Q")
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or np.iscomplexobj(matrix):
            raise InputError(f"Q must be real and square, but it is {matrix.dtype} of shape {matrix.shape}")
        return cls(np.zeros(len(matrix)), matrix, offset)

    def value(self, x: ArrayLike) -> RealArray:
        """F of strings [..., n]."""
        return _polynomial(self.linear, self.quadratic, x, (0, 1)) + self.offset


@dataclass(frozen=True, slots=True, eq=False)
class Ising:
    """E(σ) = Σ_j fields_j σ_j + Σ_{j<k} couplings_jk σ_j σ_k, over σ in {−1, 1}ⁿ.

    `couplings` must be zero on and below the diagonal, because conventions differ on whether a symmetric
    matrix counts each pair once or twice.

    >>> Ising([1, 0], [[0, 2], [0, 0]]).energy([1, -1]).item()
    -1.0
    """

    fields: RealArray  # [n]
    couplings: RealArray  # [n, n], zero on and below the diagonal
    offset: float = 0.0
    """Not part of E: the QUBO's value is E + offset."""

    def __post_init__(self) -> None:
        _check_terms(self, "fields", "couplings")

    def energy(self, spins: ArrayLike) -> RealArray:
        """E of strings [..., n]."""
        return _polynomial(self.fields, self.couplings, spins, (-1, 1))


def qubo_from_least_squares(a: ArrayLike, b: ArrayLike) -> QUBO:
    """The QUBO whose value is ‖Ax − b‖² − ‖b‖²."""
    a, b = real_system(a, b)
    if b.ndim != 1:
        raise InputError(f"b must be one vector, [{len(a)}], but its shape is {b.shape}")
    gram = a.T @ a
    return QUBO(gram.diagonal() - 2 * b @ a, 2 * np.triu(gram, 1))


def least_squares_from_qubo(qubo: QUBO) -> tuple[RealArray, RealArray]:
    """A square A and a b for which ‖Ax − b‖² − ‖b‖² is the QUBO's value less its offset."""
    # Since x_j² = x_j, the diagonal of AᵀA is free. It is raised until the matrix is positive definite.
    gram = (qubo.quadratic + qubo.quadratic.T) / 2
    margin = max(np.abs(gram).max(), np.abs(qubo.linear).max()) or 1.0
    diagonal = margin / 4 - np.linalg.eigvalsh(gram)[0]
    lower = np.linalg.cholesky(gram + diagonal * np.eye(len(gram)))
    return lower.T.copy(), np.linalg.solve(lower, (diagonal - qubo.linear) / 2)


def ising_from_qubo(qubo: QUBO) -> Ising:
    """Substitute x = (σ + 1)/2."""
    couplings = qubo.quadratic / 4
    fields = qubo.linear / 2 + (couplings + couplings.T).sum(axis=1)
    return Ising(fields, couplings, qubo.offset + qubo.linear.sum() / 2 + couplings.sum())


def qubo_from_ising(ising: Ising) -> QUBO:
    """Substitute σ = 2x − 1."""
    couplings = ising.couplings
    linear = 2 * ising.fields - 2 * (couplings + couplings.T).sum(axis=1)
    return QUBO(linear, 4 * couplings, ising.offset - ising.fields.sum() + couplings.sum())


def real_system(a: ArrayLike, b: ArrayLike) -> tuple[RealArray, RealArray]:
    """A [m, n] and b [m] or [m, k], checked. Complex parts are stacked, which keeps ‖Ax − b‖."""
    a, b = (_numbers(values, name) for values, name in ((a, "A"), (b, "b")))
    if a.ndim != 2 or b.ndim not in (1, 2) or len(a) != len(b) or 0 in (a.size, b.size):
        raise InputError(
            f"A must be [m, n] and b [m] or [m, k], none of them empty, but their shapes are {a.shape} and "
            f"{b.shape}"
            + ("; transpose A" if a.ndim == 2 and a.shape[1:] == b.shape[:1] != (len(a),) else "")
        )
    if np.iscomplexobj(a) or np.iscomplexobj(b):
        a, b = (np.concatenate([values.real, values.imag]) for values in (a, b))
    return a.astype(np.float64), b.astype(np.float64)


def _numbers(values: ArrayLike, name: str) -> Array:
    """Like `finite_array`, but Boolean and SciPy's sparse arrays count as numbers."""
    if hasattr(values, "toarray"):
        values = values.toarray()
    if isinstance(values, np.ndarray) and values.dtype == bool:
        values = values.astype(np.uint8)
    return finite_array(values, name)


def _check_terms(form: QUBO | Ising, singles_name: str, pairs_name: str) -> None:
    names = singles_name, pairs_name, "offset"
    singles, pairs, offset = terms = [_numbers(getattr(form, name), name) for name in names]
    if singles.ndim != 1 or not singles.size or pairs.shape != singles.shape * 2 or offset.ndim:
        raise InputError(
            f"{singles_name} must be [n], {pairs_name} [n, n] and offset a number, but their shapes are "
            f"{singles.shape}, {pairs.shape} and {offset.shape}"
        )
    if any(map(np.iscomplexobj, terms)):
        raise InputError(f"{singles_name}, {pairs_name} and offset must be real")
    # Books differ on whether a symmetric J counts each pair once or twice.
    if isinstance(form, Ising) and np.tril(pairs).any():
        raise InputError(
            f"{pairs_name} must be zero on and below its diagonal; give each pair's term once, at j < k"
        )
    for name, value in zip(names, (singles.astype(float), pairs.astype(float), float(offset)), strict=True):
        object.__setattr__(form, name, value)


def _polynomial(
    singles: RealArray, pairs: RealArray, strings: ArrayLike, values: tuple[int, int]
) -> RealArray:
    x = _numbers(strings, "the string")
    if x.shape[-1:] != singles.shape or not np.isin(x, values).all():
        raise InputError(f"a string must hold {len(singles)} values, each {values[0]} or {values[1]}")
    result: RealArray = ((x @ pairs + singles) * x).sum(axis=-1)
    return result
