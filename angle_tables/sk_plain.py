"""Gulbahar's Algorithm 1 for the SK energy, written plainly. It costs O(16^p), and checks `sk_energy`.

Numbers in brackets are the equations of that paper.
"""

import itertools

import numpy as np
from numpy.typing import ArrayLike

from angle_tables.sk import checked_model

MAX_DEPTH = 8


def sk_energy_plain(gamma: ArrayLike, beta: ArrayLike, coupling_var: float, field_var: float) -> float:
    """The same Ṽ_p as `sk_energy`."""
    angles = checked_model(gamma, beta, coupling_var, field_var, MAX_DEPTH)
    gamma, beta, depth = angles.gamma, angles.beta, angles.depth

    # A string is [2, p]: (a_1 … a_p) and (a_−1 … a_−p). Its tails are the products a_{r:p} and a_{−r:−p}.
    strings = np.array(list(itertools.product((1, -1), repeat=2 * depth))).reshape(-1, 2, depth)
    index = {string.tobytes(): position for position, string in enumerate(strings)}
    tails = np.cumprod(strings[..., ::-1], axis=2)[..., ::-1]
    plus, minus = strings[:, 0], strings[:, 1]
    even, odd = (plus + minus) // 2, (plus - minus) // 2
    # (56), conjugated: with i in place of −i the result is −Ṽ_p, as simulating the circuit shows.
    q = (np.cos(beta) ** (1 + even) * np.sin(beta) ** (1 - even) * (-1j) ** odd).prod(axis=1)

    # The last layer at which the two halves differ, p − ℓ in the paper's terms; −1 in A_{p+1}.
    last = np.where(odd != 0, np.arange(depth), -1).max(axis=1)
    symmetric = np.flatnonzero(last < 0)
    half = [u for u in np.argsort(-last, kind="stable") if last[u] >= 0 and plus[u, last[u]] == 1]  # D
    barred = [index[(strings[u] * np.where(np.arange(depth) == last[u], -1, 1)).tobytes()] for u in half]

    signed_tails = (tails * gamma * [[1], [-1]]).reshape(len(strings), -1)
    flat_tails = tails.reshape(len(strings), -1)
    d, d_bar = np.array(half, np.intp), np.array(barred, np.intp)
    w = np.where(last < 0, q, 0)
    for j in reversed(range(len(d))):
        phi = signed_tails @ flat_tails[d[j]]  # Φ of each string's product with u_j
        damping = coupling_var * q[symmetric] @ phi[symmetric] ** 2 + field_var * phi[0] ** 2
        x = q[d[j]] * np.exp(-damping / 2)  # (27), (60)
        delta = coupling_var / 2 * (phi[d_bar[j + 1 :]] ** 2 - phi[d[j + 1 :]] ** 2)  # (28)
        w[d[j]] = x * np.exp(w[d[j + 1 :]] @ delta)
        w[d_bar[j]] = -w[d[j]]

    sums, differences = w @ (tails[:, 0] + tails[:, 1]), w @ (tails[:, 0] - tails[:, 1])
    return float(
        (1j * gamma @ (coupling_var / 2 * sums * differences + field_var * differences)).real
    )  # (24)
