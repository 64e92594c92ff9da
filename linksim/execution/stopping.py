"""When a point has enough frames, and when a curve has passed its target.

One bad channel draw can hold all the errors asked for, and a few good ones can hold none. So where frames
share a draw, every rule waits until errors have been seen in many draws.
"""

from collections.abc import Iterable

from linksim.execution.plan import Plan
from linksim.metrics import BER
from linksim.metrics.counts import Counts
from linksim.metrics.statistics import FEW_ERRORS, interval
from linksim.results.runs import UNFINISHED

_GROUPS_WITH_ERRORS = 20
# Independent frames may pass a target with few errors, if there are this many frames or codewords, and so
# many bits that a curve at the target would show this many errors, in this many bursts.
_GROUPS_WITHOUT_ERRORS, _ERRORS_AT_TARGET, _BURSTS_AT_TARGET = 100, 3, 2
# The share of a wrong frame's bits that are wrong, until the curve has shown it.
_UNSEEN_BURST = 0.25


def verdict(plan: Plan, counts: Counts) -> str:
    """The key of `[stop]` that ends the point, or `UNFINISHED`."""
    stop, (bits, frames) = plan.stop, counts.deciding
    for key, tally in (("frame_errors", frames), ("bit_errors", bits)):
        wanted = getattr(stop, key)
        if wanted and tally.errors >= wanted and tally.all_groups_hit >= _groups_needed(plan, wanted):
            return key
    if stop.relative_width and bits.all_groups_hit >= _groups_needed(plan, FEW_ERRORS):
        low, high = interval(bits)
        if high - low <= stop.relative_width * bits.rate:
            return "relative_width"
    if counts.frames >= plan.max_frames:
        return "max_frames"
    if stop.max_seconds and counts.seconds >= stop.max_seconds:
        return "max_seconds"
    return UNFINISHED


def _groups_needed(plan: Plan, errors: int) -> int:
    return _GROUPS_WITH_ERRORS if plan.frames_per_draw > 1 else min(errors, _GROUPS_WITH_ERRORS)


def has_passed(target: float, plan: Plan, counts: Counts, lower: Iterable[Counts]) -> bool:
    """Whether the counts show that the BER is below the target, so that higher SNRs may be skipped.

    `lower` holds the curve's counts at the SNRs below, the nearest first.
    """
    if counts.populations and (ber := BER.estimate(counts)) and ber.is_estimated:
        return ber.value < target
    bits = counts.deciding[0]
    if bits.rate >= target:
        return False
    if bits.all_groups_hit >= _GROUPS_WITH_ERRORS or interval(bits)[1] < target:
        return True
    if plan.frames_per_draw > 1 or bits.groups < _GROUPS_WITHOUT_ERRORS:
        return False
    burst = _mean_burst([counts, *lower]) or _UNSEEN_BURST * bits.group_size
    return bits.trials * target >= max(_ERRORS_AT_TARGET, _BURSTS_AT_TARGET * burst)


def _mean_burst(points: Iterable[Counts]) -> float:
    """The bit errors of a wrong frame or codeword, from as few of the points as show it. 0 if none does."""
    errors = bursts = 0
    for bits in (counts.deciding[0] for counts in points):
        errors, bursts = errors + bits.errors, bursts + bits.all_groups_hit
        if bursts >= FEW_ERRORS:
            break
    return errors / max(1, bursts)


def frames_until_enough(plan: Plan, counts: Counts) -> list[float]:
    """Where each rule that counts errors will probably end the point, judging by its errors so far."""
    if not counts.frames or not counts.deciding[1].errors:
        return []
    stop, (bits, frames) = plan.stop, counts.deciding
    for_width = stop.relative_width and max(FEW_ERRORS, round((4 / stop.relative_width) ** 2))
    return [
        counts.frames * max(wanted / tally.errors, _groups_needed(plan, int(wanted)) / tally.all_groups_hit)
        for wanted, tally in ((stop.frame_errors, frames), (stop.bit_errors, bits), (for_width, frames))
        if wanted
    ]
