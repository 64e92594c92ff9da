"""The files that a run leaves beside its store."""

import codecs
import csv
import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from detectors.base.errors import InputError
from linksim.errors import OutputError
from linksim.execution import rerun
from linksim.files.writing import new_file
from linksim.metrics import BER, Row
from linksim.results.chunk_table import DamagedError
from linksim.results.data import RunData
from linksim.results.store import Store

_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


def write_all(results: RunData, store: Store, directory: Path) -> None:
    from linksim.report import write_plots, write_report

    try:
        write_tables(results, store, directory)
        write_plots([results], directory)
        write_report([results], directory / "report.html")
    except (OSError, InputError) as error:
        raise OutputError(f"{error}. The counts are kept; the same command writes the files again") from error


def write_tables(results: RunData, store: Store, directory: Path) -> None:
    """results.csv, and each other table that has rows."""
    for name, rows in results.tables.items():
        if rows:
            _write_csv(directory / name, list(rows[0]), rows)
        elif _is_ours(directory / name):
            # The last run's table would pass for this one's.
            (directory / name).unlink()
    if results.stored.keeps_frames:
        place = [*results.place_columns, "snr_db"]
        stats = [name for entry in results.stored.entries for name in entry.counts.stats]
        columns = list(dict.fromkeys([*place, "frame", BER.errors_column, *stats]))
        _write_csv(directory / "frames.csv", columns, _frame_rows(results, store, place))


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(64).startswith((b"detector,reference,channel,", b"detector,channel,modulation,"))


def _frame_rows(results: RunData, store: Store, place: list[str]) -> Iterator[Row]:
    for entry, row in zip(results.stored.entries, results.rows, strict=True):
        where, frame = {key: row[key] for key in place}, 0
        try:
            for records in store.chunks.per_frame(entry.series, entry.counts.frames):
                for values in records.tolist():
                    yield dict(zip(records.dtype.names or (), values, strict=True), **where, frame=frame)
                    frame += 1
        except DamagedError:
            results.stored.damage.append(
                f"The store's figures for {entry} are damaged, so frames.csv lacks them from frame {frame} on"
            )


def keep_earlier(
    store: Store, directory: Path, series: set[int], *, replaces_all: bool
) -> tuple[list[str], list[str]]:
    """Before a run that leaves out some of the last one's results, set those aside.

    Returns notes, and warnings of damage among them.
    """
    latest = store.latest_run()
    if latest is None or all(entry.series in series or not entry.counts.frames for entry in latest.entries):
        return [], []
    folder = directory / "earlier" / f"run-{latest.id}"
    folder.mkdir(parents=True, exist_ok=True)
    earlier = RunData(store.with_pairs(latest), directory)
    write_all(earlier, store, folder)
    # Otherwise a plot that the new run does not make would pass for one of its own.
    for copy in folder.iterdir():
        if copy.suffix not in (".json", ".toml"):
            (directory / copy.name).unlink(missing_ok=True)
    (folder / "scenario.json").write_text(json.dumps(latest.scenario, indent=2) + "\n", encoding="utf-8")
    with suppress(ValueError):
        if isinstance(source := store.detail(latest.id, "source"), str):
            rerun.write(source, folder, store.has_source)
    what = (
        "The last run's results"
        if replaces_all
        else "This scenario differs from the last one in this folder. Results that it does not share"
    )
    note = f"{what} are in earlier/{folder.name}, and stay in the store."
    return [note], [f"In earlier/{folder.name}: {text}" for text in earlier.stored.damage]


def keep_foreign(directory: Path, *, has_run: bool) -> list[str]:
    """Set aside files of the user's that a run would overwrite. Returns notes."""
    paths = [directory / name for name in ("comparison.csv", "thresholds.csv")]
    # A table without its store may be the only copy.
    foreign = (
        [path for path in paths if not _is_ours(path)] if has_run else [directory / "results.csv", *paths]
    )
    return [_set_aside(path) for path in foreign if path.is_file()]


def _set_aside(path: Path) -> str:
    names = (Path("earlier") / f"{path.stem}-{number}.csv" for number in itertools.count(1))
    kept = next(name for name in names if not (path.parent / name).exists())
    (path.parent / "earlier").mkdir(exist_ok=True)
    path.rename(path.parent / kept)
    return f"The {path.name} that was in this folder is now {kept.as_posix()}."


def _field(value: Any) -> Any:
    if isinstance(value, bool):
        return int(value)
    # A spreadsheet would run such text as a formula.
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_MARKS) else value


def _write_csv(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    with new_file(path, (".csv",), overwrite=True) as file:
        writer = csv.writer(codecs.getwriter("utf-8")(file), lineterminator="\n")
        writer.writerow(map(_field, columns))
        writer.writerows([_field(row.get(column)) for column in columns] for row in rows)
