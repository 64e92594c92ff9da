"""Error rates too low to count, estimated by sequential Monte Carlo from independent populations.

A population is a pure function of the curve, the point, the seed and its number. Asked after each one in
order, `expected_populations` makes the figures independent of who computed which.
"""

from linksim.rare_events.populations import identity, population, seconds_per_population
from linksim.rare_events.rules import expected_populations, is_due, refusal, refusal_notes

__all__ = [
    "expected_populations",
    "identity",
    "is_due",
    "population",
    "refusal",
    "refusal_notes",
    "seconds_per_population",
]
