"""Figures as the terminal and a notebook show them. Only a measurement is written as a plain number."""

import math
from collections import Counter
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from linksim.metrics import BER, BLER, Estimate
from linksim.results.crossings import Decibels
from linksim.results.thresholds import Threshold

_NOTHING = "–"


def rate_text(rate: Estimate | None) -> str:
    """An error rate in one cell: its value, its bound, with few errors its interval, or ≈ its estimate."""
    if rate is None:
        return _NOTHING
    if rate.is_bound:
        return f"< {rate.high:.1e}"
    if rate.is_rough:
        ends = ((rate.low, ROUND_FLOOR), (rate.high, ROUND_CEILING))
        low, high = (Context(1, way).create_decimal(repr(end)) for end, way in ends)
        return f"{low:.0e} – {high:.0e}".replace("e+0", "")
    return f"{'≈ ' * rate.is_estimated}{rate.value:.2e}"


def rate_and_interval(rate: Estimate | None) -> tuple[str, str]:
    """The same in two cells."""
    if rate is None or rate.is_bound:
        return rate_text(rate), ""
    return "rough" if rate.is_rough else rate_text(rate), f"{rate.low:.1e} – {rate.high:.1e}"


def needed_table(
    thresholds: Sequence[Threshold], place: Sequence[str], level: str, heading: str
) -> tuple[str, list[str], list[list[str]]] | None:
    """The title, headings and cells for the lowest target that most curves reach, of those that reach any.

    Args:
        thresholds: Of one run.
        place: The columns that tell its curves apart.
        level: "snr_db" or "ebno_db".
        heading: What to call that column.
    """
    for rate in (BLER, BER):
        chosen = [one for one in thresholds if one.rate is rate]
        if measured := Counter(one.target for one in chosen if one.snr_db.value is not None):
            break
    else:
        return None
    target = min(target for target, count in measured.items() if 2 * count > max(measured.values()))
    chosen = [one for one in chosen if one.target == target]
    references = list(dict.fromkeys(one.reference for one in chosen if one.reference))
    gap = [f"gap to {references[0]}", "95% interval"] if references else []
    if several := len(references) > 1:
        gap = ["gap", "95% interval", "to"]
    return (
        f"Needed for a {rate.heading} of {target:g}",
        [*place, heading, "95% interval", *gap],
        [
            [
                *(str(one.row[name]) for name in place),
                *_decibels(one.needed(level)),
                *(_decibels(one.gap_db) if gap else ()),
                *[one.reference or _NOTHING] * several,
            ]
            for one in chosen
        ],
    )


def _decibels(figure: Decibels | None) -> tuple[str, str]:
    if figure is None:
        return _NOTHING, ""
    low, high = (f"{end:z.2f}" if math.isfinite(end) else "" for end in (figure.low, figure.high))
    span = f"{low} to {high}" if low and high else f"above {low}" if low else f"below {high}" if high else ""
    return _NOTHING if figure.value is None else f"{figure.value:z.2f}", span
