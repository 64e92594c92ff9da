"""Workers on a Dask cluster. The scenario, with the content of every file it reads, goes to each one once."""

import logging
import os
import threading
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

from detectors.base import machine
from detectors.base.errors import DetectorError, InputError, install_advice
from linksim.execution.chunks import Chunk, Outcome
from linksim.execution.delivery import Delivery
from linksim.execution.pools import SINGLE_THREADED, Pool, hide_reported_warnings, states_that_fit
from linksim.execution.provenance import DISTRIBUTION

try:
    import dask
    import distributed
except ImportError:
    raise InputError(f"a cluster needs Dask: {install_advice('cluster')}") from None

_CONNECT_SECONDS = 15
_one_large_state = threading.Lock()


class _Plugin(distributed.WorkerPlugin):  # type: ignore[misc]
    """Dask hands a plug-in to every worker, including those that join later."""

    def __init__(self, delivery: Delivery) -> None:
        self.name, self.delivery = f"linksim-{uuid.uuid4().hex}", delivery

    def setup(self, worker: Any) -> None:
        hide_reported_warnings()


def _count_on_worker(name: str, chunk: Chunk) -> Outcome:
    worker = distributed.get_worker()
    delivery: Delivery = worker.plugins[name].delivery
    counter = delivery.counter_for(chunk)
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
def cluster_pool(delivery: Delivery, cluster: Any, workers: int, memory_bytes: int) -> Iterator[Pool]:
    """A pool on `cluster`: a Dask `Client`, a scheduler's address, or "local" to start one on loopback."""
    with ExitStack() as stack:
        if isinstance(cluster, str) and cluster.strip().lower() == "local":
            count = states_that_fit(memory_bytes, machine.available_memory(), workers)
            stack.enter_context(_without_the_main_script())
            cluster = stack.enter_context(local_cluster(count, workers // count))
        client = (
            cluster if isinstance(cluster, distributed.Client) else stack.enter_context(_connect(cluster))
        )
        _require_our_versions(client)
        plugin = _Plugin(delivery)
        try:
            client.register_plugin(plugin)
        except Exception as error:  # Dask does not keep the type of what a worker raised.
            raise InputError(f"a worker cannot load this qaoa-linksim ({error}); install it there") from None
        pool = Cluster(client, plugin.name)
        try:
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
                client.unregister_worker_plugin(plugin.name)


def _without_the_main_script() -> Any:
    """Start workers as loky does. Dask's own way runs the user's script again in each of them."""
    import loky  # noqa: F401 (registers its start method)

    if os.name == "posix":
        from loky.backend.popen_loky_posix import Popen

        # Dask kills a worker that is still busy when the cluster closes, and loky lacks that method.
        Popen.kill = getattr(Popen, "kill", Popen.terminate)
    return dask.config.set({"distributed.worker.multiprocessing-method": "loky"})


def _require_our_versions(client: Any) -> None:
    """Ask by Dask's own message, which holds no code: another Python's bytecode can crash a process."""

    def versions(member: dict[str, Any]) -> dict[str, str | None]:
        packages = member["packages"]
        return {"Python": ".".join(packages["python"].split(".")[:2]), DISTRIBUTION: packages[DISTRIBUTION]}

    found = client.get_versions(packages=[DISTRIBUTION])
    workers = {f"the worker {address}": one for address, one in found["workers"].items()}
    ours = versions(found["client"])
    for place, member in {"the scheduler": found["scheduler"], **workers}.items():
        for name, theirs in versions(member).items():
            if theirs != ours[name]:
                has = f"has {name} {theirs}" if theirs else f"lacks {name}"
                raise InputError(
                    f"{place} {has}, and this process has {ours[name]}; install the same on the scheduler "
                    "and on every worker"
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
