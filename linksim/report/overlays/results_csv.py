"""A results.csv whose store is not at hand."""

import re
from pathlib import Path
from typing import Any

from detectors.base.errors import InputError
from detectors.facts import Traits
from linksim.files.table import Line
from linksim.metrics import BER, BLER, FER, ErrorRate, Row, error_rates, metric_for
from linksim.metrics.statistics import BOUND, ESTIMATED, FEW_ERRORS, MEASURED, ROUGH
from linksim.report.overlays.rates import checked_rate, judged
from linksim.report.overlays.sheet import Sheet, count_in, is_numeric, number_in
from linksim.report.quantities import SNR_COLUMNS
from linksim.report.records import Link, Record, grouped, value_text
from linksim.scenario.receivers import receiver_keys

COLUMNS = {"detector", "modulation", "tx", "rx", "snr_db", "ebno_db", FER.trials_column, BER.name}
_NAMES = ("detector", "type", "channel", "modulation")
_COUNTS = {"tx", "rx", *(name for rate in error_rates() for name in (rate.trials_column, rate.errors_column))}
# With the names, the counts and the rates, these are never an option of the channel or the code.
_FIGURES = re.compile(r"snr_.*|ebno_db|.*(_errors|_low|_high|evidence)|evidence_.*|status|seconds_per_frame")
# The interval of a frame error rate spans a factor of 4 at ten independent errors.
_ROUGH_SPAN = 10


def names_for(path: Path) -> tuple[str, str, str]:
    """What may tell this run from others."""
    name = path.resolve().parent.name if path.stem == "results" else path.stem
    return name, path.name, str(path)


def records_in(sheet: Sheet, path: Path) -> list[Record]:
    keys = sheet.keys
    rows = [_with_evidence(_row(line, keys)) for line in sheet.lines]
    settings = _settings_among(keys)
    swept = [key for key in ("channel", *settings) if len({row[key] for row in rows}) > 1]

    def curve_of(row: Row) -> tuple[Any, ...]:
        return tuple(row[key] for key in ("detector", "modulation", "tx", "rx", *swept))

    seen = set()
    for line, row in zip(sheet.lines, rows, strict=True):
        point = curve_of(row), row["snr_db"]
        if point in seen:
            raise InputError(
                f"line {line.number} repeats a curve's point; keep each run in a file of its own, "
                "and swept channel and code options between the columns ebno_db and frames"
            )
        seen.add(point)
    in_ebno = _are_round(rows, "ebno_db") and not _are_round(rows, "snr_db")
    title, unit = names_for(path)[0], "ebno_db" if in_ebno else "snr_db"
    return [
        _record(row, title, unit, settings, swept)
        for curve in grouped(rows, curve_of).values()
        for row in sorted(curve, key=lambda row: row["snr_db"])
    ]


def _settings_among(keys: list[str]) -> list[str]:
    """The channel's and the code's options, which a run writes between these two columns."""
    first, last = sorted(map(keys.index, ("ebno_db", "frames")))
    return [
        key
        for key in keys[first + 1 : last]
        if key and not (key in (*_NAMES, *_COUNTS) or _is_rate(key) or _FIGURES.fullmatch(key))
    ]


def _is_rate(column: str) -> bool:
    return isinstance(metric_for(column), ErrorRate)


def _are_round(rows: list[Row], column: str) -> bool:
    return all(abs(row[column] - round(row[column], 2)) < 1e-6 for row in rows)


def _row(line: Line, keys: list[str]) -> Row:
    row: Row = {"channel": None}
    for position, (key, field) in enumerate(zip(keys, line.fields, strict=True)):
        if key in _COUNTS:
            row[key] = count_in(line, position, key)
        elif _is_rate(re.sub("_(low|high)$", "", key)):
            row[key] = checked_rate(number_in(line, position, key), line.number, key)
        elif key in SNR_COLUMNS or (key not in _NAMES and is_numeric(field)):
            row[key] = int(field) if field.isdecimal() else number_in(line, position, key)
        elif "evidence" in key:
            # Without a word that is known, the counts decide.
            row[key] = field.lower() if field.lower() in (MEASURED, ROUGH, BOUND, ESTIMATED) else None
        else:
            row[key] = (field.lower() if key in _NAMES[1:] else field) or None
    for key in sorted(COLUMNS - {FER.trials_column, BER.name}):
        if row[key] is None or (key in ("tx", "rx") and not row[key]):
            raise InputError(f"line {line.number} has no {key}; fill it in, or start the line with #")
    return row


def _with_evidence(row: Row) -> Row:
    """A file without the column `evidence` is judged by its wrong frames and their interval's width."""
    judgements: Row = {}
    for rate in map(metric_for, row):
        if not isinstance(rate, ErrorRate) or row[rate.name] is None:
            continue
        column, whole = rate.evidence_column, BLER if rate.after_decoder else FER
        errors, trials = row.get(whole.errors_column), row.get(whole.trials_column)
        found = judged(row, rate, None if row.get(column) else errors, trials) or {rate.name: None}
        low, high = (row.get(whole.name + end) for end in ("_low", "_high"))
        if row.get(column):
            found.pop(column, None)
        elif errors and errors >= FEW_ERRORS and low and high and high > _ROUGH_SPAN * low:
            found[column] = ROUGH
        judgements |= found
    return row | judgements


def _record(row: Row, title: str, unit: str, settings: list[str], swept: list[str]) -> Record:
    """Only its label tells which options were swept, as in "qaoa depth=2"."""
    label, words = row["detector"], {}
    for word in label.split(" ")[1:]:
        name, equals, _ = word.partition("=")
        column = f"option_{name}" if f"option_{name}" in row else name
        if equals and row.get(column) is not None:
            words[column] = word
    family = label.partition(f" {next(iter(words.values()))}")[0] if words else label
    known = {key: row[key] for key in dict.fromkeys([*settings, *swept]) if row[key] is not None}
    link = Link(row["tx"], row["rx"], row["modulation"], row["channel"], known, swept)
    receiver = {key: f"{key}={value_text(row[key])}" for key in receiver_keys() if row.get(key) is not None}
    options = [*words, *receiver, *(key for key in ("depth", "shots") if row.get(key) is not None)]
    traits = Traits.of_older_store(row.get("type") or "", row)
    return Record(row, family, title, unit, link, list(dict.fromkeys(options)), words, traits, receiver)
