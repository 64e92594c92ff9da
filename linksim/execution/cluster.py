"""Workers on a Dask cluster. The scenario, with the content of every file it reads, goes to each one once."""

import importlib.util
import logging
import threading
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import cloudpickle

from detectors.base import machine
from detectors.base.errors import DetectorError, InputError, install_advice
from linksim.execution.chunks import Chunk, ChunkCounter, Outcome
from linksim.execution.pools import SINGLE_THREADED, Pool, hide_table_warnings, states_that_fit
from linksim.scenario import Scenario

try:
    import dask
    import distributed
except ImportError:
    raise InputError(f"a cluster needs Dask: {install_advice('cluster')}") from None

_CONNECT_SECONDS = 15
_one_large_state = threading.Lock()


class _Delivery(distributed.WorkerPlugin):  # type: ignore[misc]
    """Dask hands a plug-in to every worker, including those that join later."""

    def __init__(self, scenario: Scenario) -> None:
        self.name = f"linksim-{uuid.uuid4().hex}"
        self.version = version("qaoa-linksim")
        self.scenario = cloudpickle.dumps(scenario)
        self.counter: ChunkCounter | None = None

    def setup(self, worker: Any) -> None:
        hide_table_warnings()


def _count_on_worker(name: str, chunk: Chunk) -> Outcome:
    worker = distributed.get_worker()
    delivery = worker.plugins[name]
    if delivery.counter is None:
        if (installed := version("qaoa-linksim")) != delivery.version:
            raise DetectorError(
                f"a worker has qaoa-linksim {installed}, not {delivery.version}; install the same"
            )
        delivery.counter = ChunkCounter(cloudpickle.loads(delivery.scenario))
    counter: ChunkCounter = delivery.counter
    scenario, threads = counter.scenario, worker.state.nthreads
    needed = scenario.curves[chunk.curve].detector.workload(scenario.points[chunk.point].link).memory_bytes
    if (
        states_that_fit(needed, worker.memory_manager.memory_limit or machine.available_memory(), threads)
        == threads
    ):
        return counter(chunk)
    with _one_large_state:
        return counter(replace(chunk, threads=threads))


class Cluster(Pool):
    """Dask runs a chunk again elsewhere if its worker is lost."""

    def __init__(self, client: Any, name: str) -> None:
        self._client, self._name = client, name
        self.executor = client.get_executor(pure=False)
        self._cores, self._asked = 1, float("-inf")

    def cores(self) -> int:
        if time.monotonic() - self._asked > 1:
            # Chunks go out even with no worker, which is how an adaptive cluster learns of the work.
            self._cores, self._asked = sum(self._client.nthreads().values()) or 1, time.monotonic()
        return self._cores

    def submit(self, chunk: Chunk) -> Future[Outcome]:
        future: Future[Outcome] = self.executor.submit(_count_on_worker, self._name, chunk)
        return future


@contextmanager
def cluster_pool(scenario: Scenario, cluster: Any, workers: int, memory_bytes: int) -> Iterator[Pool]:
    """A pool on `cluster`: a Dask `Client`, a scheduler's address, or "local" to start one on loopback."""
    with ExitStack() as stack:
        if isinstance(cluster, str) and cluster.strip().lower() == "local":
            count = states_that_fit(memory_bytes, machine.available_memory(), workers)
            stack.enter_context(_without_the_main_script())
            cluster = stack.enter_context(local_cluster(count, workers // count))
        client = (
            cluster if isinstance(cluster, distributed.Client) else stack.enter_context(_connect(cluster))
        )
        _require_the_package(client)
        delivery = _Delivery(scenario)
        pool = Cluster(client, delivery.name)
        try:
            client.register_plugin(delivery)
            yield pool
        except (distributed.KilledWorker, OSError, ImportError) as error:
            raise DetectorError(
                f"the cluster failed: {error}. Finished work is kept: check that its workers have this "
                "package and enough memory, then run the same command again"
            ) from error
        finally:
            # A scheduler that has gone needs no tidying, and must not hide the first error.
            with suppress(Exception):
                pool.executor.shutdown(wait=False)
                client.unregister_worker_plugin(delivery.name)


def _without_the_main_script() -> Any:
    """Start workers as loky does. Dask's own way runs the user's script again in each of them."""
    import loky  # noqa: F401 (registers its start method)

    return dask.config.set({"distributed.worker.multiprocessing-method": "loky"})


def _require_the_package(client: Any) -> None:
    """Ask in a way that needs nothing of ours there. Otherwise Dask fails while it unpickles our tasks."""

    def is_there() -> bool:
        return importlib.util.find_spec("linksim") is not None

    try:
        lacking = ["its scheduler"] * (not client.run_on_scheduler(is_there))
        lacking += [f"the worker {address}" for address, has in client.run(is_there).items() if not has]
    except (OSError, ImportError, TypeError) as error:
        raise InputError(
            f"the cluster cannot run our code ({error}); give it the same Python and packages as here"
        ) from None
    if lacking:
        raise InputError(
            f"the cluster lacks qaoa-linksim on {lacking[0]}; install it on the scheduler and on every worker"
        )


def local_cluster(workers: int, threads: int) -> Any:
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        worker_dashboard_address="127.0.0.1:0",
        memory_limit=0,
        silence_logs=logging.CRITICAL,
        env=SINGLE_THREADED,
    )


def _connect(address: Any) -> Any:
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address} ({error}); give an address such as "
            'tcp://HOST:8786 where one is running, or "local"'
        ) from None
