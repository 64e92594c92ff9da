"""The exact expected cost of a one-layer circuit, for any number of spins."""

import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from angle_tables._infrastructure.kernel_cache import cached_kernel
from angle_tables.errors import TableError
from angle_tables.schedule import finite_reals
from angle_tables.table import RealArray


def depth_one_cost(couplings: ArrayLike, fields: ArrayLike, gamma: ArrayLike, beta: ArrayLike) -> RealArray:
    """⟨C⟩ after exp(−iβΣX) exp(−iγC)|+⟩, for C = Σ_{j<k} J_jk z_j z_k + Σ_j h_j z_j. It costs O(n³).

    Args:
        couplings: J, [n, n] or [frames, n, n], symmetric with a zero diagonal.
        fields: h, [n] or [frames, n].
        gamma: The circuit's own γ, not γ̃: a number or [frames].
        beta: A number or [frames].

    Returns:
        A number, or [frames].

    >>> float(depth_one_cost([[0]], [1], gamma=np.pi / 4, beta=3 * np.pi / 4))
    -1.0
    """
    couplings, fields = (finite_reals(values, "couplings and fields") for values in (couplings, fields))
    if fields.ndim not in (1, 2) or couplings.shape != fields.shape + fields.shape[-1:]:
        raise TableError(
            "couplings must be [frames, n, n] and fields [frames, n], with or without frames, but their "
            f"shapes are {couplings.shape} and {fields.shape}"
        )
    frames = fields.shape[:-1]
    angles = [finite_reals(values, "gamma and beta") for values in (gamma, beta)]
    if any(values.shape not in ((), frames) for values in angles):
        raise TableError("gamma and beta must each be one number, or one number for each frame")
    gamma, beta = (np.broadcast_to(values, frames) for values in angles)
    costs = np.empty(frames)
    for frame in np.ndindex(frames):
        j = couplings[frame]
        if j.diagonal().any() or np.abs(j - j.T).max(initial=0) > 1e-9 * np.abs(j).max(initial=0):
            raise TableError(
                "couplings must be symmetric with a zero diagonal; for a triangle J pass J + J.T"
            )
        costs[frame] = _cost(j, fields[frame], float(gamma[frame]), float(beta[frame]))
    return costs[()]


@partial(cached_kernel, nogil=True, fastmath={"contract", "reassoc", "nsz"})
def _cost(couplings: RealArray, fields: RealArray, gamma: float, beta: float) -> float:
    """The mixer turns Z into Z cos 2β + Y sin 2β, and after the phase step only ⟨Y⟩, ⟨YZ⟩, ⟨YY⟩ are not 0.

    Each is a product of cosines over the other spins. Row j of `cos` and `sin` holds spin j's factors.
    """
    spins = len(fields)
    cos, sin = np.cos(2 * gamma * couplings), np.sin(2 * gamma * couplings)
    field_cos, field_sin = np.cos(2 * gamma * fields), np.sin(2 * gamma * fields)
    y = yz = yy = 0.0
    for j in range(spins):
        y += fields[j] * field_sin[j] * cos[j].prod()
        for k in range(j):
            # The pair's own coupling stays out of the products.
            pair_cos, cos[j, k], cos[k, j] = cos[j, k], 1.0, 1.0
            alone_j, alone_k = field_cos[j], field_cos[k]
            of_sum = field_cos[j] * field_cos[k] - field_sin[j] * field_sin[k]
            of_difference = field_cos[j] * field_cos[k] + field_sin[j] * field_sin[k]
            for other in range(spins):
                both_cos, both_sin = cos[j, other] * cos[k, other], sin[j, other] * sin[k, other]
                alone_j *= cos[j, other]
                alone_k *= cos[k, other]
                of_sum *= both_cos - both_sin
                of_difference *= both_cos + both_sin
            cos[j, k] = cos[k, j] = pair_cos
            yz += couplings[j, k] * sin[j, k] * (alone_j + alone_k)
            yy += couplings[j, k] * (of_difference - of_sum) / 2
    turned = math.sin(2 * beta)
    return turned * (y + math.cos(2 * beta) * yz + turned * yy)
