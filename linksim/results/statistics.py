"""Moved to `linksim.metrics.statistics`."""

from linksim.metrics.statistics import BOUND, FEW_ERRORS, MEASURED, ROUGH, evidence, interval

__all__ = ["BOUND", "FEW_ERRORS", "MEASURED", "ROUGH", "evidence", "interval"]
