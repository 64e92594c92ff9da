"""A series' stored work, added up in order until its rules end it.

Its frames are counted chunk by chunk, and stopping rules are asked only at a cut. If the errors are then too
few, its populations follow one by one. So the figures are the same whichever worker computed a chunk, in
whatever order, and however often the run was interrupted.
"""

from functools import cached_property

from linksim import rare_events
from linksim.execution import stopping
from linksim.execution.plan import Plan
from linksim.metrics.counts import Counts
from linksim.results.runs import UNFINISHED
from linksim.results.store import Store


class Ledger:
    """A *position* is a frame's number while the series is counted, and then a population's."""

    def __init__(self, plan: Plan, store: Store, number: int) -> None:
        self.plan, self.id, self._store = plan, number, store
        self.counts, self.status = Counts(), UNFINISHED
        self.lower_snr: Ledger | None = None
        self.reused_frames = 0
        """Of those counted, how many an earlier run computed."""
        self.seconds = 0.0
        """Spent so far, on one core."""
        self._all_reused, self._verdict, self._limit = True, UNFINISHED, plan.max_frames
        self._begin()

    def _begin(self) -> None:
        self._position = self._requested = self._first_position()
        self._missing = -1
        self._ahead: dict[int, tuple[Counts, bool]] = {}

    @property
    def finished(self) -> bool:
        return self.status != UNFINISHED

    @property
    def is_estimating(self) -> bool:
        return self._verdict != UNFINISHED

    @property
    def is_reused(self) -> bool:
        """Whether the store already held all that the point needs."""
        return self.finished and self.status != "budget" and self.reused_frames > 0 and self._all_reused

    def record(self) -> tuple[str, Counts]:
        """The status and the total that results give."""
        return self.status, self.counts

    def wants_work(self) -> bool:
        """Whether a chunk is due, after taking in whatever the store already has."""
        if self.finished or not self._is_released():
            return False
        if self._position >= self._limit:
            self._judge()
        while not self.finished and self._requested < self._limit:
            start = self._requested
            if start == self._missing or (stored := self._stored(start)) is None:
                self._missing = start
                return True
            self._requested = self._position_after(start + (stored[0].frames or 1))
            self._take(start, *stored)
        return False

    def _stored(self, start: int) -> tuple[Counts, bool] | None:
        if not self.is_estimating:
            return self._store.chunks.longest(self.id, start, self.plan.cut_after(start))
        found = self._store.chunks.population(self.id, self.plan.method, start)
        return (Counts(populations=(found,)), True) if found else None

    def _take(self, start: int, counts: Counts, is_old: bool) -> None:
        self._ahead[start] = counts, is_old
        while not self.finished and self._position in self._ahead:
            counts, is_old = self._ahead.pop(self._position)
            self._add(counts)
            self.seconds += counts.seconds + sum(one.seconds for one in counts.populations)
            self.reused_frames += counts.frames * is_old
            self._all_reused &= is_old
            stop = self._position + (counts.frames or 1)
            self._position = self._position_after(stop)
            if self._is_cut(stop):
                self._judge()

    def _is_cut(self, position: int) -> bool:
        """A chunk that an earlier run ended at a lower `max_frames` may end elsewhere."""
        return self.is_estimating or position == self.plan.cut_after(position - 1)

    def _judge(self) -> None:
        if not self.is_estimating:
            whole = self._whole()
            if (verdict := stopping.verdict(self.plan, whole)) == UNFINISHED:
                return
            if not self.plan.rare_events or self.plan.refusal or not rare_events.is_due(whole):
                self.status = verdict
                return
            self._verdict = verdict
            self._begin()
        self._limit = self._populations_wanted()
        if self._position >= self._limit:
            self.status = self._verdict

    def _is_released(self) -> bool:
        """With a target BER, a point waits for the one below it, and is skipped if that passed the target."""
        below = self.lower_snr
        if below is None or self.plan.stop.target_ber is None:
            return True
        if not below.finished:
            return False
        if not below._ends_the_curve:
            return True
        self.status = "budget" if below.status == "budget" else "skipped"
        return False

    @cached_property
    def _ends_the_curve(self) -> bool:
        """Asked once the point has ended."""
        if not self.counts.frames:
            return self.status in ("skipped", "budget")
        lower, below = [], self.lower_snr
        while below is not None:
            lower += [below.counts] * bool(below.counts.frames)
            below = below.lower_snr
        return stopping.has_passed(self._target(), self.plan, self.counts, lower)

    # A shard's share of a series differs in the methods below.

    def _first_position(self) -> int:
        return 0

    def _position_after(self, stop: int) -> int:
        return stop

    def _add(self, counts: Counts) -> None:
        self.counts += counts

    def _whole(self) -> Counts:
        """The counts of all frames before the position."""
        return self.counts

    def _populations_wanted(self) -> int:
        assert self.plan.rare_events is not None
        return rare_events.expected_populations(self.counts, self.plan.rare_events)

    def _target(self) -> float:
        return self.plan.stop.target_ber or 0.0
