"""A whole run: resume from the store, compute what is missing, write the outputs."""

import warnings
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

from detectors.base import machine
from detectors.base.errors import InputError
from linksim.execution import outputs, provenance, remarks
from linksim.execution.delivery import Delivery
from linksim.execution.pools import Pool, hide_reported_warnings, in_process, processes
from linksim.execution.progress import Watcher
from linksim.execution.scheduler import Scheduler
from linksim.execution.series import Series
from linksim.results import store
from linksim.results.data import RunData
from linksim.scenario import Scenario

MAX_WORKERS = 1024
# Starting worker processes takes about this long.
_SMALL_RUN_SECONDS = 2.0
# Longer runs always get workers, so that a trial shows the memory that the full run will take.
_SMALL_RUN_FRAMES = 500_000


def execute(
    scenario: Scenario,
    out: Path | None,
    workers: int | None,
    cluster: Any = None,
    watch: Watcher | None = None,
    *,
    fresh: bool = False,
) -> RunData:
    """Run, and leave valid outputs of what is done however the run ends."""
    if workers is not None and not (isinstance(workers, int) and 1 <= workers <= MAX_WORKERS):
        raise InputError(f"workers must be a whole number from 1 to {MAX_WORKERS}, not {workers!r}")
    with store.writing(out) as opened, warnings.catch_warnings():
        hide_reported_warnings()
        run = _Run(scenario, opened, out, fresh=fresh)
        try:
            due = run.scheduler.due(len(run.series))
            run.save()
            if due:
                with _pool(scenario, run.series, workers or machine.cores(), cluster) as pool:
                    run.scheduler.run(pool, watch)
        except BaseException:
            # The first fault is the one to report.
            with suppress(Exception):
                run.finish()
            raise
        if watch:
            watch(run.series, 1)
        return run.finish()


class _Run:
    """A run's record in its store and its folder."""

    def __init__(self, scenario: Scenario, opened: store.Store, out: Path | None, *, fresh: bool) -> None:
        self._store, self._out, self._fresh = opened, out, fresh
        self.series = _all_series(scenario, opened, fresh=fresh)
        journal = out and out / "jobs.sqlite"
        self._had_journal = journal is not None and journal.exists()
        self.scheduler = Scheduler(scenario, self.series, opened, journal)
        self._warnings = remarks.channel_warnings(scenario)
        notes = self.scheduler.notes
        notes += remarks.channel_notes(scenario)
        if out is not None:
            notes += outputs.keep_foreign(out, has_run=not opened.is_empty)
        self._place_of_reuse_note = len(notes)
        if out is not None:
            kept, damage = outputs.keep_earlier(opened, out, {one.id for one in self.series}, fresh=fresh)
            notes += ["", *kept]
            self._warnings += damage
        opened.begin_run(
            scenario.resolved, provenance.versions(), [(one.id, one.describe()) for one in self.series]
        )
        opened.set_details(fresh=fresh, layouts=remarks.layouts(scenario))

    def save(self) -> None:
        series = self.series
        if self._out is not None:
            self.scheduler.notes[self._place_of_reuse_note] = remarks.reuse_note(series, fresh=self._fresh)
        warned = [
            *self._warnings,
            *remarks.reuse_warnings(series, fresh=self._fresh, has_journal=self._had_journal),
            *remarks.repair_warnings(series, self._store.chunks.set_aside),
        ]
        self._store.set_details(reused=sum(one.is_reused for one in series), warnings=warned)
        self.scheduler.save()

    def finish(self) -> RunData:
        self.save()
        latest = self._store.latest_run()
        assert latest is not None
        results = RunData(self._store.with_pairs(latest), self._out)
        if self._out is not None:
            self._store.keep_pairs(results.stored)
            outputs.write_all(results, self._store, self._out)
        return results


def _all_series(scenario: Scenario, opened: store.Store, *, fresh: bool) -> list[Series]:
    series: list[Series] = []
    for curve in range(len(scenario.curves)):
        for index, point in enumerate(scenario.points):
            series.append(Series(scenario, curve, index, opened, fresh=fresh))
            before = scenario.points[index - 1]
            if index and (before.link, before.settings) == (point.link, point.settings):
                series[-1].lower_snr = series[-2]
    return series


def _pool(
    scenario: Scenario, series: list[Series], workers: int, cluster: Any
) -> AbstractContextManager[Pool]:
    local = [one for one in series if not one.finished and not one.workload.remote]
    is_small = (
        all(one.curve.is_built_in for one in local)
        and sum(one.seconds_left() for one in local) < _SMALL_RUN_SECONDS
        and sum(one.expected_frames() - one.counts.frames for one in local) < _SMALL_RUN_FRAMES
    )
    if cluster is None and (is_small or workers == 1):
        return in_process(scenario)
    delivery = Delivery(scenario, {one.place: one.identity for one in local})
    if cluster is None:
        return processes(delivery, workers)
    from linksim.execution.cluster import cluster_pool

    memory_bytes = max((one.workload.memory_bytes for one in local), default=0)
    return cluster_pool(delivery, cluster, workers, memory_bytes)
