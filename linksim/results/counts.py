"""Moved to `linksim.metrics.counts`."""

from linksim.metrics.counts import Counts, Moments, Tally
from linksim.metrics.measurement import stored_counts

__all__ = ["Counts", "Moments", "Tally", "stored_counts"]
