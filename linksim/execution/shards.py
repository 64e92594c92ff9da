"""One of N shares of a run, computed without hearing from the others.

A shard takes every Nth chunk and population of each series. It cannot see where one run would have stopped,
so it goes on until its own errors make it all but certain that it is past that place. `merge` then applies
the rules exactly. A wrong judgement here leaves a gap that a plain run fills, and never a wrong count.
"""

import math
import re
from dataclasses import dataclass, replace

from scipy.special import nbdtrik

from detectors.base.errors import InputError
from detectors.base.options import shown
from linksim.execution.series import Series
from linksim.link.points import digest_of
from linksim.metrics import BER, FER
from linksim.metrics.counts import Counts, Tally
from linksim.results.store import Store
from linksim.scenario import Scenario

MAX_SHARDS = 10_000
# The chance that the other shards found fewer errors than this one takes for certain.
_RISK = 1e-5
# How far a shard goes past a limit on time, evaluations or width, which it knows only from its own share.
_MARGIN = 1.25
_TARGET_MARGIN = 4
_FEWEST_OWN_POPULATIONS = 4


@dataclass(frozen=True, slots=True)
class Shard:
    number: int
    """From 1 to `count`."""
    count: int

    @staticmethod
    def parse(text: str) -> "Shard":
        found = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
        if not found:
            raise InputError(f"--shard {shown(text)}: write it as i/N, such as 2/8 for the second of eight")
        shard = Shard(int(found[1]), int(found[2]))
        if not 1 <= shard.count <= MAX_SHARDS:
            raise InputError(f"--shard {shard}: a run can have 1 to {MAX_SHARDS:,} shards")
        if not 1 <= shard.number <= shard.count:
            raise InputError(f"--shard {shard}: the shards are numbered from 1 to {shard.count}")
        return shard

    def __str__(self) -> str:
        return f"{self.number}/{self.count}"


def check_shardable(scenario: Scenario) -> None:
    for curve in scenario.curves:
        if any(curve.detector.workload(link).remote for link in {point.link for point in scenario.points}):
            raise InputError(
                f'curve "{curve.label}" runs on a metered device, and each shard would spend the whole '
                "budget; run it without --shard, in a scenario of its own, and merge that folder too"
            )


class Share(Series):
    """A shard's part of a series. Its `counts` are its own, and serve only to judge when to stop."""

    def __init__(
        self, scenario: Scenario, curve: int, point: int, store: Store, *, fresh: bool, shard: Shard
    ) -> None:
        self._shard = shard
        super().__init__(scenario, curve, point, store, fresh=fresh)

    def record(self) -> tuple[str, Counts]:
        return "shard" if self.finished else self.status, Counts()

    def seconds_left(self) -> float:
        return super().seconds_left() / self._shard.count

    def _first_position(self) -> int:
        # Each series begins with another shard, so that the few large chunks of short points spread evenly.
        return self._skipping(0, (int(digest_of(self.identity), 16) + self._shard.number) % self._shard.count)

    def _position_after(self, stop: int) -> int:
        return self._skipping(stop, self._shard.count - 1) if self._is_cut(stop) else stop

    def _skipping(self, position: int, chunks: int) -> int:
        if self.is_estimating:
            return position + chunks
        for _ in range(chunks):
            position = self.plan.cut_after(position)
        return position

    def _add(self, counts: Counts) -> None:
        # Other shards have the rest of the draws that these chunks cut through, so those would pile up.
        total = self.counts + counts
        self.counts = replace(total, tallies={name: _closed(one, 1) for name, one in total.tallies.items()})

    def _whole(self) -> Counts:
        """Fewer errors and seconds than all shards together can be expected to have before the position."""
        own, frames = self.counts, self._position
        if not own.frames:
            return Counts(frames, {name: Tally(1, groups=frames) for name in (BER.tally, FER.tally)})
        bits = _closed(own.deciding[0])
        groups = math.ceil(frames / max(self.plan.frames_per_draw, self.plan.frames_per_group))
        factor = 1.0
        if bits.errors and bits.groups < groups:
            # Errors come in bursts of unlike sizes, which are worth this many of one size.
            bursts = bits.errors**2 / bits.squared_errors
            factor += float(nbdtrik(_RISK, bursts, bits.groups / groups)) / bursts
        if self.plan.stop.relative_width:
            factor /= _MARGIN
        tallies = {name: _scaled(_closed(one), factor) for name, one in own.tallies.items()}
        return Counts(frames, tallies, seconds=own.seconds * frames / own.frames / _MARGIN)

    def _populations_wanted(self) -> int:
        assert self.plan.rare_events is not None
        own, count = self.counts.populations, self._shard.count
        fewest = self._first_position() + (_FEWEST_OWN_POPULATIONS - 1) * count + 1
        if not own:
            return fewest
        # The spread of a few populations is a rough guide to that of all.
        wanted = super()._populations_wanted() * (1 + 4 * math.sqrt((1 - 1 / count) / len(own)))
        affordable = self.plan.rare_events.max_evaluations * len(own) / sum(one.evaluations for one in own)
        return math.ceil(min(max(fewest, wanted), _MARGIN * math.ceil(affordable)))

    def _target(self) -> float:
        # Draws that were taken for whole ones make the shard's rate seem lower than it is.
        return super()._target() / _TARGET_MARGIN * self.counts.frames / self.counts.tallies[FER.tally].trials


def _closed(tally: Tally, kept: int = 0) -> Tally:
    """With the groups that it cuts through taken for whole ones, but for the last `kept`."""
    place = max(0, len(tally.partial) - kept)
    errors = [errors for _, _, errors in tally.partial[:place]]
    whole = Tally(tally.group_size, place, sum(map(bool, errors)), sum(errors), sum(one**2 for one in errors))
    return replace(tally, partial=tally.partial[place:]) + whole


def _scaled(tally: Tally, factor: float) -> Tally:
    sums = tally.groups_hit, tally.group_errors, tally.squared_errors
    hit, errors, squared = (int(factor * one) for one in sums)
    return Tally(tally.group_size, math.ceil(factor * tally.groups), hit, errors, squared)
