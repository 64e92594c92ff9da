"""Keeps a pool busy with the chunks that the series need, and the store up to date."""

import threading
import time
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import nullcontext
from pathlib import Path

from detectors.base import machine
from detectors.base.errors import BudgetExhaustedError, DetectorError
from detectors.base.jit import watch_compiling
from detectors.base.job_journal import job_journal
from linksim.execution.chunks import Chunk, ChunkCounter, Outcome
from linksim.execution.pools import Pool, settle
from linksim.execution.progress import Watcher
from linksim.execution.series import Series
from linksim.results.store import Store
from linksim.scenario import Scenario

_SAVE_SECONDS = 0.5
# Choosing among all the series of a large sweep would take longer than their chunks.
_SERIES_IN_TURN = 100


class Scheduler:
    def __init__(self, scenario: Scenario, series: list[Series], store: Store, journal: Path | None) -> None:
        self._series, self._store, self._journal = series, store, journal
        self._open = list(series)
        self._has_remote = any(one.workload.remote for one in series)
        self._count_here = ChunkCounter(scenario)
        self._running: dict[Future[Outcome], tuple[Series, Chunk]] = {}
        self._saved: dict[int, tuple[str, int, int]] = {}
        self.notes: list[str] = []

    def due(self, most: int) -> list[Series]:
        """The first series that want a chunk. They go by rising SNR, so a skip passes up a curve at once."""
        due: list[Series] = []
        seen = 0
        while seen < len(self._open) and len(due) < most:
            if self._open[seen].wants_work():
                due.append(self._open[seen])
            seen += 1
        self._open[:seen] = [series for series in self._open[:seen] if not series.finished]
        return due

    def run(self, pool: Pool, watch: Watcher | None) -> None:
        def announce(compiling: bool) -> None:
            if watch and compiling and threading.get_ident() == own_thread:
                watch(self._series, pool.cores(), True)

        # A chunk that runs in this thread keeps the loop from reporting.
        own_thread = threading.get_ident()
        with watch_compiling(announce):
            self._keep_busy(pool, watch)

    def _keep_busy(self, pool: Pool, watch: Watcher | None) -> None:
        saved_at = time.monotonic()
        while self._submit(pool):
            if time.monotonic() - saved_at > _SAVE_SECONDS:
                self.save()
                self._store.commit()
                saved_at = time.monotonic()
                if watch:
                    watch(self._series, pool.cores(), pool.is_compiling())
            for future in wait(self._running, _SAVE_SECONDS, FIRST_COMPLETED).done:
                self._collect(future)

    def save(self) -> None:
        for position, series in enumerate(self._series):
            status, counts = series.record()
            if self._saved.get(position) != (state := (status, counts.frames, len(counts.populations))):
                self._store.set_progress(position, status, counts)
                self._saved[position] = state

    def _submit(self, pool: Pool) -> bool:
        """Hand out chunks while cores are free. False once all series have ended."""
        while True:
            running = list(self._running.values())
            local = [chunk.threads for series, chunk in running if not series.workload.remote]
            busy, remote_is_free = sum(local), self._has_remote and len(local) == len(running)
            # A chunk in the queue keeps workers from waiting for this process. Large states leave no room.
            core_is_free = busy < pool.cores() + (pool.spare_chunks if busy == len(local) else 0)
            due = self.due(_SERIES_IN_TURN + pool.cores()) if core_is_free or remote_is_free else []
            due = [one for one in due if (remote_is_free if one.workload.remote else core_is_free)]
            if not due:
                break
            # Idle series first, as chunks ahead of a stopping rule may be wasted. Then all fill in evenly.
            series = min(due, key=lambda one: (not one.workload.remote, one.running, one.seconds))
            if series.workload.remote:
                chunk = series.next_chunk(1)
                self._running[self._start_here(chunk)] = series, chunk
                continue
            threads = pool.threads_for(series.workload.memory_bytes)
            if threads > 1 and busy + threads > pool.cores():
                break
            chunk = series.next_chunk(threads)
            self._running[pool.submit(chunk)] = series, chunk
        return bool(self._open)

    def _start_here(self, chunk: Chunk) -> Future[Outcome]:
        """Jobs for a device leave from this process, which has the account and the journal."""

        def count() -> Outcome:
            with job_journal(self._journal) if self._journal else nullcontext(), machine.limit_threads(1):
                return self._count_here(chunk)

        future: Future[Outcome] = Future()
        # A daemon, so that Ctrl-C need not wait for a queue. The journal has what a later run needs.
        threading.Thread(target=settle, args=(future, count), daemon=True).start()
        return future

    def _collect(self, future: Future[Outcome]) -> None:
        series, chunk = self._running.pop(future)
        series.running -= 1
        try:
            series.receive(chunk, future.result())
        except BudgetExhaustedError as error:
            if not any(one.status == "budget" and one.curve is series.curve for one in self._series):
                self.notes.append(str(error))
            series.status = "budget"
        except (BrokenExecutor, CancelledError) as error:
            raise DetectorError(
                f'a worker was lost while curve "{series.curve.label}" ran at {series.point}, perhaps for '
                "lack of memory. Finished work is kept: run the same command again, or with fewer --workers"
            ) from error
