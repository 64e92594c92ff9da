"""Moved to `linksim.metrics` and `linksim.results.series`."""

from linksim.metrics import ErrorRate, Row, metric_for

__all__ = ["Row", "evidence_of"]


def evidence_of(row: Row, column: str) -> str | None:
    metric = metric_for(column)
    return row.get(metric.evidence_column) if isinstance(metric, ErrorRate) else None
