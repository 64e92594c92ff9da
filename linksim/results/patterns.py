"""Moved to `linksim.metrics.patterns`."""

from linksim.metrics.patterns import pack, unpack

__all__ = ["pack", "unpack"]
