"""The SNR at which a curve falls to a target error rate, and its distance from ML's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from linksim.report.charts import Point
from linksim.report.records import Record
from linksim.report.styles import EXACT_TYPES


@dataclass(frozen=True, slots=True)
class Decibels:
    """A figure in dB and its 95% interval. An end that the sweep does not reach is infinite."""

    value: float | None
    low: float
    high: float


def snr_needed(points: Sequence[Point], target: float) -> Decibels:
    """The SNR from which the rate stays at or below `target`. Points are in order of rising SNR.

    The logarithm of the rate is interpolated between neighbouring points, and never beyond them. The ends of
    the interval are found likewise from the ends of the points' intervals.
    """
    snrs = [snr for snr, _ in points]
    value = _crossing(snrs, [found.value for _, found in points], target)
    low = _crossing(snrs, [found.low for _, found in points], target)
    high = _crossing(snrs, [found.high for _, found in points], target)
    # A rate of zero has no logarithm: the crossing is somewhere after the point before.
    above = [k for k, (_, found) in enumerate(points) if found.value > target]
    is_known = math.isfinite(value) and not (above and points[above[-1] + 1][1].is_bound)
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


def gap(curve: Decibels, reference: Decibels) -> Decibels:
    """How much more SNR the curve needs.

    Margins add in quadrature, as for independent curves. Curves on the same frames tend to err together,
    which makes this cautious. Without both figures, the interval spans all that the two intervals allow.
    """
    if curve.value is None or reference.value is None:
        return Decibels(None, curve.low - reference.high, curve.high - reference.low)
    value = curve.value - reference.value
    below = math.hypot(curve.value - curve.low, reference.high - reference.value)
    above = math.hypot(curve.high - curve.value, reference.value - reference.low)
    return Decibels(value, value - below, value + above)


def is_exact_ml(curve: Sequence[Record]) -> bool:
    """Whether every frame of the curve was decided by maximum likelihood."""
    return all(
        record.row["type"] in EXACT_TYPES and not record.row.get("budget_exhausted") for record in curve
    )
