"""The energy that QAOA reaches on the Sherrington–Kirkpatrick model with a field, at infinite size.

This is the iteration of Basso, Farhi, Marwaha, Villalonga and Zhou (arXiv:2110.14206), extended to a field.
It sums over the 4^p paths (a_r, a_−r) of one spin, ket and bra, weighted by exp(−½ Σ K_rs Γ_r Γ_s a_r a_s)
with K = coupling_var · G + field_var. Three facts bring its O(p²·4^p) a pass down to O(3^p) in all:

- G_rs, for r < s, depends only on the layers before s. So each column of G is computed once, on a short path.
- With d_r = (a_r − a_−r)/2 fixed, the sum over what remains is a product of small real matrices. Only the
  3^p strings d are walked, as a tree, so that they share their common factors.
- d and −d contribute equally.
"""

import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from angle_tables._infrastructure.kernel_cache import cached_kernel
from angle_tables.errors import TableError
from angle_tables.schedule import Schedule, finite_reals
from angle_tables.table import RealArray

# Each layer triples the time, which reaches minutes here.
MAX_DEPTH = 20

_compiled = partial(cached_kernel, nogil=True, error_model="numpy")


def sk_energy(gamma: ArrayLike, beta: ArrayLike, coupling_var: float, field_var: float) -> float:
    """Ṽ_p, the limit of ⟨C⟩/n² for couplings of variance n·coupling_var and fields of variance n²·field_var.

    The paper models an m × n link by coupling_var = 4n/m and field_var = 4·(1 + (1 + 1/SNR)·(n − 1)/m).
    For the link itself, see `mimo_limit`.

    Args:
        gamma: γ̃ = n·γ for each layer.
        beta: β for each layer.

    >>> round(sk_energy([0.1438], [2.5422], 4, 8.096), 6)
    -1.551536
    """
    angles = checked_model(gamma, beta, coupling_var, field_var, MAX_DEPTH)
    return float(_energy(angles.gamma, angles.beta, float(coupling_var), float(field_var)))


def checked_model(
    gamma: ArrayLike, beta: ArrayLike, coupling_var: float, field_var: float, max_depth: int
) -> Schedule:
    """The angles, once they and the variances are known to be usable."""
    angles = Schedule.of(gamma, beta)
    if angles.depth > max_depth:
        raise TableError(f"the SK energy takes too long at depth {angles.depth}; the limit is {max_depth}")
    variances = finite_reals([coupling_var, field_var], "coupling_var and field_var")
    if variances.ndim != 1 or (variances < 0).any():
        raise TableError(f"variances must be numbers, at least 0, not {coupling_var} and {field_var}")
    return angles


def sk_variances(snr_db: float, rows_per_spin: float, spins: int) -> tuple[float, float]:
    """(coupling_var, field_var) of a real Gaussian link with n = `spins` and m = n · `rows_per_spin`."""
    interference = (spins - 1) / (spins * rows_per_spin)
    return 4 / rows_per_spin, 4 * (1 + interference * (1 + 10 ** (-snr_db / 10)))


@_compiled
def _energy(gamma: RealArray, beta: RealArray, coupling_var: float, field_var: float) -> float:
    depth = len(gamma)
    memory = np.zeros((depth + 1, depth), np.complex128)  # [s, r] is K_rs, for r ≤ s
    column = np.zeros(0, np.complex128)
    for layers in range(1, depth + 1):
        memory[layers - 1, layers - 1] = coupling_var + field_var
        column = _correlations(gamma, beta, memory, layers)
        for r in range(layers):
            memory[layers, r] = coupling_var * column[r] + field_var
    energy = 0.0
    for r in range(depth):
        energy += 2 * gamma[r] * column[r].imag * (coupling_var * column[r].real + field_var)
    return energy


@_compiled
def _correlations(
    gamma: RealArray, beta: RealArray, memory: NDArray[np.complex128], layers: int
) -> NDArray[np.complex128]:
    """G between each of the first `layers` layers and the time just after them.

    The tree is walked from the last layer to the first. The spin's density matrix is held as the real vector
    (1, X, Y/i, Z/i) of its Pauli components. d = 0 keeps the diagonal and turns (1, Z/i) by a phase that the
    later layers set; d = ±1 keeps one off-diagonal element; the mixer turns (Y, Z) by 2β.
    """
    mix_cos, mix_sin = np.cos(2 * beta), np.sin(2 * beta)
    column = np.zeros(layers, np.complex128)
    # One row for each level s of the current branch.
    d = np.zeros(layers, np.int64)
    leading = np.ones(layers, np.bool_)  # every later d is 0, so d = +1 stands for −1 too
    pull = np.zeros((layers, layers), np.complex128)  # [s, r] is 2 Σ_{t>s} γ_t d_t K_rt
    log_weight = np.zeros(layers)  # of the later layers; exponentiated at the leaf, where it cannot overflow
    turn = np.zeros((layers, 2))
    after = np.zeros((layers, 4))  # the final Z as a linear form of the state that leaves the phase step
    before = np.zeros((layers + 1, 4))  # the state that enters it, summed over the subtree

    s = layers - 1
    after[s, 2], after[s, 3] = mix_sin[s], mix_cos[s]
    while s < layers:
        weight = log_weight[s]
        if d[s] == 0:
            phase = 2 * gamma[s] * pull[s, s].imag
            cos, sin = math.cos(phase), math.sin(phase)
            turn[s, 0], turn[s, 1] = cos, sin
            one, z = cos * after[s, 0] - sin * after[s, 3], sin * after[s, 0] + cos * after[s, 3]
            x = y = 0.0
        else:
            weight -= 2 * gamma[s] * (d[s] * pull[s, s].real + gamma[s] * memory[s, s].real)
            weight += math.log(2) if leading[s] else 0.0
            x = (after[s, 1] + d[s] * after[s, 2]) / 2
            one, y, z = 0.0, d[s] * x, 0.0
        if s > 0:
            for r in range(s):
                pull[s - 1, r] = pull[s, r] + 2 * gamma[s] * d[s] * memory[s, r]
            for component in range(4):
                before[s, component] = 0.0
            leading[s - 1] = leading[s] and d[s] == 0
            s -= 1
            d[s], log_weight[s] = 0, weight
            after[s, 0], after[s, 1] = one, x
            after[s, 2], after[s, 3] = mix_cos[s] * y + mix_sin[s] * z, mix_cos[s] * z - mix_sin[s] * y
            continue

        before[0, 0] = before[0, 1] = math.exp(weight)  # |+⟩
        while s < layers:
            if d[s] == 0:
                cos, sin = turn[s, 0], turn[s, 1]
                one, z = cos * before[s, 0] + sin * before[s, 3], cos * before[s, 3] - sin * before[s, 0]
                x = y = 0.0
                column[s] += after[s, 3] * one - after[s, 0] * z
            else:
                x = (before[s, 1] + d[s] * before[s, 2]) / 2
                one, y, z = 0.0, d[s] * x, 0.0
                column[s] += 1j * (after[s, 1] * y + after[s, 2] * x)
            before[s + 1, 0] += one
            before[s + 1, 1] += x
            before[s + 1, 2] += mix_cos[s] * y - mix_sin[s] * z
            before[s + 1, 3] += mix_cos[s] * z + mix_sin[s] * y
            if d[s] == 0 or (d[s] == 1 and not leading[s]):
                d[s] = 1 if d[s] == 0 else -1
                break
            s += 1
    return column
