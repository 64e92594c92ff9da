"""A table's headings, its lines of data, and the numbers in them."""

import math
import re
from dataclasses import dataclass

from detectors.base.errors import InputError
from detectors.base.options import shown
from linksim.files.table import REAL, Line, read_table, spelled_plainly

_NUMBER = re.compile(rf"({REAL}) ?(%|db)?", re.ASCII)
_NO_VALUE = re.compile(r"nan|n/?a|null|none|#n/a|-+|", re.I)
_GROUPED = re.compile(r"[1-9]\d{0,2}([., '’])\d{3}(\1\d{3})*")
_SUMMARY = re.compile(r"(totals?|sum|average|mean):?", re.I)


@dataclass(frozen=True, slots=True)
class Sheet:
    headings: list[str]
    """Empty if the file has none."""
    lines: list[Line]
    """Each as long as the headings."""

    @property
    def keys(self) -> list[str]:
        return [re.sub(r"[\s-]+", "_", heading.lower()) for heading in self.headings]


def is_numeric(field: str) -> bool:
    return bool(_NUMBER.fullmatch(spelled_plainly(field)))


def has_value(field: str) -> bool:
    return not _NO_VALUE.fullmatch(field)


def number_in(line: Line, column: int, heading: str) -> float | None:
    """None for an empty field."""
    field = line.fields[column]
    if not has_value(field):
        return None
    found = _NUMBER.fullmatch(spelled_plainly(field))
    if not found or not math.isfinite(value := float(found[1])):
        raise InputError(
            f"line {line.number}, {heading}: {shown(field)} is not a number; write one such as 1.5e-3, "
            "or start the line with # if it is not data"
        )
    return value / 100 if found[2] == "%" else value


def count_in(line: Line, column: int, heading: str) -> int | None:
    """A count has no fraction, so a mark before three digits groups thousands."""
    if _GROUPED.fullmatch(field := line.fields[column]) and not re.fullmatch(r"\d+\.000", field):
        return int(re.sub(r"\D", "", field))
    value = number_in(line, column, heading)
    if value is not None and (value < 0 or value % 1):
        raise InputError(
            f"line {line.number}, {heading}: {shown(field)} is not a count; write a whole number"
        )
    return None if value is None else int(value)


def sheet_of(text: str) -> Sheet:
    lines, comments, *_ = read_table(text)
    first = next((k for k, line in enumerate(lines) if _is_data(line)), None)
    if first is None:
        raise InputError("it holds no row with an SNR and an error rate; check that it is the file you meant")
    # A row whose only rate is empty is data too.
    while first and any(map(is_numeric, lines[first - 1].fields[:1])):
        first -= 1
    data, width = lines[first:], max(len(line.fields) for line in lines[first:] if _is_data(line))
    # NumPy writes the headings as a comment. Titles stand above them, and units may stand below.
    above = [line for line in sorted(lines[:first] + comments) if line.number < data[0].number]
    fitting = [line for line in above if sum(map(bool, line.fields)) >= 2 and not _is_units(line)]
    named = [line for line in fitting if any(re.match(r"snr|e_?[bs]", field, re.I) for field in line.fields)]
    candidates = named or [line for line in fitting if line not in comments]
    headings = candidates[-1].fields if candidates else []
    for line in lines[:first]:
        if candidates and line.number > candidates[-1].number and not _is_units(line):
            data.insert(0, line)
    data = sorted(line for line in data if line.fields != headings)
    for line in filter(_is_units, lines[:first]):
        # Of the units below the headings, these two change what a number means.
        units = (
            unit if re.search("%|lin", unit, re.I) else "" for unit in line.fields + [""] * len(headings)
        )
        headings = [f"{heading} {unit}".strip() for heading, unit in zip(headings, units, strict=False)]
    width = len(headings) or width
    for line in data:
        if len(line.fields) > width:
            raise InputError(
                f"line {line.number} has {len(line.fields)} values under {width} headings; name "
                'every column, and with decimal commas separate the columns by ";"'
            )
    if _SUMMARY.fullmatch(data[-1].fields[0]) and len({line.fields[0] for line in data[-2:]}) > 1:
        raise InputError(f"line {data[-1].number} sums up the others; remove it, or start it with #")
    padded = [Line(number, fields + [""] * (width - len(fields))) for number, fields, _ in data]
    return Sheet(headings, padded)


def _is_data(line: Line) -> bool:
    numbers = sum(map(is_numeric, line.fields))
    # A title such as "4 x 4 MIMO at 12 dB" holds numbers too, but more words.
    return numbers >= 2 and (
        numbers >= sum(map(bool, line.fields)) / 2
        or any("." in field and is_numeric(field) for field in line.fields)
    )


def _is_units(line: Line) -> bool:
    return all(re.fullmatch(r"db|%|lin(ear)?|[-=:]*|[(\[]\D*[)\]]", field, re.I) for field in line.fields)
