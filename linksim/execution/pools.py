"""Workers on this machine."""

import os
import signal
import threading
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, nullcontext
from typing import Any

from threadpoolctl import threadpool_limits

from angle_tables import TableWarning
from detectors.base import machine
from detectors.base.errors import GuessingWarning
from detectors.base.jit import watch_compiling
from linksim.execution.chunks import Chunk, ChunkCounter, Outcome
from linksim.execution.delivery import Delivery
from linksim.scenario import Scenario

SINGLE_THREADED = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "TF_NUM_INTRAOP_THREADS",
        "TF_NUM_INTEROP_THREADS",
    ),
    "1",
)
# The rest is left for the workers themselves, their frames, and other programs.
_SHARE_OF_MEMORY = 0.8


class Pool(ABC):
    """Runs chunks. Each takes as many of the pool's cores as it has threads."""

    spare_chunks = 1
    """How many more may wait in its queue."""

    def cores(self) -> int:
        return 1

    def threads_for(self, memory_bytes: int) -> int:
        """The threads to give a chunk that needs this much memory."""
        return 1

    @abstractmethod
    def submit(self, chunk: Chunk) -> Future[Outcome]: ...

    def is_compiling(self) -> bool:
        """Whether a worker is known to be compiling kernels."""
        return False


def states_that_fit(memory_bytes: int, available: int, most: int) -> int:
    return max(1, min(most, int(_SHARE_OF_MEMORY * available) // max(1, memory_bytes)))


def settle(future: Future[Outcome], work: Callable[[], Outcome]) -> None:
    try:
        future.set_result(work())
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # In a thread, anything uncaught would leave the scheduler waiting.
        future.set_exception(error)


def hide_reported_warnings() -> None:
    """A run reports these with its results, curve by curve."""
    for category in (TableWarning, GuessingWarning):
        warnings.simplefilter("ignore", category)


class InProcess(Pool):
    """One chunk at a time, here."""

    spare_chunks = 0

    def __init__(self, scenario: Scenario) -> None:
        self._count = ChunkCounter(scenario)

    def submit(self, chunk: Chunk) -> Future[Outcome]:
        future: Future[Outcome] = Future()
        settle(future, lambda: self._count(chunk))
        return future


class Processes(Pool):
    """One process a core. Where fewer states than cores fit in memory, each chunk gets more threads."""

    def __init__(self, delivery: Delivery, workers: int) -> None:
        import loky

        self._workers, self._memory = workers, machine.available_memory()
        # Each worker that is compiling raises this by one.
        self._compiling = loky.backend.get_context().Semaphore(0)
        arguments = delivery, os.getpid(), self._compiling
        self.executor = loky.ProcessPoolExecutor(
            workers, initializer=_start_worker, initargs=arguments, env=SINGLE_THREADED
        )

    def cores(self) -> int:
        return self._workers

    def threads_for(self, memory_bytes: int) -> int:
        return -(-self._workers // states_that_fit(memory_bytes, self._memory, self._workers))

    def submit(self, chunk: Chunk) -> Future[Outcome]:
        future: Future[Outcome] = self.executor.submit(_count_in_worker, chunk)
        return future

    def is_compiling(self) -> bool:
        if is_raised := bool(self._compiling.acquire(False)):
            self._compiling.release()
        return is_raised


@contextmanager
def in_process(scenario: Scenario) -> Iterator[Pool]:
    with threadpool_limits(1):
        yield InProcess(scenario)


@contextmanager
def processes(delivery: Delivery, workers: int) -> Iterator[Pool]:
    pool = Processes(delivery, workers)
    try:
        yield pool
    finally:
        pool.executor.shutdown(kill_workers=True)


_delivery: Delivery | None = None
_compiling: Any = None


def _start_worker(delivery: Delivery, parent: int, compiling: Any) -> None:
    global _delivery, _compiling
    _delivery, _compiling = delivery, compiling
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C does.
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()
    hide_reported_warnings()


def _exit_with(parent: int) -> None:
    """A parent that is killed outright cannot stop its workers."""
    import psutil

    while os.getppid() == parent if os.name == "posix" else psutil.pid_exists(parent):
        time.sleep(0.25)
    os._exit(1)


def _count_in_worker(chunk: Chunk) -> Outcome:
    assert _delivery is not None
    with (
        threadpool_limits(chunk.threads, "openmp") if chunk.threads > 1 else nullcontext(),
        watch_compiling(lambda begins: _compiling.release() if begins else _compiling.acquire(timeout=1)),
    ):
        return _delivery.counter_for(chunk)(chunk)
