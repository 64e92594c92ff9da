"""The SNR at which a curve falls to a target error rate, and its distance from another curve's."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from detectors.base.arrays import RealArray
from linksim.metrics.counts import Tally
from linksim.metrics.statistics import MEASURED, evidence, interval, relative_variances

_DRAWS = 2000
_TAIL = 0.025


@dataclass(frozen=True, slots=True)
class Decibels:
    """A figure in dB and its 95% interval. An end that the sweep does not reach is infinite."""

    value: float | None
    low: float
    high: float

    def shifted(self, shift: float) -> "Decibels":
        """Also rounded as tables give it."""
        low, high, value = (round(one + shift, 4) + 0.0 for one in (self.low, self.high, self.value or 0.0))
        return Decibels(None if self.value is None else value, low, high)


@dataclass(frozen=True, slots=True)
class Reading:
    """A curve's error rate at one SNR, with its 95% interval."""

    snr: float
    rate: float
    low: float
    high: float
    variances: tuple[float, float] | None
    """As from `relative_variances`. None for a bound or a point of few errors."""

    @staticmethod
    def of(snr: float, tally: Tally) -> "Reading":
        variances = relative_variances(tally) if evidence(tally) == MEASURED else None
        return Reading(snr, tally.rate, *interval(tally), variances)


def snr_needed(points: Sequence[Reading], target: float) -> Decibels:
    """The SNR from which the rate stays at or below `target`. Points are in order of rising SNR.

    The logarithm of the rate is interpolated between neighbouring points, and never beyond them. The ends of
    the interval are found likewise from the ends of the points' intervals. There is a value only where both
    neighbours are measurements.
    """
    snrs = [point.snr for point in points]
    value = _crossing(snrs, [point.rate for point in points], target)
    low = _crossing(snrs, [point.low for point in points], target)
    highs = [point.high for point in points]
    for k in range(1, len(points)):
        # A loose bound is no sign that the curve rises again.
        if not points[k].variances and points[k].rate <= target and highs[k - 1] <= target:
            highs[k] = highs[k - 1]
    high = _crossing(snrs, highs, target)
    above = [k for k, point in enumerate(points) if point.rate > target]
    neighbours = points[above[-1] : above[-1] + 2] if above else points[:1]
    is_known = math.isfinite(value) and all(point.variances for point in neighbours)
    return Decibels(value if is_known else None, min(low, snrs[-1]), max(high, snrs[0]))


def _crossing(snrs: Sequence[float], rates: Sequence[float], target: float) -> float:
    """−∞ if no rate is above the target, and +∞ if the last one is."""
    above = [k for k, rate in enumerate(rates) if rate > target]
    if not above:
        return snrs[0] if rates[0] == target else -math.inf
    k = above[-1]
    if k == len(rates) - 1:
        return math.inf
    share = math.log(rates[k] / target) / math.log(rates[k] / rates[k + 1]) if rates[k + 1] else 0.0
    return snrs[k] + share * (snrs[k + 1] - snrs[k])


def unpaired_gap(curve: Decibels, reference: Decibels) -> Decibels:
    """How much more SNR the curve needs, where it is not known how the two err together.

    Margins add in quadrature, as for independent curves, which is cautious for curves on the same frames.
    Without both figures, the interval spans all that the two intervals allow.
    """
    if curve.value is None or reference.value is None:
        return Decibels(None, curve.low - reference.high, curve.high - reference.low)
    value = curve.value - reference.value
    below = math.hypot(curve.value - curve.low, reference.high - reference.value)
    above = math.hypot(curve.high - curve.value, reference.value - reference.low)
    return Decibels(value, value - below, value + above)


class PairedCurves:
    """Two curves as other runs might have measured them: a parametric bootstrap of their measured points.

    At each SNR the logarithms of the two rates are drawn together, with their measured correlation. Each also
    moves by one burst of its own, because a short run can miss the frames on which the detectors differ.
    """

    def __init__(
        self, curve: Sequence[Reading], reference: Sequence[Reading], correlations: Mapping[float, float]
    ) -> None:
        snrs = sorted({point.snr for point in (*curve, *reference)})
        common, *own = _normal_draws(len(snrs))
        alike = np.array([correlations.get(snr, 0.0) for snr in snrs])[:, None]
        shared = (common, alike * common + np.sqrt(1 - alike**2) * own[2])
        self._points, self._curves = (curve, reference), []
        for points, together, alone in zip((curve, reference), shared, own[:2], strict=True):
            measured = [point for point in points if point.variances]
            rows = np.searchsorted(snrs, [point.snr for point in measured])
            logs = np.log([point.rate for point in measured])
            spread, burst = np.sqrt(np.array([one.variances for one in measured])).reshape(-1, 2).T[..., None]
            draws = logs[:, None] + spread * together[rows] + burst * alone[rows]
            self._curves.append((np.take(snrs, rows), logs, draws))

    def gap(self, target: float) -> Decibels:
        """For a target at which both curves have an SNR needed."""
        curve, reference = (snr_needed(points, target) for points in self._points)
        assert curve.value is not None
        assert reference.value is not None
        value = curve.value - reference.value
        ours, theirs = (_crossings(*curve, math.log(target)) for curve in self._curves)
        with np.errstate(invalid="ignore"):
            gaps = ours - theirs
        # A draw in which neither curve crosses counts against both ends.
        place = int(_TAIL * _DRAWS) - 1
        low = np.sort(np.where(np.isnan(gaps), -np.inf, gaps))[place]
        high = np.sort(np.where(np.isnan(gaps), np.inf, gaps))[-1 - place]
        # Where only one of the curves may cross outside the sweep, nothing limits the gap on that side.
        for sign, ends in ((1, (curve.high, reference.high)), (-1, (curve.low, reference.low))):
            open_side = sign * (math.isinf(ends[0]) - math.isinf(ends[1]))
            low, high = (-math.inf if open_side < 0 else low), (math.inf if open_side > 0 else high)
        return Decibels(value, min(value, float(low)), max(value, float(high)))


@cache
def _draws_of_point(point: int) -> RealArray:
    half = np.random.default_rng(point).standard_normal((4, _DRAWS // 2))
    return np.hstack([half, -half])


def _normal_draws(points: int) -> RealArray:
    """[4, points, draws]. They are fixed, so that the same counts always give the same interval."""
    return np.stack([_draws_of_point(point) for point in range(points)], axis=1)


def _crossings(snrs: RealArray, logs: RealArray, draws: RealArray, level: float) -> RealArray:
    """Where each of the draws [points, draws] last falls to the level.

    Past an end of the curve, its measured slope goes on.
    """
    count, column = len(snrs), np.arange(draws.shape[1])
    if count < 2:
        return np.full(len(column), np.nan)
    last_above = np.where(draws > level, np.arange(count)[:, None], -1).max(axis=0)
    left = last_above.clip(0, count - 2)
    fall = np.where(left == last_above, draws[left, column] - draws[left + 1, column], -np.diff(logs)[left])
    anchor = last_above.clip(0)
    with np.errstate(divide="ignore", invalid="ignore"):
        found: RealArray = snrs[anchor] + (draws[anchor, column] - level) / fall.clip(0) * np.diff(snrs)[left]
    return found
