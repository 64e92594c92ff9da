"""One curve at one point: which frames it still needs, and when it has enough.

The cuts between its chunks depend on the link and the detector alone. Chunks are added in order, and stopping
rules are asked only at a cut. So the counts are the same whichever worker computed a chunk, in whatever
order, and however often the run was interrupted.
"""

from functools import cached_property

from linksim.execution import stopping
from linksim.execution.chunks import Chunk, Outcome
from linksim.execution.provenance import series_identity
from linksim.metrics.counts import Counts
from linksim.results.runs import UNFINISHED, Description
from linksim.results.store import Store
from linksim.scenario import Scenario

_CHUNK_SECONDS = 0.25
_FIRST_CHUNK = 16
_LARGEST_CHUNK = 1 << 18


class Series:
    def __init__(
        self, scenario: Scenario, curve: int, point: int, store: Store, *, fresh: bool = False
    ) -> None:
        self.curve, self.point = scenario.curves[curve], scenario.points[point]
        self.workload = self.curve.detector.workload(self.point.link)
        self.counts = Counts()
        self.status = UNFINISHED
        self.running = 0
        self.reused_frames = 0
        """Of those counted, how many an earlier run computed."""
        self.lower_snr: Series | None = None
        self.place, self._store = (curve, point), store
        self.identity = series_identity(scenario, self.curve, self.point)
        self._group = self.point.frames_per_group
        self.max_frames = -(-self.curve.stop.max_frames // self._group) * self._group
        self._seconds_per_frame = self.curve.seconds_per_frame(self.point)
        size = self.workload.batch_frames or min(_LARGEST_CHUNK, _CHUNK_SECONDS / self._seconds_per_frame)
        if (affordable := self.workload.affordable_frames) is not None and affordable < size:
            size = max(1, affordable // len(scenario.points))  # Each point gets a share of a small budget.
        groups = max(1, int(size) // self._group)
        # What a metered service computed is never paid for again in the same folder.
        anew = fresh and not self.workload.remote
        # A store keeps the size it began with, so that a release with better estimates finds the same cuts.
        self.id, self._chunk_groups = store.series(self.identity, groups, fresh=anew)
        self._requested, self._missing = 0, -1
        self._ahead: dict[int, tuple[Counts, bool]] = {}

    def describe(self) -> Description:
        curve, point, link = self.curve, self.point, self.point.link
        in_effect = curve.detector.options_in_effect(link)
        return Description(
            detector=curve.label_on(link),
            label=curve.label,
            type=curve.type,
            family=curve.family,
            options=in_effect
            | {key: value for key, value in curve.options.items() if in_effect.get(key, value) is not None},
            receiver_options={
                key: curve.options[key] for key in curve.options if key not in curve.detector_options
            },
            swept=list(curve.swept),
            facts=curve.detector.describe(link, self.max_frames),
            traits=curve.detector.traits(link),
            digests=curve.detector.data_digests(link),
            channel=point.model,
            modulation=link.constellation.name,
            tx=link.tx,
            rx=link.rx,
            settings=point.settings,
            swept_settings=list(point.swept),
            snr_db=point.snr_db,
            ebno_db=round(point.ebno_db, 8) + 0.0,
        )

    @property
    def finished(self) -> bool:
        return self.status != UNFINISHED

    @property
    def is_reused(self) -> bool:
        """Whether the store already held all that the point needs."""
        return self.finished and self.status != "budget" and 0 < self.reused_frames == self.counts.frames

    def _cut_after(self, frame: int) -> int:
        """Chunks grow with the run, so that a stopping rule overshoots by half at most."""
        group, largest = frame // self._group, self._chunk_groups
        if not self.workload.batch_frames:
            largest = 1 << (largest.bit_length() - 1)
            growing = max(
                1, _FIRST_CHUNK >> (self._group - 1).bit_length(), 1 << max(0, group.bit_length() - 2)
            )
            largest = min(largest, growing)
        return (group // largest + 1) * largest * self._group

    def wants_work(self) -> bool:
        """Whether a chunk is due, after taking in whatever the store already has."""
        if self.finished or not self._is_released():
            return False
        while not self.finished and self._requested < self.max_frames:
            asked = self._missing == self._requested
            stored = (
                None if asked else self._store.chunks.longest(self.id, self._requested, self._next_stop())
            )
            if stored is None:
                self._missing = self._requested
                return not (self.workload.remote and self.running)
            start, self._requested = self._requested, self._requested + stored[0].frames
            self._take(start, *stored)
        return False

    def _is_released(self) -> bool:
        """With a target BER, a point waits for the one below it, and is skipped if that passed the target."""
        below, target = self.lower_snr, self.curve.stop.target_ber
        if below is None or target is None:
            return True
        if not below.finished:
            return False
        if below.counts.frames and not below._has_passed:
            return True
        self.status = "budget" if below.status == "budget" else "skipped"
        return False

    @cached_property
    def _has_passed(self) -> bool:
        """Asked once the point has ended."""
        target, lower, below = self.curve.stop.target_ber, [], self.lower_snr
        while below is not None:
            lower.append(below.counts)
            below = below.lower_snr
        return target is not None and stopping.has_passed(target, self.point, self.counts, lower)

    def _next_stop(self) -> int:
        return min(self._cut_after(self._requested), self.max_frames)

    def next_chunk(self, threads: int) -> Chunk:
        chunk = Chunk(*self.place, self._requested, self._next_stop(), threads)
        self._requested = chunk.stop
        self.running += 1
        return chunk

    def receive(self, chunk: Chunk, outcome: Outcome) -> None:
        self._store.chunks.add(self.id, chunk.start, outcome.counts, outcome.per_frame, outcome.patterns)
        self._take(chunk.start, outcome.counts, False)

    def _take(self, start: int, counts: Counts, is_old: bool) -> None:
        self._ahead[start] = counts, is_old
        while not self.finished and self.counts.frames in self._ahead:
            counts, is_old = self._ahead.pop(self.counts.frames)
            self.counts += counts
            self.reused_frames += counts.frames * is_old
            self._seconds_per_frame = self.counts.seconds / self.counts.frames
            frames = self.counts.frames
            if frames in (self._cut_after(frames - 1), self.max_frames):
                self.status = stopping.verdict(self.curve.stop, self.point, self.counts, self.max_frames)

    def expected_frames(self) -> float:
        """Where the point will probably end, judging by its errors so far."""
        stop, frames = self.curve.stop, self.counts.frames
        if self.finished:
            return frames
        ends = [self.max_frames, *stopping.frames_until_enough(stop, self.point, self.counts)]
        if stop.max_seconds:
            ends.append(stop.max_seconds / self._seconds_per_frame)
        return max(frames + 1, min(ends))

    def seconds_left(self) -> float:
        """On one core."""
        return (self.expected_frames() - self.counts.frames) * self._seconds_per_frame
