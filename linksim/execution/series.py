"""One curve at one point in a run: its description, the chunks that it asks for, and the time left."""

from linksim import rare_events
from linksim.execution import stopping
from linksim.execution.chunks import Chunk, Outcome
from linksim.execution.ledger import Ledger
from linksim.execution.plan import Plan
from linksim.execution.provenance import series_identity
from linksim.link.points import digest_of
from linksim.results.runs import Description
from linksim.results.store import Store
from linksim.scenario import Scenario

_CHUNK_SECONDS = 0.25
_FIRST_CHUNK = 16
_LARGEST_CHUNK = 1 << 18


class Series(Ledger):
    def __init__(
        self, scenario: Scenario, curve: int, point: int, store: Store, *, fresh: bool = False
    ) -> None:
        self.curve, self.point, self.place = scenario.curves[curve], scenario.points[point], (curve, point)
        self.identity = series_identity(scenario, self.curve, self.point)
        self.workload = self.curve.detector.workload(self.point.link)
        self.running = 0
        self._guessed_seconds = self.curve.seconds_per_frame(self.point)
        size = self.workload.batch_frames or min(_LARGEST_CHUNK, _CHUNK_SECONDS / self._guessed_seconds)
        if (affordable := self.workload.affordable_frames) is not None and affordable < size:
            size = max(1, affordable // len(scenario.points))  # Each point gets a share of a small budget.
        groups = max(1, int(size) // self.point.frames_per_group)
        # What a metered service computed is never paid for again in the same folder.
        anew = fresh and not self.workload.remote
        # A store keeps the size it began with, so that a release with better estimates finds the same cuts.
        number, groups = store.series(self.identity, groups, fresh=anew)
        refusal = rare_events.refusal(self.curve, self.point) if scenario.rare_events else None
        is_served = scenario.rare_events and not refusal
        plan = Plan(
            stop=self.curve.stop,
            frames_per_draw=self.point.frames_per_draw,
            frames_per_group=self.point.frames_per_group,
            chunk_groups=groups,
            first_chunk=None if self.workload.batch_frames else _FIRST_CHUNK,
            rare_events=scenario.rare_events,
            method=digest_of(rare_events.identity(self.curve, self.point)) if is_served else "",
            refusal=refusal,
        )
        super().__init__(plan, store, number)

    def describe(self) -> Description:
        curve, point, link = self.curve, self.point, self.point.link
        in_effect = curve.detector.options_in_effect(link)
        unused = {key: None for key, value in in_effect.items() if value is None}
        return Description(
            detector=curve.label_on(link),
            label=curve.label,
            type=curve.type,
            family=curve.family,
            options=in_effect | curve.options | unused,
            receiver_options={
                key: value for key, value in curve.options.items() if key not in curve.detector_options
            },
            swept=list(curve.swept),
            facts=curve.detector.describe(link, self.plan.max_frames),
            traits=curve.detector.traits(link),
            guessing_would_do=curve.detector.guessing_would_do(link),
            digests=curve.detector.data_digests(link),
            channel=point.model,
            modulation=link.constellation.name,
            tx=link.tx,
            rx=link.rx,
            settings=point.settings,
            swept_settings=list(point.swept),
            data_share=point.data_share,
            snr_db=point.snr_db,
            ebno_db=round(point.ebno_db, 8) + 0.0,
        )

    def wants_work(self) -> bool:
        return super().wants_work() and not (self.workload.remote and self.running)

    def next_chunk(self, threads: int) -> Chunk:
        start = self._requested
        stop = start + 1 if self.is_estimating else self.plan.cut_after(start)
        self._requested = self._position_after(stop)
        self.running += 1
        return Chunk(*self.place, start, stop, threads, is_population=self.is_estimating)

    def receive(self, chunk: Chunk, outcome: Outcome) -> None:
        table, counts = self._store.chunks, outcome.counts
        if chunk.is_population:
            table.add_population(self.id, self.plan.method, chunk.start, *counts.populations)
        else:
            table.add(self.id, chunk.start, counts, outcome.per_frame, outcome.patterns)
        # Frames that were handed out before the counting ended may still arrive.
        if chunk.is_population == self.is_estimating:
            self._take(chunk.start, counts, False)

    def frames_left(self) -> float:
        """Until the counting probably ends, judging by the errors so far."""
        if self.finished or self.is_estimating:
            return 0
        ends = [self.plan.max_frames, *stopping.frames_until_enough(self.plan, self.counts)]
        if self.plan.stop.max_seconds:
            ends.append(self.plan.stop.max_seconds / self._seconds_per_frame())
        return max(1, min(ends) - self._position)

    def seconds_left(self) -> float:
        """On one core."""
        counts, left = self.counts, self.frames_left() * self._seconds_per_frame()
        if self.finished or not self.plan.method or (counts.frames and not rare_events.is_due(counts)):
            return left
        if not counts.populations:
            return left + self._populations_wanted() * rare_events.seconds_per_population(
                self.curve, self.point
            )
        return (self._limit - self._position) * (self.seconds - counts.seconds) / len(counts.populations)

    def _seconds_per_frame(self) -> float:
        return self.counts.seconds / self.counts.frames if self.counts.frames else self._guessed_seconds
