"""Plain QAOA on a real Gaussian link of infinite size, where J and h come from the same H.

Take the sent vector as all +1. Along a spin's path through the layers, ket and then bra, let e = 1 − a.
The rows of H are independent, and averaging one of them and its noise gives det(I + 2iDQ/α)^(−½). Here
α = m/n, D = diag(γ̃, −γ̃), and Q is the spins' overlap q with 1/SNR added to every entry. At the saddle point

    w(a) = f(a) · exp(−eᵀKe),    Z = Σ w,    q = Σ w·eeᵀ / Z,    M = (I + 2iDQ/α)⁻¹,    K = i·M·D

where f is the product of the mixers' amplitudes. Over all paths, a layer's overlaps depend on the earlier
layers alone, so they are found one after the other. Over the paths that end in the sent spin they do not, and
are iterated. The mean chance of the sent vector then falls as exp(nΦ), with

    Φ = log Z + trace(Kq) − (α/2)·log det(I + 2iDQ/α)
"""

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from angle_tables.errors import TableError, TableWarning
from angle_tables.paths import ComplexArray, on_one_thread, path_sum
from angle_tables.schedule import Schedule
from angle_tables.table import RealArray

# Each layer takes four times as long as the last, which reaches minutes here.
MAX_DEPTH = 18
_DAMPING = 0.5
_REMEMBERED_STEPS = 40
_MOST_STEPS = 100
_DAMPED_STEPS = 30
_NEAR, _TOLERANCE = 0.01, 1e-6


@dataclass(frozen=True, slots=True)
class MimoLimit:
    """Means over H, the noise and the shots, as the number of spins n grows."""

    cost: float
    """⟨C⟩/n². The sent vector has −2·m/n."""
    shot_ber: float
    """The share of a shot's bits that are wrong."""
    bits_lost_per_spin: float
    """The mean chance that a shot is the sent vector falls as 2^(−n·this). A typical frame does worse."""


def mimo_limit(gamma: ArrayLike, beta: ArrayLike, snr_db: float, rows_per_spin: float = 1) -> MimoLimit:
    """What plain layers give on an m × n link with independent Gaussian entries and BPSK, as n grows.

    It holds for QPSK on Rayleigh channels too. The time grows as 4^p, and is some seconds at p = 14.
    The cost and the BER are exact. The rate is that of a saddle point, and gives a `TableWarning` where that
    seems not to be the only one: for poor angles, or deep circuits with m < n at high SNR.

    Args:
        gamma: γ̃ = m·γ for each layer, as in the tables.
        beta: β for each layer.
        snr_db: At one receive antenna. It may be infinite.
        rows_per_spin: m/n.

    >>> found = mimo_limit([0.1438], [2.5422], snr_db=11.7609)
    >>> round(found.cost, 4), round(found.shot_ber, 4), round(found.bits_lost_per_spin, 4)
    (-1.1929, 0.32, 0.4943)
    """
    angles, link = Schedule.of(gamma, beta), LargeLink(snr_db, rows_per_spin)
    if not 1 <= angles.depth <= MAX_DEPTH:
        raise TableError(f"mimo_limit takes from 1 to {MAX_DEPTH} layers, not {angles.depth}")
    with np.errstate(all="ignore"), on_one_thread():
        overlap = link.overlap(angles)
        bits = _bits_lost(link, angles, overlap)
    # The measurement stands as a last layer without a phase.
    response = link.response(np.append(angles.gamma, 0), overlap)
    residual = ((overlap + link.noise) @ response)[-1, -1].real
    cost = link.rows_per_spin * (residual - 2 - link.noise)
    return MimoLimit(float(cost), float(overlap[-1, -1].real / 4), bits)


def _bits_lost(link: "LargeLink", angles: Schedule, overlap: ComplexArray) -> float:
    """There may be several saddle points, so one is approached in two ways, which ought to agree."""
    rates = []
    with suppress(TableError):
        sent = SentVector(link, overlap)
        sent.approach(angles)
        rates.append(sent.bits_lost(angles, _TOLERANCE)[0])
    with suppress(TableError):
        weaker = [Schedule(share * angles.gamma, angles.beta) for share in (0.5, 0.65, 0.8, 0.9)]
        sent = SentVector(link, link.overlap(weaker[0]))
        for step in weaker:
            sent.bits_lost(step, _NEAR)
        rates.append(sent.bits_lost(angles, _TOLERANCE)[0])
    if len(rates) < 2 or abs(rates[0] - rates[1]) > _TOLERANCE:
        found = " and ".join(f"{rate:.4g}" for rate in rates) or "none"
        warnings.warn(
            f"bits_lost_per_spin is uncertain at these angles: two searches for its saddle point found "
            f"{found}. The least is given, or NaN; cost and shot_ber still hold",
            TableWarning,
            stacklevel=3,
        )
    return min(rates, default=math.nan)


class LargeLink:
    """The link's part of the saddle point. Matrices are [2p, 2p]: the ket's layers, then the bra's."""

    def __init__(self, snr_db: float, rows_per_spin: float) -> None:
        try:
            is_usable = snr_db >= -100 and 1e-3 <= rows_per_spin <= 1e3
        except (TypeError, ValueError):
            is_usable = False
        if not is_usable:
            raise TableError(
                "snr_db must be one number from -100 up, and rows_per_spin one from 0.001 to 1000, "
                f"not {snr_db} and {rows_per_spin}"
            )
        self.noise, self.rows_per_spin = 10 ** (-snr_db / 10), rows_per_spin

    def response(self, gamma: RealArray, overlap: ComplexArray) -> ComplexArray:
        """M."""
        pushed = 2j * np.append(gamma, -gamma)[:, None] * (overlap + self.noise) / self.rows_per_spin
        return np.asarray(np.linalg.inv(np.eye(len(overlap)) + pushed), np.complex128)

    def memory(self, gamma: RealArray, overlap: ComplexArray) -> ComplexArray:
        """K."""
        return 1j * self.response(gamma, overlap) * np.append(gamma, -gamma)

    def overlap(self, angles: Schedule) -> ComplexArray:
        """q over all paths, with the measurement as a further layer."""
        overlap = np.full((2, 2), 2 + 0j)
        for layers in range(1, angles.depth + 1):
            memory = self.memory(angles.gamma[:layers], overlap)
            wrong, moments = path_sum(memory, angles.beta[:layers], is_right=False)
            if layers == angles.depth:
                # The weights cancel down to 1, unless rounding has swamped them.
                total = wrong + path_sum(memory, angles.beta, is_right=True)[0]
                if not abs(total - 1) < 1e-6:
                    raise TableError(
                        "these angles are beyond the precision of mimo_limit, as gamma is too large"
                    )
            # The new layer's e is 2 on just these paths, and 2e = e².
            places = [layers, 2 * layers]
            overlap = np.insert(overlap, places, moments.diagonal(), axis=0)
            overlap = np.insert(
                overlap, places, np.insert(moments.diagonal(), places, 4 * wrong)[:, None], axis=1
            )
        return overlap


class SentVector:
    """The saddle point of the paths that end in the sent vector, followed from one set of angles to the next.

    It is found by Anderson's method, whose earlier steps stay useful while the angles change little.
    """

    def __init__(self, link: LargeLink, overlap: ComplexArray) -> None:
        """Start from the link's overlap over all paths."""
        measurement = [len(overlap) // 2 - 1, -1]
        self._overlap = np.delete(np.delete(overlap, measurement, 0), measurement, 1)
        self._link = link
        self._steps: list[tuple[RealArray, RealArray]] = []

    def approach(self, angles: Schedule) -> None:
        """Take damped steps, since from afar Anderson's method may end at a saddle point that repels them."""
        visited = [self._overlap]
        for _ in range(_DAMPED_STEPS):
            error = self._step(angles, visited[-1])[1] - visited[-1]
            visited.append(visited[-1] + 0.8 * _DAMPING * error)
            if np.abs(error).max() < _NEAR:
                self._overlap = visited[-1]
                return
        # They may circle it for long.
        self._overlap = np.mean(visited[-_DAMPED_STEPS // 2 :], axis=0)

    def bits_lost(self, angles: Schedule, tolerance: float) -> tuple[float, RealArray]:
        """−Φ/ln 2, and its gradient by γ̃ and then β. Its error is about the tolerance squared."""
        link, depth = self._link, angles.depth
        given, total, overlap = self._settled(angles, tolerance)
        self._overlap = overlap
        response = link.response(angles.gamma, given)
        exponent = math.log(total) + np.sum(link.memory(angles.gamma, given) * given).real
        exponent += link.rows_per_spin / 2 * np.linalg.slogdet(response)[1]
        # Φ is stationary in K and q, so only the angles' own places in it count.
        by_gamma = 2 * ((overlap + link.noise) @ response).diagonal()[:depth].imag
        ket = np.pad(overlap[:depth, :depth].real, (0, 1))
        flips = (ket.diagonal()[:-1] + ket.diagonal()[1:] - 2 * ket.diagonal(1)) / 4
        slope = np.tan(angles.beta)
        by_beta = 2 * (np.divide(flips, slope, np.zeros(depth), where=slope != 0) - (1 - flips) * slope)
        return float(-exponent / math.log(2)), -np.append(by_gamma, by_beta) / math.log(2)

    def _step(self, angles: Schedule, overlap: ComplexArray) -> tuple[float, ComplexArray]:
        """The Z and q that the K of `overlap` gives. q is not finite where the iteration has run away."""
        with np.errstate(all="ignore"):
            try:
                memory = self._link.memory(angles.gamma, overlap)
            except np.linalg.LinAlgError:
                return math.nan, overlap * math.nan
            total, moments = path_sum(memory, angles.beta, is_right=True)
            return total, moments / (total if total > 0 else math.nan)

    def _settled(self, angles: Schedule, tolerance: float) -> tuple[ComplexArray, float, ComplexArray]:
        """A q, and the Z and q that its K gives, once the two agree."""
        given, steps, before = self._overlap, self._steps, None
        for _ in range(_MOST_STEPS):
            total, found = self._step(angles, given)
            place, error = (one.ravel().view(np.float64) for one in (given, found - given))
            if not np.isfinite(error).all():
                break
            if np.abs(error).max() < tolerance:
                self._steps = steps
                return given, total, found
            if before:
                steps = [*steps[1 - _REMEMBERED_STEPS :], (place - before[0], error - before[1])]
            before = place, error
            place = place + _DAMPING * error
            if steps:
                moves, changes = (np.transpose(some) for some in zip(*steps, strict=True))
                lengths = np.linalg.norm(changes, axis=0)
                weights = np.linalg.lstsq(changes / lengths, error, rcond=1e-4)[0] / lengths
                place = place - (moves + _DAMPING * changes) @ weights
            given = place.view(np.complex128).reshape(given.shape)
        raise TableError("the chance of the sent vector does not settle at these angles")
