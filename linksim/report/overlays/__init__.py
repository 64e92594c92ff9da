"""Curves from files: a results.csv without its store, a plain table of error rates, and AFF3CT's output."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from detectors.base.errors import InputError
from linksim.files.text import read_text
from linksim.report.overlays import aff3ct, plain, results_csv
from linksim.report.overlays.sheet import sheet_of
from linksim.report.records import Record, distinct_names, names_for, printable, records_of
from linksim.results import store
from linksim.results.data import RunData, load_data

CurveOrigin = RunData | str | os.PathLike[str]
_MAX_BYTES = 32 << 20


def records_from(sources: Sequence[CurveOrigin]) -> list[Record]:
    """The records of runs, of their folders, and of files. Outside curves come last."""
    if not sources:
        raise InputError("there are no results to show; give at least one run")
    runs: list[tuple[tuple[str, str, str], list[Record]]] = []
    others: list[tuple[Path, list[Record]]] = []
    for source in map(opened, sources):
        if isinstance(source, RunData):
            runs.append((names_for(source), records_of([source])))
        elif (found := _read(source))[0].is_reference:
            others.append((source, found))
        else:
            runs.append((results_csv.names_for(source), found))
    names = distinct_names([choices for choices, _ in runs]) if runs else []
    records = [replace(one, run=name) for name, (_, run) in zip(names, runs, strict=True) for one in run]
    for path, found in others:
        records += _apart_from({record.label for record in records}, found, path)
    return records


def opened(source: CurveOrigin) -> RunData | Path:
    """A run from its store, or else the file to read."""
    if isinstance(source, RunData):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"cannot plot a {type(source).__name__}; give Results, a run's folder, or a file")
    path = Path(source)
    if path.name == store.FILE_NAME:
        return load_data(path.parent)
    if not path.exists():
        raise InputError(f"{path}: no such folder or file; give a run's folder, or a file of error rates")
    if not path.is_dir():
        return path
    is_table_alone = (path / "results.csv").is_file() and not (path / store.FILE_NAME).exists()
    return path / "results.csv" if is_table_alone else load_data(path)


def _read(path: Path) -> list[Record]:
    if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".mat", ".npz"):
        raise InputError(f"{path}: curves are read from text; save the table as CSV")
    text = read_text(path, _MAX_BYTES)
    try:
        if aff3ct.is_trace(text):
            return aff3ct.records_in(text, path)
        sheet = sheet_of(text)
        read = results_csv.records_in if set(sheet.keys) >= results_csv.COLUMNS else plain.records_in
        return read(sheet, path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _apart_from(taken: set[str], records: list[Record], path: Path) -> list[Record]:
    """Curves that shared a label would be joined, so a second one also names its file."""
    for tag in ("", f" ({path.name})", f" ({path})"):
        renamed = [
            replace(
                record,
                row=record.row | {"detector": record.row["detector"] + tag},
                family=printable(record.row["detector"] + tag),
            )
            for record in records
        ]
        if not any(record.label in taken for record in renamed):
            return renamed
    raise InputError(f"{path} is given more than once; give it once")
