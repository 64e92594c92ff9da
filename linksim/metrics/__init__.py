"""What a run measures. Each metric is one class, listed in `METRICS`; nothing else needs to know of it."""

from linksim.metrics import costs, device_time, diagnostics, rates
from linksim.metrics.contract import ErrorRate, Mean, Metric, Observation, Row
from linksim.metrics.rates import BER, BLER, CODED_BER, FER, SER
from linksim.metrics.statistics import Estimate

__all__ = [
    "BER",
    "BLER",
    "CODED_BER",
    "FER",
    "SER",
    "ErrorRate",
    "Estimate",
    "Mean",
    "Metric",
    "Observation",
    "Row",
]

METRICS: list[Metric] = [
    *rates.METRICS,
    *diagnostics.METRICS,
    *costs.METRICS,
    diagnostics.GeometricMLProbability(),
    *device_time.METRICS,
]
"""In the order in which they are measured and shown. Each may use the figures of those before it."""


def error_rates() -> list[ErrorRate]:
    return [metric for metric in METRICS if isinstance(metric, ErrorRate)]


def metric_for(column: str) -> Metric | None:
    """The metric whose value a column of results.csv holds."""
    return next(filter(None, (metric.in_column(column) for metric in METRICS)), None)


def mean_named(name: str) -> Mean:
    """The metric of a stored statistic. A detector may report any, so it need not be listed."""
    return found if isinstance(found := metric_for(name), Mean) else diagnostics.Statistic(name)
