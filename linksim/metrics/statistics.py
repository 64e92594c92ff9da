"""Figures with their 95% intervals, above all for rates whose errors come in bursts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from detectors.base.arrays import RealArray
from linksim.metrics.counts import Histogram, Moments, Population, Tally

FEW_ERRORS = 10
"""Fewer independent errors than this leave a rate uncertain by a factor of about two."""
FEWEST_POPULATIONS = 6
"""Fewer say too little about their own spread."""
MEASURED, ROUGH, BOUND, ESTIMATED = "measured", "few_errors", "bound", "estimated"
_TAIL = 0.025
# About the upper end of a count of `FEW_ERRORS`, over that count.
_ROUGH_FACTOR = 2.0


@dataclass(frozen=True, slots=True)
class Estimate:
    """A figure and its 95% interval. Where that is not known, both ends equal the figure."""

    value: float
    low: float
    high: float
    evidence: str = MEASURED

    @staticmethod
    def exactly(value: float) -> "Estimate":
        return Estimate(value, value, value)

    def with_evidence(self, stated: str | None) -> "Estimate":
        """For a rate from a table, which may not state its evidence."""
        evidence = stated if stated in (ROUGH, ESTIMATED) else MEASURED
        return replace(self, evidence=BOUND if self.value == 0 else evidence)

    def times(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.low * factor, self.high * factor, self.evidence)

    @property
    def is_estimated(self) -> bool:
        """It comes from sequential Monte Carlo, and not from counting."""
        return self.evidence == ESTIMATED

    @property
    def is_bound(self) -> bool:
        """No errors were seen, so only `high` says anything."""
        return self.evidence == BOUND

    @property
    def is_rough(self) -> bool:
        """So few errors were seen that only the interval says anything."""
        return self.evidence == ROUGH

    @property
    def is_measured(self) -> bool:
        """Whether the value itself may be quoted."""
        return not (self.is_bound or self.is_rough)


def rate_of(tally: Tally) -> Estimate:
    return Estimate(tally.rate, *interval(tally), evidence(tally))


def mean_of(moments: Moments, draws: int, highest: float = math.inf) -> Estimate:
    """Student's interval. Frames that share a channel draw may be wholly alike, so each draw counts once."""
    mean, variance = moments.mean, moments.variance
    if variance is None or not math.isfinite(variance) or draws < 2:
        return Estimate.exactly(mean)
    margin = float(stdtrit(draws - 1, 1 - _TAIL)) * math.sqrt(variance / draws)
    return Estimate(mean, mean - margin, min(mean + margin, max(mean, highest)))


def share_of(mean: float, draws: int) -> Estimate:
    """Clopper–Pearson, which keeps a width where every frame agrees."""
    share = min(max(mean, 0.0), 1.0)
    hits = share * draws
    low = betaincinv(hits, draws - hits + 1, _TAIL) if share > 0 else 0.0
    high = betaincinv(hits + 1, draws - hits, 1 - _TAIL) if share < 1 else 1.0
    return Estimate(mean, min(mean, float(low)), max(mean, float(high)))


def median_of(histogram: Histogram, draws: int) -> Estimate:
    """The interval is that of the order statistics, with each channel draw counted once."""
    margin = min(0.5, (-float(ndtri(_TAIL)) * math.sqrt(draws) + 1) / (2 * draws))
    median, low, high = (histogram.quantile(0.5 + shift) for shift in (0, -margin, margin))
    return Estimate(median, low, high)


def chance_of(moments: Moments, draws: int) -> Estimate:
    """The mean of a probability that each frame has, which a few frames may dominate.

    Student's interval would then be far too narrow. So this is `interval`'s, with each frame's probability
    as its burst: until many failures are expected, the upper end allows for a frame that is sure to fail.
    """
    total, variance = moments.mean * draws, (moments.variance or 0.0) * draws
    grain = 1e9  # `interval` knows no burst below one trial.
    low, high = _burst_interval(total * grain, draws * grain, variance * grain**2, grain, total)
    evidence = MEASURED if high < _ROUGH_FACTOR * moments.mean else ROUGH if total else BOUND
    return Estimate(moments.mean, min(low, moments.mean), high, evidence)


def from_populations(populations: Sequence[Population], name: str) -> Estimate | None:
    """The populations' mean, with Student's interval on a logarithmic scale. None if they are too few.

    Their estimates are skewed, and a few of them often lack a large one. So the upper end is that which they
    would give with the largest counted twice. A rate below what they neglected is a bound.
    """
    found = np.array([(one.rates[name], one.neglected) for one in populations if name in one.rates])
    if len(found) < FEWEST_POPULATIONS or not found.any():
        return None
    quantile = -float(stdtrit(len(found) - 1, _TAIL)) / math.sqrt(len(found))

    def end(sample: RealArray, sign: int) -> float:
        return float(sample.mean() * np.exp(sign * quantile * sample.std(ddof=1) / sample.mean()))

    (mean, neglected), most = found.mean(axis=0).tolist(), found.sum(axis=1)
    high = min(1.0, end(np.append(most, most.max()), 1))
    if mean <= neglected:
        return Estimate(0.0, 0.0, high, BOUND)
    return Estimate(mean, min(end(found[:, 0], -1), mean), max(high, mean), ESTIMATED)


def log_variance(rate: Estimate) -> float:
    """The variance of an estimated rate's logarithm, as its interval implies."""
    return (math.log(rate.high / rate.low) / (2 * float(ndtri(_TAIL)))) ** 2


def evidence(tally: Tally) -> str:
    """Whether the rate is a measurement. Errors in one frame or channel draw count as one."""
    hit = tally.all_groups_hit
    return MEASURED if hit >= FEW_ERRORS else ROUGH if hit else BOUND


def interval(tally: Tally) -> tuple[float, float]:
    """A 95% interval for the tally's error rate.

    It is the Clopper–Pearson interval after dividing errors and trials by the *burst weight*: how much
    larger the variance between groups is than independent trials would make it. Groups of one trial give
    that interval exactly.

    The upper end allows for one further burst, as Clopper–Pearson allows for one further error. Burst sizes
    are skewed, and a short run often misses the large ones. So that burst is three times the weight seen,
    plus a share of a wholly wrong group that shrinks as bursts are seen. With no errors this gives the
    bound on the rate of wrong groups, which holds for any bursts.
    """
    largest = min(tally.group_size, tally.trials)
    return _burst_interval(
        tally.errors, tally.trials, _variance_of_errors(tally), largest, tally.all_groups_hit
    )


def _burst_interval(
    errors: float, trials: float, variance: float, largest: float, bursts: float
) -> tuple[float, float]:
    rate = errors / trials

    def weight(total: float, spread: float) -> float:
        independent = total * (1 - rate)
        return min(largest, max(1.0, spread / independent)) if independent else largest

    burst = weight(errors, variance)
    low = betaincinv(errors / burst, (trials - errors) / burst + 1, _TAIL) if errors else 0.0
    if errors == trials:
        return float(low), 1.0
    further = min(largest, 3 * burst + largest / (bursts + 1))
    burst = weight(errors + further, variance + further**2)
    return float(low), float(betaincinv((errors + further) / burst, (trials - errors) / burst, 1 - _TAIL))


def relative_variances(tally: Tally) -> tuple[float, float]:
    """The variance of the rate's logarithm, and what one typical burst more or less would add to it."""
    squares = tally.squared_errors + sum(errors**2 for _, _, errors in tally.partial)
    hit = tally.all_groups_hit
    # Where errors are rare, their spread is known from the groups that have some, not from all.
    widening = float(stdtrit(hit - 1, _TAIL) / stdtrit(tally.all_groups - 1, _TAIL)) ** 2
    return _variance_of_errors(tally) * widening / tally.errors**2, squares / hit / tally.errors**2


def _variance_of_errors(tally: Tally) -> float:
    """The variance of the error count, estimated between groups and widened as Student's t is."""
    groups = tally.all_groups
    if groups < 2:
        return float("inf")
    expected = tally.rate * tally.group_size
    scatter = tally.squared_errors - 2 * expected * tally.group_errors + tally.groups * expected**2
    scatter += sum((errors - tally.rate * trials) ** 2 for _, trials, errors in tally.partial)
    widening = float(stdtrit(groups - 1, _TAIL) / ndtri(_TAIL)) ** 2
    return max(0.0, scatter) * groups / (groups - 1) * widening
