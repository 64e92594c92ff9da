"""The angles of lowest SK energy."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize

from angle_tables.errors import TableError
from angle_tables.schedule import Schedule
from angle_tables.schema import Entry
from angle_tables.sk import MAX_DEPTH, sk_energy, sk_variances
from angle_tables.table import RealArray

# The paper's size. It enters the field's variance only through (n − 1)/n.
PAPER_SPINS = 25


def climb(coupling_var: float, field_var: float, depth: int) -> Iterator[tuple[Schedule, float]]:
    """The best angles and their energy at depths 1 to `depth`, each found from the one before.

    Of the equivalent optima, these are the ones in the paper: γ̃ > 0, and β rising towards π.
    """
    if not 1 <= depth <= MAX_DEPTH:
        raise TableError(f"depth must be from 1 to {MAX_DEPTH}, not {depth}")
    if not coupling_var + field_var > 0:
        raise TableError("coupling_var or field_var must be above 0: without either, all angles are alike")
    # In this unit of γ̃, the energy is about as curved in γ̃ as in β.
    unit = 1 / math.sqrt(coupling_var + field_var)

    def energy(scaled: RealArray) -> float:
        gamma, beta = np.split(scaled, 2)
        return sk_energy(gamma * unit, beta, coupling_var, field_var) * unit

    # At depth 1 the best γ̃ is unit/2 whatever β is, and the best β is between 3π/4 and 7π/8.
    angles = Schedule(np.array([unit / 2]), np.array([13 * np.pi / 16]))
    for layers in range(1, depth + 1):
        start = angles.stretched(layers)
        scaled = np.concatenate([start.gamma / unit, start.beta])
        found = minimize(energy, scaled, method="BFGS", options={"gtol": 2e-6})
        angles = Schedule(found.x[:layers] * unit, found.x[layers:])
        yield angles, float(found.fun / unit)


def optimised_entries(
    snr_db: float, rows_per_spin: float, depth: int, spins: int = PAPER_SPINS
) -> Iterator[Entry]:
    """Entries of depths 1 to `depth` for one real Gaussian link."""
    coupling_var, field_var = sk_variances(snr_db, rows_per_spin, spins)
    for angles, energy in climb(coupling_var, field_var, depth):
        model = {"coupling_var": coupling_var, "field_var": field_var, "energy": energy}
        yield angles.entry("optimised", snr_db, rows_per_spin, None, **model)
