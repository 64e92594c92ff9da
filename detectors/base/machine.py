"""The cores and memory that this process may use, and work shared among those cores."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import psutil

_thread_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)
_CGROUP_ROOT = Path("/sys/fs/cgroup")
_CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")

# glibc hands freed memory back to the system, and faults it in again for the next batch, unless it has
# seen a larger block freed.
np.empty(24 << 20, np.uint8)


@cache
def cores() -> int:
    """Cores available, after affinity masks and container quotas."""
    from loky import cpu_count

    return int(cpu_count())


def threads() -> int:
    """Threads that a detector may use here and now."""
    return _thread_limit.get() or cores()


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Let detectors called inside the block use at most `count` threads."""
    token = _thread_limit.set(max(1, count))
    try:
        yield
    finally:
        _thread_limit.reset(token)


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(cores(), thread_name_prefix="detectors")


def parallel_for(work: Callable[..., Any], total: int, *arguments: Any, grain: int = 1) -> None:
    """Call `work(start, stop, *arguments)` on slices of `range(total)`, one slice a thread.

    Slices hold at least `grain` items, so that small jobs skip the cost of waking a thread.
    """
    parts = min(threads(), total // grain)
    if parts <= 1:
        work(0, total, *arguments)
        return

    def run_part(part: int) -> None:
        with limit_threads(1):
            work(total * part // parts, total * (part + 1) // parts, *arguments)

    others = [_pool(os.getpid()).submit(run_part, part) for part in range(1, parts)]
    try:
        run_part(0)
    finally:
        wait(others)
    for other in others:
        other.result()


def available_memory() -> int:
    """Bytes that can still be allocated, within the limits of a container, a batch job or `ulimit`."""
    return min([int(psutil.virtual_memory().available), *_cgroup_headrooms(), *_ulimit_headrooms()])


def _ulimit_headrooms() -> Iterator[int]:
    if not hasattr(psutil, "RLIMIT_AS"):
        return  # Other systems than Linux and FreeBSD do not enforce these.
    process = psutil.Process()
    for kind, counted in ((psutil.RLIMIT_AS, "vms"), (psutil.RLIMIT_DATA, "data")):
        if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
            yield max(0, limit - getattr(process.memory_info(), counted))


def _cgroup_headrooms() -> Iterator[int]:
    try:
        memberships = [line.split(":", 2) for line in _CGROUP_MEMBERSHIP.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, group in memberships:
        if not controllers:
            root, names = _CGROUP_ROOT, ("memory.max", "memory.current", "inactive_file")
        elif "memory" in controllers.split(","):
            root = _CGROUP_ROOT / "memory"
            names = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")
        else:
            continue
        member = Path(group.lstrip("/"))
        for folder in (root / level for level in (member, *member.parents)):
            try:
                limit, used = (int((folder / name).read_text()) for name in names[:2])
                usage = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
            except (OSError, ValueError):
                continue  # No limit is set at this level.
            yield max(0, limit - used + int(usage.get(names[2], 0)))


def format_bytes(count: float) -> str:
    """A size such as "256 MB", in powers of 1024."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 1000:
            return f"{count:.3g} {unit}"
        count /= 1024
    return f"{count:.3g} PB"
