"""A whole run: resume from the store, compute what is missing, write the outputs."""

import logging
import warnings
from contextlib import AbstractContextManager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from detectors.base import machine
from detectors.base.errors import InputError
from linksim.execution import provenance, remarks, rerun
from linksim.execution.delivery import Delivery
from linksim.execution.pools import Pool, hide_reported_warnings, in_process, processes
from linksim.execution.progress import Watcher
from linksim.execution.record import Recipe, Record
from linksim.execution.scheduler import Scheduler
from linksim.execution.series import Series
from linksim.execution.shards import Shard, Share, check_shardable
from linksim.results import store
from linksim.results.data import RunData
from linksim.scenario import Scenario

MAX_WORKERS = 1024
JOURNAL_NAME = "jobs.sqlite"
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
    shard: Shard | None = None,
) -> RunData:
    """Run, and leave valid outputs of what is done however the run ends."""
    if workers is not None and not (isinstance(workers, int) and 1 <= workers <= MAX_WORKERS):
        raise InputError(f"workers must be a whole number from 1 to {MAX_WORKERS}, not {workers!r}")
    if shard:
        check_shardable(scenario)
    with store.writing(out) as opened, warnings.catch_warnings():
        hide_reported_warnings()
        run = _Run(scenario, opened, out, fresh=fresh, shard=shard)
        try:
            due = run.scheduler.due(len(run.series))
            run.save()
            if due:
                # Among the results' notes, this would come too late to save any time.
                for note in remarks.speed_notes(scenario):
                    logging.getLogger(__name__).warning("note: %s", note)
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
    def __init__(
        self, scenario: Scenario, opened: store.Store, out: Path | None, *, fresh: bool, shard: Shard | None
    ) -> None:
        self._store, self._fresh = opened, fresh
        self.series = series = _all_series(scenario, opened, fresh=fresh, shard=shard)
        journal = out and out / JOURNAL_NAME
        self._had_journal = journal is not None and journal.exists()
        self.scheduler = Scheduler(scenario, series, opened, journal)
        self._warnings = [*remarks.interleaver_warnings(series, opened), *remarks.shard_warnings(shard)]
        plans, document = [one.plan for one in series], rerun.document_of(scenario, out)
        recipe = Recipe(plans, remarks.channel_notes(scenario), remarks.channel_warnings(scenario), shard)
        self._record = Record(opened, out, recipe, rerun.text_of(document), fresh=fresh)
        self._record.begin(
            scenario.resolved, provenance.versions(), [(one.id, one.describe()) for one in series]
        )
        opened.set_details(
            layouts=remarks.layouts(scenario), inputs=rerun.input_digests(document, scenario.folder)
        )

    def save(self) -> None:
        series = self.series
        self.scheduler.save()
        self._store.set_details(reused=sum(one.is_reused for one in series))
        self._record.save(
            [
                *remarks.reuse_notes(series, fresh=self._fresh),
                *remarks.refusal_notes((one.curve.label, one) for one in series),
                *self.scheduler.notes,
            ],
            [
                *self._warnings,
                *remarks.reuse_warnings(series, fresh=self._fresh, has_journal=self._had_journal),
                *remarks.repair_warnings(series, self._store.chunks.set_aside),
            ],
        )

    def finish(self) -> RunData:
        self.save()
        return self._record.publish()


def _all_series(scenario: Scenario, opened: store.Store, *, fresh: bool, shard: Shard | None) -> list[Series]:
    make = partial(Share, shard=shard) if shard else Series
    series: list[Series] = []
    for curve in range(len(scenario.curves)):
        for index, point in enumerate(scenario.points):
            series.append(make(scenario, curve, index, opened, fresh=fresh))
            before = scenario.points[index - 1]
            if index and (before.link, before.settings) == (point.link, point.settings):
                series[-1].lower_snr = series[-2]
    return series


def _pool(
    scenario: Scenario, series: list[Series], workers: int, cluster: Any
) -> AbstractContextManager[Pool]:
    local = [one for one in series if not one.finished and not one.workload.remote]
    is_small = (
        all(one.curve.is_built_in and not one.point.channel.runs_user_code for one in local)
        and sum(one.seconds_left() for one in local) < _SMALL_RUN_SECONDS
        and sum(one.frames_left() for one in local) < _SMALL_RUN_FRAMES
    )
    if cluster is None and (is_small or workers == 1):
        return in_process(scenario)
    delivery = Delivery(scenario, {one.place: one.identity for one in local})
    if cluster is None:
        return processes(delivery, workers)
    from linksim.execution.cluster import cluster_pool

    memory_bytes = max((one.workload.memory_bytes for one in local), default=0)
    return cluster_pool(delivery, cluster, workers, memory_bytes)
