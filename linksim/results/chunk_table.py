"""The stored chunks of each series: their counts, patterns and frames' figures, and its populations."""

import io
import sqlite3
import tokenize
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from detectors.base.arrays import Array
from linksim.metrics import BER, patterns
from linksim.metrics.counts import Counts, Population
from linksim.metrics.measurement import check_chunk, stored_counts

_JOINED = "chunks LEFT JOIN patterns USING (series, start, stop)"
_ONE = "series = ? AND start = ? AND stop = ?"
_ONE_POPULATION = "series = ? AND method = ? AND number = ?"


class MissingError(Exception):
    """An older release computed some of the frames, and did not keep this."""


class DamagedError(Exception):
    """A stored chunk cannot be read."""


class ChunkTable:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._database = connection
        self._last_old_row = connection.execute("SELECT MAX(rowid) FROM chunks").fetchall()[0][0] or 0
        self.set_aside: list[tuple[int, str]] = []
        """The series of each chunk that was found damaged, and which frames or population it held."""

    def add(
        self,
        series: int,
        start: int,
        counts: Counts,
        per_frame: Mapping[str, Array] | None,
        packed: Mapping[str, bytes],
    ) -> None:
        """`packed` holds the patterns of "frames", and on a coded link of "blocks"."""
        figures = None
        if per_frame:
            records = np.empty(counts.frames, [(name, values.dtype) for name, values in per_frame.items()])
            for name, values in per_frame.items():
                records[name] = values
            buffer = io.BytesIO()
            np.save(buffer, records, allow_pickle=False)
            figures = buffer.getvalue()
        key = (series, start, start + counts.frames)
        # Two curves may differ only in their labels.
        if self._stored_counts(key) is None:
            self._insert(key, counts.to_json(), figures, packed["frames"], packed.get("blocks"))

    def _stored_counts(self, key: tuple[int, int, int]) -> Any:
        return self._database.execute(f"SELECT counts FROM chunks WHERE {_ONE}", key).fetchone()

    def _insert(self, key: tuple[int, int, int], counts: str, figures: Any, *packed: Any) -> None:
        # The pattern first: Ctrl-C between the two must not leave a chunk without one.
        self._database.execute("INSERT OR REPLACE INTO patterns VALUES (?, ?, ?, ?, ?)", (*key, *packed))
        self._database.execute("INSERT INTO chunks VALUES (?, ?, ?, ?, ?)", (*key, counts, figures))

    def take(self, other: "ChunkTable", theirs: int, ours: int) -> Counter[str]:
        """Copy a series from another store, where it has another id. Counts the chunks left out, by why."""
        faults, source = Counter[str](), other._database
        for start, stop in source.execute(
            "SELECT start, stop FROM chunks WHERE series = ?", (theirs,)
        ).fetchall():
            # A query for each chunk: one held open would lock out a run that is writing.
            query = f"SELECT counts, per_frame, frames, blocks FROM {_JOINED} WHERE {_ONE}"
            try:
                (content,) = source.execute(query, (theirs, start, stop)).fetchall()
                counts, key = _checked(stop - start, *content), (ours, start, stop)
                if (held := self._stored_counts(key)) is None:
                    self._insert(key, *content)
                elif stored_counts(*held).deciding != counts.deciding:
                    faults["disagree with another folder's counts of the same frames"] += 1
            except (ValueError, TypeError, KeyError):
                faults["are damaged"] += 1
        query = "SELECT ?, method, number, found FROM populations WHERE series = ?"
        rows = source.execute(query, (ours, theirs)).fetchall()
        self._database.executemany("INSERT OR IGNORE INTO populations VALUES (?, ?, ?, ?)", rows)
        return faults

    def add_population(self, series: int, method: str, number: int, found: Population) -> None:
        row = series, method, number, found.to_json()
        self._database.execute("INSERT OR IGNORE INTO populations VALUES (?, ?, ?, ?)", row)

    def population(self, series: int, method: str, number: int) -> Population | None:
        key = series, method, number
        query = f"SELECT found FROM populations WHERE {_ONE_POPULATION}"
        for (text,) in self._database.execute(query, key).fetchall():
            try:
                return Population.from_json(text)
            except ValueError:
                row = series, number, text
                self._database.execute("INSERT INTO damaged (series, start, counts) VALUES (?, ?, ?)", row)
                self._database.execute(f"DELETE FROM populations WHERE {_ONE_POPULATION}", key)
                self.set_aside.append((series, f"population {number}"))
        return None

    def longest(self, series: int, start: int, limit: int) -> tuple[Counts, bool] | None:
        """The longest sound chunk from `start` that ends by `limit`, and whether an earlier run made it."""
        while row := self._longest("chunks.rowid, counts, per_frame, frames, blocks", series, start, limit):
            stop, number, *content = row
            try:
                return _checked(stop - start, *content), number <= self._last_old_row
            except (ValueError, TypeError, KeyError):
                key = (series, start, stop)
                self._database.execute("INSERT INTO damaged VALUES (?, ?, ?, ?, ?, ?, ?)", (*key, *content))
                for table in ("chunks", "patterns"):
                    self._database.execute(f"DELETE FROM {table} WHERE {_ONE}", key)
                self.set_aside.append((series, f"frames {start} to {stop - 1}"))
        return None

    def per_frame(self, series: int, frames: int) -> Iterator[Array]:
        """The figures of a series' first frames in order, as record arrays."""
        for start, stop, packed in self._chain("per_frame", series, frames):
            try:
                yield _records(packed, stop - start)
            except ValueError:
                raise DamagedError from None

    def errors(self, series: int, frames: int, unit: str) -> Iterator[Array]:
        """The bit errors in each of a series' first "frames", or in their "blocks"."""
        # Format 1 has them only among each frame's figures.
        fallback = "CASE WHEN frames IS NULL THEN per_frame END" if unit == "frames" else "NULL"
        for start, stop, packed, figures in self._chain(f"{unit}, {fallback}", series, frames):
            if packed is None and figures is None:
                raise MissingError
            try:
                yield (
                    _records(figures, stop - start)[BER.errors_column]
                    if packed is None
                    else patterns.unpack(packed)
                )
            except ValueError:
                raise DamagedError from None

    def _chain(self, columns: str, series: int, frames: int) -> Iterator[tuple[Any, ...]]:
        # A query for each chunk: one held open would lock out the run that is writing.
        start = 0
        while start < frames:
            if not (row := self._longest(columns, series, start, frames)):
                raise DamagedError
            yield start, *row
            start = row[0]

    def _longest(self, columns: str, series: int, start: int, limit: int) -> Any:
        query = f"""SELECT stop, {columns} FROM {_JOINED}
            WHERE series = ? AND start = ? AND stop > start AND stop <= ? ORDER BY stop DESC LIMIT 1"""
        return next(iter(self._database.execute(query, (series, start, limit)).fetchall()), None)


def _checked(
    count: int, text: str, figures: bytes | None, frames: bytes | None, blocks: bytes | None
) -> Counts:
    counts = stored_counts(text)
    if counts.frames != count:
        raise ValueError("the counts are of other frames")
    records = None if figures is None else _records(figures, count)
    check_chunk(counts, records, {"frames": frames, "blocks": blocks})
    return counts


def _records(packed: bytes, frames: int) -> Array:
    try:
        records: Array = np.lib.format.read_array(io.BytesIO(packed), allow_pickle=False)
    except (TypeError, EOFError, SyntaxError, tokenize.TokenError) as error:
        raise ValueError(str(error)) from None
    if records.shape != (frames,) or BER.errors_column not in (records.dtype.names or ()):
        raise ValueError("the figures are of other frames")
    return records
