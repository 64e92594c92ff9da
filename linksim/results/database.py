"""The store's SQLite file: its tables, its formats, and opening it."""

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from detectors.base.errors import InputError
from linksim.errors import OutputError

FILE_NAME = "results.sqlite"
FORMAT = 3
_APPLICATION = int.from_bytes(b"lsim")
_WAIT_SECONDS = 60
_TABLES_OF_FORMAT_1 = (
    "series (id INTEGER PRIMARY KEY, digest TEXT UNIQUE, identity TEXT, cell_groups INTEGER)",
    """chunks (series INTEGER, start INTEGER, stop INTEGER, counts TEXT, per_frame BLOB,
        PRIMARY KEY (series, start, stop))""",
    "runs (id INTEGER PRIMARY KEY, started TEXT, scenario TEXT, versions TEXT, notes TEXT)",
    """entries (run INTEGER, position INTEGER, series INTEGER, description TEXT, status TEXT, counts TEXT,
        PRIMARY KEY (run, position))""",
)
_TABLES_OF_FORMAT_2 = (
    """patterns (series INTEGER, start INTEGER, stop INTEGER, frames BLOB, blocks BLOB,
        PRIMARY KEY (series, start, stop))""",
    """pairs (series INTEGER, reference INTEGER, frames INTEGER, counts TEXT,
        PRIMARY KEY (series, reference, frames))""",
    "details (run INTEGER, name TEXT, value TEXT, PRIMARY KEY (run, name))",
    "damaged (series INTEGER, start INTEGER, stop INTEGER, counts, per_frame, frames, blocks)",
)
_TABLES_OF_FORMAT_3 = (
    """populations (series INTEGER, method TEXT, number INTEGER, found TEXT,
        PRIMARY KEY (series, method, number))""",
)
# Each format only adds tables, so migrating rewrites no row.
_ADDED_TABLES = (_TABLES_OF_FORMAT_1, _TABLES_OF_FORMAT_2, _TABLES_OF_FORMAT_3)


@contextmanager
def for_writing(directory: Path | None) -> Iterator[sqlite3.Connection]:
    """The directory's file, made or migrated if need be, for this process alone. Without one, temporary."""
    with ExitStack() as stack:
        if directory is not None:
            try:
                directory.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(
                    f"cannot make the folder {directory}: {error.strerror}; choose another --out"
                ) from None
            stack.enter_context(_explained(directory / FILE_NAME))
            stack.enter_context(_sole_writer(directory))
        else:
            stack.enter_context(_explained("a temporary store"))
        # A file without a name stays in memory while it is small, and SQLite deletes it.
        path = directory / FILE_NAME if directory else ""
        connection = stack.enter_context(closing(_connect(path)))
        if tables := _tables_after(0 if _is_blank(connection) else _format_of(connection, path)):
            _add_tables(connection, tables)
        yield connection


@contextmanager
def for_reading(directory: Path) -> Iterator[sqlite3.Connection]:
    """The file of a finished or running directory. It stays in its format, and need not be writable."""
    path = directory / FILE_NAME
    if not path.is_file():
        raise InputError(f"{directory} holds no {FILE_NAME}; give a folder that `linksim run --out` wrote")
    # Not read-only: after a crash, opening the file is what rolls its last write back.
    with _explained(path), closing(_connect(path)) as connection:
        if _is_blank(connection):
            raise InputError(f"{directory} has no results yet; run a scenario into it first")
        connection.execute("PRAGMA temp_store = MEMORY")
        for table in _tables_after(_format_of(connection, path)):
            connection.execute(f"CREATE TEMP TABLE {table}")
        yield connection


def _connect(path: Path | str) -> sqlite3.Connection:
    connection = sqlite3.connect(path, timeout=_WAIT_SECONDS)
    # Damaged text should spoil its own row, and not the query. All that we write is ASCII.
    connection.text_factory = lambda text: text.decode("ascii", "replace").replace("\ufffd", "\0")
    return connection


def _is_blank(connection: sqlite3.Connection) -> bool:
    return not connection.execute("SELECT 1 FROM sqlite_master").fetchall()


def _tables_after(number: int) -> list[str]:
    return [table for added in _ADDED_TABLES[number:] for table in added]


def _add_tables(connection: sqlite3.Connection, tables: list[str]) -> None:
    """In one transaction with the format number, so a process that is killed leaves the file as it was."""
    connection.execute("BEGIN IMMEDIATE")
    for table in tables:
        connection.execute(f"CREATE TABLE {table}")
    connection.execute(f"PRAGMA application_id = {_APPLICATION}")
    connection.execute(f"PRAGMA user_version = {FORMAT}")
    connection.commit()


@contextmanager
def _sole_writer(directory: Path) -> Iterator[None]:
    """SQLite's own lock works wherever the store does, and ends with the process however that ends."""
    with closing(sqlite3.connect(directory / ".lock", timeout=1, isolation_level=None)) as lock:
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise InputError(
                f"another run is writing to {directory}; wait for it, or choose another --out"
            ) from None
        yield


def _format_of(connection: sqlite3.Connection, path: Path | str) -> int:
    application, found = (
        connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
    )
    if application != _APPLICATION:
        raise InputError(f"{path} is not a store of results; move it away, or choose another folder")
    if found > FORMAT:
        raise InputError(
            f"{path} has format {found}, newer than this release's {FORMAT}; upgrade qaoa-linksim"
        )
    return int(found)


@contextmanager
def _explained(path: Path | str) -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        raise OutputError(
            f"cannot use {path}: {error}. Finished work is kept: make room or allow writing, then run the "
            "same command again"
        ) from error
    except sqlite3.DatabaseError as error:
        raise InputError(
            f"{path} is damaged or is not a store ({error}); restore it, or choose another folder"
        ) from None
