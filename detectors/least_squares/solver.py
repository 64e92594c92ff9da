"""Binary least squares: the x in {0, 1}ⁿ of lowest ‖Ax − b‖.

With σ = 2x − 1 it is BPSK detection on the channel A/2 with samples b − A·1/2, so the detectors solve it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from detectors.base.arrays import Array, RealArray
from detectors.base.errors import DetectorError, InputError
from detectors.base.options import find_name, match_keys, match_name
from detectors.batch import MAX_ANTENNAS
from detectors.contract import Detection, Detector
from detectors.least_squares.forms import real_system
from detectors.registry import built_in_class

_DETECTOR_OF = {"qaoa": "qaoa", "annealing": "annealing", "random": "random", "exact": "sphere"}
_ONLY_FOR_LINKS = ("soft", "llr_clip", "track_shots", "channel_gain", "check_rivals")
_RANDOM_STARTS = 4
_ENTRIES_AT_ONCE = 1 << 22


@dataclass(frozen=True, slots=True)
class BinarySolution:
    """A solver's best x. For k right-hand sides, everything here gains a last axis of length k.

    >>> found = solve_binary_least_squares([[1, 2]], [2.5], "exact")
    >>> found.residual
    0.5
    """

    x: Array
    """[n], each 0 or 1."""
    residual: float | RealArray
    """‖Ax − b‖."""
    stats: dict[str, Any]
    """The solver's diagnostics. Costs are Ising energies."""


def solve_binary_least_squares(
    a: ArrayLike, b: ArrayLike, solver: str = "qaoa", seed: int = 0, **options: Any
) -> BinarySolution:
    """Minimise ‖Ax − b‖ over x in {0, 1}ⁿ.

    Args:
        a: [m, n], real or complex.
        b: [m], or [m, k] for k problems with the same matrix.
        solver: "qaoa", "annealing", "random" or "exact". Only "exact" is sure to find the minimum, and
            it is an error if its `max_nodes` run out.
        seed: Fixes the solver's randomness.
        options: Those of the detector with the solver's name, or of `sphere` for "exact". Unless `angles`
            or `max_qubits` is given, QAOA optimises its angles for each problem, from random starts.

    >>> solve_binary_least_squares([[2, 1, 1], [-1, 1, -1], [1, 2, 3]], [3, 0, 3], "exact").x
    array([1, 1, 0])
    """
    detector = _detector(match_name(solver, _DETECTOR_OF, "solver"), options)
    a, b = real_system(a, b)
    if a.shape[1] > MAX_ANTENNAS:
        raise InputError(f"A has {a.shape[1]} columns; the limit is {MAX_ANTENNAS}")
    sides = b.reshape(len(b), -1)
    h, y = a / 2, sides.T - a.sum(axis=1) / 2
    noise_var = _misfit(h, y)
    if len(h) > MAX_ANTENNAS:
        # Rotating into A's range changes every cost by the same constant.
        basis, h = np.linalg.qr(h)
        y = y @ basis
    size, parts = max(1, _ENTRIES_AT_ONCE // h.size), []
    for first in range(0, len(y), size):
        span = slice(first, first + size)
        channels = np.broadcast_to(h, (len(y[span]), *h.shape))
        parts.append(detector.detect(y[span], channels, noise_var[span], seed=seed, first_frame=first))
    found = Detection.join(parts)
    if np.any(found.stats.get("budget_exhausted", False)):
        raise DetectorError(
            'solver "exact" ran out of nodes before it could prove a minimum; raise max_nodes, '
            "or choose another solver"
        )
    x = 1 - found.bits.T.astype(np.int64)
    residual = np.linalg.norm(a @ x - sides, axis=0)
    if b.ndim == 2:
        return BinarySolution(x, residual, found.stats)
    return BinarySolution(x[:, 0], float(residual[0]), {name: v[0].item() for name, v in found.stats.items()})


def _detector(solver: str, options: dict[str, Any]) -> Detector:
    kind = built_in_class(_DETECTOR_OF[solver])
    options = match_keys(options, [key for key in kind.model_fields if key not in _ONLY_FOR_LINKS])
    if solver == "qaoa":
        # Tables are made for MIMO links, and for sub-problems, but not for any matrix.
        if options.get("max_qubits") is None and options.get("depth") not in (0, "0"):
            options.setdefault("angles", "variational")
        if find_name(options.get("angles"), ["variational"]):
            options = {"initial_angles": "random", "starts": _RANDOM_STARTS, **options}
    detector: Detector = kind(**options)
    return detector


def _misfit(h: RealArray, y: RealArray) -> RealArray:
    """A stand-in for the noise variance, which warm starts and splitting need, [k].

    It is the mean squared residual of the real solution, once that is clipped to the box.
    """
    relaxed = np.linalg.lstsq(h, y.T)[0].clip(-1, 1)
    # The floor is an SNR of 20 dB: a perfect fit of the real solution says little about the binary one.
    variance: RealArray = np.maximum(
        np.square(y.T - h @ relaxed).mean(axis=0), np.square(h).sum() / len(h) / 100
    )
    return variance
