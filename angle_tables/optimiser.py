"""The best angles by each theory: those of lowest SK energy, and those that lose the fewest bits a spin."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize

from angle_tables import mimo
from angle_tables.errors import TableError
from angle_tables.paths import on_one_thread
from angle_tables.schedule import Schedule
from angle_tables.schema import Entry
from angle_tables.sk import MAX_DEPTH, sk_energy, sk_variances
from angle_tables.table import RealArray

# The paper's size. It enters the field's variance only through (n − 1)/n.
PAPER_SPINS = 25
_TRIES = 4
_ROUNDING = 1e-4
# At depth 1 the SK energy is lowest at half a unit of γ̃ whatever β is, and at a β between 3π/4 and 7π/8.
_FIRST_START = np.array([0.5, 13 * np.pi / 16])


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

    angles = Schedule(_FIRST_START[:1] * unit, _FIRST_START[1:])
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


def mimo_entries(snr_db: float, rows_per_spin: float, depth: int) -> Iterator[Entry]:
    """The same by `mimo_limit`: the entries whose chance of the sent vector falls most slowly with n.

    A depth starts from the trend of the two before it, and with the curvature that BFGS learnt at the last.
    """
    if not 1 <= depth <= mimo.MAX_DEPTH:
        raise TableError(f"depth must be from 1 to {mimo.MAX_DEPTH}, not {depth}")
    link = mimo.LargeLink(snr_db, rows_per_spin)
    unit = 1 / math.sqrt(sum(sk_variances(snr_db, rows_per_spin, PAPER_SPINS)))

    def angles_of(scaled: RealArray) -> Schedule:
        gamma, beta = np.split(scaled, 2)
        return Schedule(gamma * unit, beta)

    def loss(scaled: RealArray, sent: mimo.SentVector) -> tuple[float, RealArray]:
        try:
            bits, gradient = sent.bits_lost(angles_of(scaled), tolerance=1e-5)
        except TableError:  # A step went far too far. This is worse than guessing, so it is taken back.
            return 2.0, np.zeros_like(scaled)
        return bits, gradient * np.repeat([unit, 1], len(scaled) // 2)

    known, inverse_hessian, bits = [_FIRST_START], np.zeros((2, 2)), 1.0
    for layers in range(1, depth + 1):
        stretch = _stretch(len(known[-1]) // 2, layers)
        start = stretch @ known[-1]
        if layers > 3:
            start += (start - _stretch(layers - 2, layers) @ known[-2]) * (layers - 2) / layers
        guess = stretch @ inverse_hessian @ stretch.T + 0.2 * np.eye(2 * layers)
        # The loss lies above its least value by about the gradient squared.
        tolerance = 1e-3 * math.sqrt(max(bits, 1e-6))
        for _ in range(_TRIES):
            with on_one_thread():
                sent = mimo.SentVector(link, link.overlap(angles_of(start)))
                options = {"gtol": tolerance, "hess_inv0": (guess + guess.T) / 2}
                sent.approach(angles_of(start))
                found = minimize(loss, start, (sent,), method="BFGS", jac=True, options=options)
            # A layer more cannot lose more, since its angles could be 0.
            if found.success and found.fun < bits + _ROUNDING:
                break
            # The saddle point was lost, so begin nearer to the last depth and take shorter steps.
            start, guess = stretch @ known[-1], guess / 4
        else:
            raise TableError(
                f"no best angles were found at depth {layers} for {snr_db:g} dB and m/n = {rows_per_spin:g}; "
                "try fewer layers, or a less extreme link"
            )
        known.append(found.x)
        inverse_hessian, bits = found.hess_inv, float(found.fun)
        yield angles_of(found.x).entry("optimised", snr_db, rows_per_spin, None, bits_lost_per_spin=bits)


def _stretch(old: int, new: int) -> RealArray:
    """`Schedule.stretched` as a matrix on γ̃ and β, end to end."""
    columns = [Schedule(one, one).stretched(new).gamma for one in np.eye(old)]
    return np.asarray(np.kron(np.eye(2), np.transpose(columns)), np.float64)
