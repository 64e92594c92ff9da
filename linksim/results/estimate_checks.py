"""Reasons to distrust rates that were estimated from populations."""

import numpy as np
from scipy.special import pdtr, pdtrc

from linksim.metrics import BER, FER
from linksim.metrics.counts import Counts
from linksim.metrics.statistics import FEWEST_POPULATIONS

# The cases that docs/studies/rare-events.md verifies stay well clear of both.
_LARGEST_SHARE, _HIGHEST_CORRELATION = 0.5, 0.9
_UNLIKELY, _BEYOND_REACH = 1e-3, 1e-16


def warnings(counts: Counts, relative_width: float | None) -> list[str]:
    """Of a point that has ended."""
    populations, ber, fer = counts.populations, BER.estimate(counts), FER.estimate(counts)
    if not (populations and ber and fer):
        return []
    if len(populations) < FEWEST_POPULATIONS:
        return [f"Not estimated, since max_evaluations allowed fewer than {FEWEST_POPULATIONS} populations"]
    if not (ber.is_estimated and fer.is_estimated):
        is_stuck = max(one.neglected for one in populations) > _BEYOND_REACH
        why = (
            "the populations found no way to lower scores" if is_stuck else "the rates are below about 1e-18"
        )
        return [f"Not estimated, since {why}"]
    rates = np.array([one.rates[BER.name] for one in populations])
    # A draw's frames are wrong together at worst, and apart at best.
    hit = counts.tallies[FER.tally].all_groups_hit
    too_many = hit and pdtrc(hit - 1, counts.frames * fer.high) < _UNLIKELY
    too_few = pdtr(hit, counts.draws * fer.low) < _UNLIKELY
    found = {
        "One population outweighs all others, so the estimate may be too low; raise max_evaluations": (
            rates.max() > _LARGEST_SHARE * rates.sum()
        ),
        "The populations' moves do not mix, so the estimate may be too low": (
            np.mean([one.correlation for one in populations]) > _HIGHEST_CORRELATION
        ),
        "The counted errors contradict the estimate; trust the count, and raise max_frames": too_many
        or too_few,
        "The estimate stopped at max_evaluations, short of its relative_width": (
            relative_width and ber.high - ber.low > relative_width * ber.value
        ),
    }
    return [warning for warning, applies in found.items() if applies]
