"""The stored chunks of each series: their counts, their patterns of errors and their frames' figures."""

import io
import sqlite3
import tokenize
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from detectors.base.arrays import Array
from linksim.metrics import BER, patterns
from linksim.metrics.counts import Counts
from linksim.metrics.measurement import check_chunk, stored_counts

_JOINED = "chunks LEFT JOIN patterns USING (series, start, stop)"
_ONE = "series = ? AND start = ? AND stop = ?"


class MissingError(Exception):
    """An older release computed some of the frames, and did not keep this."""


class DamagedError(Exception):
    """A stored chunk cannot be read."""


class ChunkTable:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._database = connection
        self._last_old_row = connection.execute("SELECT MAX(rowid) FROM chunks").fetchall()[0][0] or 0
        self.set_aside: list[tuple[int, int, int]] = []
        """The series, start and stop of each chunk that `longest` found damaged."""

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
        if not self._database.execute(f"SELECT 1 FROM chunks WHERE {_ONE}", key).fetchall():
            # The pattern first: Ctrl-C between the two must not leave a chunk without one.
            pattern = (*key, packed["frames"], packed.get("blocks"))
            self._database.execute("INSERT OR REPLACE INTO patterns VALUES (?, ?, ?, ?, ?)", pattern)
            self._database.execute(
                "INSERT INTO chunks VALUES (?, ?, ?, ?, ?)", (*key, counts.to_json(), figures)
            )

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
                self.set_aside.append(key)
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
