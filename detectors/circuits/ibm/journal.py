"""A record of the jobs sent to a device, so that none is paid for twice and a budget outlives a process.

A job's row is written before it is submitted, with a tag that the job carries. If the process dies before
the id is stored, the tag finds the job. Results are stored too: a service keeps them only for a while.
"""

import json
import sqlite3
import uuid
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from detectors.base.errors import DetectorError
from detectors.base.job_journal import journal_path

_FORMAT = 1
_SCHEMA = """
CREATE TABLE IF NOT EXISTS jobs (
    tag TEXT PRIMARY KEY,
    content TEXT NOT NULL,    -- hash of what the job computes
    device TEXT NOT NULL,
    metered INTEGER NOT NULL, -- 0 on a fake device
    state TEXT NOT NULL,      -- open, done or failed
    seconds REAL NOT NULL,    -- device time: the most it may use while open, then what it used
    readout TEXT NOT NULL,    -- JSON: readout errors of the qubits that the job measures
    job_id TEXT,
    samples BLOB
);
CREATE INDEX IF NOT EXISTS jobs_by_content ON jobs (content);
"""


@dataclass(frozen=True, slots=True)
class Entry:
    """One submission. `job_id` is None until the service has answered, `samples` until the job is done."""

    tag: str
    readout: list[Any]
    job_id: str | None = None
    samples: bytes | None = None


class Journal:
    """Jobs in an SQLite file, which is made at the first submission, or without a path in memory."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self._memory: sqlite3.Connection | None = None

    def find(self, content: str) -> Entry | None:
        """The job with this content that is open or done. A failed one does not count."""
        rows = self._read(
            "SELECT tag, readout, job_id, samples FROM jobs WHERE content = ? AND state != 'failed'", content
        )
        return next((Entry(tag, json.loads(readout), *rest) for tag, readout, *rest in rows), None)

    def knows(self, content: str) -> bool:
        """Whether there has been a job with this content, even one that failed."""
        return bool(self._read("SELECT 1 FROM jobs WHERE content = ? LIMIT 1", content))

    def sizes(self, device: str) -> set[int]:
        """The numbers of frames in the device's jobs. A job has readout errors for each of its frames."""
        query = "SELECT DISTINCT json_array_length(readout) FROM jobs WHERE device = ? AND content != ''"
        return {size for (size,) in self._read(query, device)}

    def seconds_committed(self, metered: bool) -> float:
        """Device time that finished jobs used and that open jobs may still use."""
        rows = self._read("SELECT TOTAL(seconds) FROM jobs WHERE metered = ?", metered)
        return float(rows[0][0]) if rows else 0.0

    def open(self, content: str, device: str, metered: bool, seconds: float, readout: list[Any]) -> Entry:
        """Record that a job is about to be submitted."""
        tag = f"linksim-{uuid.uuid4().hex}"
        row = (tag, content, device, metered, seconds, json.dumps(readout))
        self._execute("INSERT INTO jobs VALUES (?, ?, ?, ?, 'open', ?, ?, NULL, NULL)", *row)
        return Entry(tag, readout)

    def record_id(self, tag: str, job_id: str) -> None:
        self._execute("UPDATE jobs SET job_id = ? WHERE tag = ?", job_id, tag)

    def close(self, tag: str, seconds: float | None, samples: bytes | None) -> None:
        """Record a job's end: failed without `samples`. Without `seconds` its whole allowance is charged."""
        self._execute(
            "UPDATE jobs SET state = ?, seconds = COALESCE(?, seconds), samples = ? WHERE tag = ?",
            *("failed" if samples is None else "done", seconds, samples, tag),
        )

    def release(self, content: str) -> None:
        """The caller has this job's results. A journal in memory forgets all but their cost."""
        if self.path is None:
            self._execute("UPDATE jobs SET content = '', samples = NULL WHERE content = ?", content)

    def _read(self, statement: str, *values: object) -> list[Any]:
        return self._execute(statement, *values) if self.path is None or self.path.exists() else []

    def _execute(self, statement: str, *values: object) -> list[Any]:
        if self.path is None:
            if self._memory is None:
                self._memory = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
                self._memory.executescript(_SCHEMA)
            return self._memory.execute(statement, values).fetchall()
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with closing(sqlite3.connect(self.path, isolation_level=None, timeout=60)) as database:
                version = database.execute("PRAGMA user_version").fetchone()[0]
                if version > _FORMAT:
                    raise DetectorError(f"{self.path} was written by a newer release; upgrade qaoa-linksim")
                if version == 0:
                    database.executescript(f"{_SCHEMA} PRAGMA user_version = {_FORMAT};")
                return database.execute(statement, values).fetchall()
        except (OSError, sqlite3.Error) as error:
            raise DetectorError(
                f"the job journal {self.path} cannot be used ({error}); no job is sent without it"
            ) from error


_IN_MEMORY = Journal(None)


def current_journal() -> Journal:
    path = journal_path.get()
    return _IN_MEMORY if path is None else Journal(path)
