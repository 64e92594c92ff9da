"""The store in which a directory's results live.

A *series* is one detector on one point with one seed, named by a digest of all that decides its counts. Its
*chunks* are only ever added, so unlike results cannot mix and old ones stay. A *run* lists the series that
one scenario asked for, with their totals. Reports read the latest run.
"""

import json
import sqlite3
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from linksim.link.points import digest_of
from linksim.metrics.counts import Counts
from linksim.metrics.measurement import units_per_group
from linksim.results import database
from linksim.results.chunk_table import ChunkTable, DamagedError, MissingError
from linksim.results.comparisons import with_references
from linksim.results.pairing import Paired, pair
from linksim.results.runs import UNFINISHED, Description, StoredEntry, StoredRun, read_run

FILE_NAME = database.FILE_NAME
_PAIRS = TypeAdapter(dict[str, Paired])


class Store:
    """Writes gather in one transaction until `commit`."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.chunks = ChunkTable(connection)
        self._database = connection
        self._run = 0
        self._begun: set[str] = set()

    @property
    def is_empty(self) -> bool:
        """Whether no run has begun."""
        return not self._database.execute("SELECT 1 FROM runs LIMIT 1").fetchall()

    def series(self, identity: dict[str, Any], chunk_groups: int, *, fresh: bool = False) -> tuple[int, int]:
        """The id of the series with this identity, and the size of chunk with which it began.

        With `fresh` a new one takes its place. The old one keeps its rows, under another digest.
        """
        digest = digest_of(identity)
        # Two curves may differ only in their labels.
        if fresh and digest not in self._begun:
            self._database.execute(
                "UPDATE series SET digest = digest || '#' || id WHERE digest = ?", (digest,)
            )
        self._begun.add(digest)
        row = (digest, json.dumps(identity), chunk_groups)
        self._database.execute("INSERT OR IGNORE INTO series VALUES (NULL, ?, ?, ?)", row)
        query = "SELECT id, cell_groups FROM series WHERE digest = ?"
        number, stored = self._database.execute(query, (digest,)).fetchone()
        return number, stored if isinstance(stored, int) and stored > 0 else chunk_groups

    def identity(self, series: int) -> dict[str, Any]:
        """Raises `ValueError` or `TypeError` if it is damaged."""
        query = "SELECT digest, identity FROM series WHERE id = ?"
        digest, text = self._database.execute(query, (series,)).fetchone()
        identity: dict[str, Any] = json.loads(text)
        if digest_of(identity) != digest:
            raise ValueError("the identity does not give the series' digest")
        return identity

    def has_frames(self, identity: dict[str, Any]) -> bool:
        query = "SELECT 1 FROM series JOIN chunks ON series = id WHERE digest = ? LIMIT 1"
        return bool(self._database.execute(query, (digest_of(identity),)).fetchall())

    def take_series(self, other: "Store", series: int) -> Counter[str]:
        """Add what another store has of one of its series. Returns what `ChunkTable.take` left out."""
        query = "SELECT cell_groups FROM series WHERE id = ?"
        number, _ = self.series(other.identity(series), *other._database.execute(query, (series,)).fetchone())
        return self.chunks.take(other.chunks, series, number)

    def begin_run(
        self,
        scenario: dict[str, Any],
        versions: dict[str, str],
        entries: Sequence[tuple[int, Description]],
    ) -> None:
        """Start a run of these series, each given by its id and its description."""
        started = datetime.now(UTC).isoformat(timespec="seconds")
        row = started, json.dumps(scenario, default=repr), json.dumps(versions)
        added = self._database.execute("INSERT INTO runs VALUES (NULL, ?, ?, ?, '[]')", row)
        self._run = added.lastrowid or 0
        nothing = Counts().to_json()
        self._database.executemany(
            "INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?)",
            [
                (self._run, position, series, description.to_json(), UNFINISHED, nothing)
                for position, (series, description) in enumerate(entries)
            ],
        )

    def set_progress(self, position: int, status: str, counts: Counts) -> None:
        query = "UPDATE entries SET status = ?, counts = ? WHERE run = ? AND position = ?"
        self._database.execute(query, (status, counts.to_json(), self._run, position))

    def set_details(self, **details: Any) -> None:
        """Fields of `Details`, and others that only `detail` reads."""
        rows = [(self._run, name, json.dumps(value, default=repr)) for name, value in details.items()]
        self._database.executemany("INSERT OR REPLACE INTO details VALUES (?, ?, ?)", rows)

    def detail(self, run: int, name: str) -> Any:
        """None if the run has none. Raises `ValueError` if it is damaged."""
        query = "SELECT CAST(value AS TEXT) FROM details WHERE run = ? AND name = ?"
        return next(
            (json.loads(text or "") for (text,) in self._database.execute(query, (run, name)).fetchall()),
            None,
        )

    def has_source(self, text: str) -> bool:
        """Whether a run wrote this as its scenario.toml."""
        query = "SELECT 1 FROM details WHERE name = 'source' AND value = ?"
        return bool(self._database.execute(query, (json.dumps(text),)).fetchall())

    def set_notes(self, notes: list[str]) -> None:
        self._database.execute("UPDATE runs SET notes = ? WHERE id = ?", (json.dumps(notes), self._run))

    def commit(self) -> None:
        self._database.commit()

    def latest_run(self) -> StoredRun | None:
        """Without its pairs."""
        rows = self._database.execute("SELECT * FROM runs ORDER BY id DESC LIMIT 1").fetchall()
        if not rows:
            return None
        number, started, *documents = rows[0]
        parts = dict(zip(("scenario", "versions", "notes"), documents, strict=True))
        parts |= self._database.execute("SELECT name, value FROM details WHERE run = ?", (number,)).fetchall()
        query = "SELECT position, series, description, status, counts FROM entries WHERE run = ? ORDER BY 1"
        return read_run(number, started, parts, self._database.execute(query, (number,)).fetchall())

    def with_pairs(self, run: StoredRun) -> StoredRun:
        """The run, with each entry set beside its reference. Pairs not kept are counted from the chunks."""
        pairs, damage = {}, list(run.damage)
        for entry, reference in with_references(run):
            if key := _pair_key(entry, reference):
                try:
                    pairs[key[:2]] = self._kept_pair(key) or self._pair(entry, reference)
                except DamagedError:
                    damage.append(
                        f"The store's record of the wrong frames of {entry}, or of its reference, is "
                        "damaged, so their comparison is empty. Running the scenario again repairs it"
                    )
        return replace(run, pairs=pairs, damage=damage)

    def keep_pairs(self, run: StoredRun) -> None:
        """Save later readers the pass over the chunks."""
        for entry, reference in with_references(run):
            if (key := _pair_key(entry, reference)) and (found := run.pairs.get(key[:2])):
                text = json.dumps({unit: asdict(paired) for unit, paired in found.items()})
                self._database.execute("INSERT OR REPLACE INTO pairs VALUES (?, ?, ?, ?)", (*key, text))
        self._database.commit()

    def _kept_pair(self, key: tuple[int, int, int]) -> dict[str, Paired]:
        query = "SELECT counts FROM pairs WHERE series = ? AND reference = ? AND frames = ?"
        for (text,) in self._database.execute(query, key).fetchall():
            with suppress(ValueError):  # The chunks give it again.
                return _PAIRS.validate_json(text)
        return {}

    def _pair(self, entry: StoredEntry, reference: StoredEntry) -> dict[str, Paired]:
        found = {}
        for unit, size in units_per_group(entry.counts).items():
            ours, theirs = (
                self.chunks.errors(one.series, one.counts.frames, unit) for one in (entry, reference)
            )
            with suppress(MissingError):
                found[unit] = pair(ours, theirs, size)
        return found


def _pair_key(entry: StoredEntry, reference: StoredEntry) -> tuple[int, int, int] | None:
    frames = min(entry.counts.frames, reference.counts.frames)
    return (entry.series, reference.series, frames) if frames else None


@contextmanager
def writing(directory: Path | None) -> Iterator[Store]:
    """The directory's store, made if need be, for this process alone. Without a directory it is in memory."""
    with database.for_writing(directory) as connection:
        yield Store(connection)


@contextmanager
def reading(directory: Path) -> Iterator[Store]:
    """The store of a finished or running directory."""
    with database.for_reading(directory) as connection:
        yield Store(connection)
