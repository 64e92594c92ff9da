"""The sum over one spin's paths through a circuit, which is all the work of `mimo_limit`.

A path has a ket half u and a bra half v, each with one entry e = 1 − a ∈ {0, 2} for each layer. Its weight is

    w(u, v) = ψ(u) · ψ(v)* · exp(−2·uᵀBv),    ψ(u) = f(u) · exp(−uᵀAu),    K = [[A, B], [B*, A*]]

With each half cut into its early layers (u₁, v₁) and its late ones (u₂, v₂), the last factor is a product of
four small tables. For a given u₁ the bra's weights are then a Kronecker product, and the sum over v₂ is a
matrix product. So the 4^p terms take 1.5·4^p multiplications at the speed of BLAS, in O(2^p) memory.
"""

from functools import cache, partial

import numpy as np
import scipy.linalg  # noqa: F401  (Its BLAS, which the kernel calls, must be loaded to be limited.)
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from angle_tables._infrastructure.kernel_cache import cached_kernel
from angle_tables.table import RealArray

ComplexArray = NDArray[np.complex128]
# NumPy and SciPy each bring a BLAS. Called in turn, their idle threads spin and take each other's cores.
on_one_thread = partial(ThreadpoolController().limit, limits=1, user_api="blas")


def path_sum(memory: ComplexArray, beta: RealArray, *, is_right: bool) -> tuple[float, ComplexArray]:
    """Σw and Σw·eeᵀ over the paths on which the spin is measured as it was sent, or else flipped.

    Args:
        memory: K, [2p, 2p]: the ket's layers, then the bra's.
    """
    depth = len(beta)
    cut = max(0, (depth - 1) // 2)
    halves, early, late = _halves(depth), _halves(cut), _halves(depth - cut)
    own, across = memory[:depth, :depth], -2 * memory[:depth, depth:]
    mixers = np.where(_flips(depth, is_right), -1j * np.sin(beta), np.cos(beta)).prod(axis=1)
    amplitudes = mixers * np.exp(-((halves @ own) * halves).sum(axis=1)) / np.sqrt(2)
    ket, both_early, mixed, both_late = _marginals(
        amplitudes.reshape(len(early), len(late)),
        np.exp(early @ across[:cut, :cut] @ early.T),
        np.exp(early @ across[cut:, :cut].T @ late.T),
        np.exp(late @ across[cut:, cut:] @ late.T),
    )
    moments = np.empty_like(memory)
    moments[:depth, :depth] = halves.T * ket.ravel() @ halves
    between = moments[:depth, depth:]
    between[:cut, :cut] = early.T @ both_early @ early
    between[cut:, :cut] = late.T @ mixed.T @ early
    between[:cut, cut:] = between[cut:, :cut].conj().T
    between[cut:, cut:] = late.T @ (both_late + both_late.conj().T) @ late
    moments[depth:] = np.roll(moments[:depth], depth, axis=1).conj()
    return float(ket.sum().real), moments


@cache
def _halves(layers: int) -> RealArray:
    """Every e, [2^layers, layers]. The first layer changes most slowly."""
    return 2.0 * (np.arange(1 << layers)[:, None] >> np.arange(layers)[::-1] & 1)


@cache
def _flips(depth: int, is_right: bool) -> NDArray[np.bool_]:
    """Whether each mixer turns the spin over."""
    flips: NDArray[np.bool_] = np.diff(_halves(depth), append=0 if is_right else 2) != 0
    return flips


@partial(cached_kernel, nogil=True, fastmath={"contract", "reassoc", "nsz"})
def _marginals(
    amplitudes: ComplexArray, both_early: ComplexArray, mixed: ComplexArray, both_late: ComplexArray
) -> tuple[ComplexArray, ComplexArray, ComplexArray, ComplexArray]:
    """The sums of w for each [u₁, u₂], [u₁, v₁], [v₁, u₂] and [u₂, v₂], from its factors with those indices.

    w is Hermitian in u and v, so the last sum takes only v₁ ≤ u₁. Its adjoint is the rest.
    """
    earlies, lates = amplitudes.shape
    of_ket, of_mixed = np.zeros_like(amplitudes), np.zeros_like(mixed)
    of_early, of_late = np.zeros_like(both_early), np.zeros_like(both_late)
    kets, bras, summed = np.empty_like(mixed), np.empty_like(mixed), np.empty_like(mixed)
    pairs = np.empty_like(both_late)
    for u in range(earlies):
        for v in range(earlies):
            factor = both_early[u, v]
            for k in range(lates):
                kets[v, k] = factor * amplitudes[u, k] * mixed[v, k]
                bras[v, k] = (amplitudes[v, k] * mixed[u, k]).conjugate()
        np.dot(bras, both_late.T, summed)
        for v in range(earlies):
            total = 0j
            for k in range(lates):
                weight = kets[v, k] * summed[v, k]
                of_ket[u, k] += weight
                of_mixed[v, k] += weight
                total += weight
            of_early[u, v] = total
        for k in range(lates):
            kets[u, k] *= 0.5
        np.dot(kets[: u + 1].T, bras[: u + 1], pairs)
        for j in range(lates):
            for k in range(lates):
                of_late[j, k] += pairs[j, k] * both_late[j, k]
    return of_ket, of_early, of_mixed, of_late
