"""Where a back end that pays for its jobs keeps their record. The format is that back end's own."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

journal_path: ContextVar[Path | None] = ContextVar("journal_path", default=None)


@contextmanager
def job_journal(path: str | Path) -> Iterator[None]:
    """Keep the ids, results and device time of jobs submitted inside the block in the file `path`.

    The same detector calls, made again with the same file, collect those jobs and submit nothing.
    Outside any such block, jobs and the budget are remembered only while the process lives.

    >>> import numpy as np
    >>> import detectors
    >>> device = detectors.create("qaoa", depth=1, shots=3, backend="ibm", device="fake_manila")
    >>> with job_journal("jobs.sqlite"):
    ...     device.detect([[-1.0, 1.0, 1.0]], [np.eye(3)], 0.1).bits.shape
    (1, 3)
    """
    token = journal_path.set(Path(path))
    try:
        yield
    finally:
        journal_path.reset(token)
