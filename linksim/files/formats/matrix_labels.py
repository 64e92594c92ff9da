"""Telling the numbers of a text table from its titles, headings and row names."""

import re
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from detectors.base.errors import InputError
from detectors.base.options import shown
from linksim.files.table import NUMBER, Line, spelled_plainly

_NO_VALUE = re.compile(r"[+-]?(nan|inf|infinity|∞|n/?a|null|none|#.*[!?a]|-+|\?)?")
_LOOK_ALIKES = str.maketrans("ol", "01")
_INDEX_HEADING = re.compile(r"index|idx|id|row|n[or]\.?|unnamed: 0|frame|sample|packet|rx|antenna", re.I)


class Body(NamedTuple):
    """What is left of a table without its labels."""

    rows: list[Line]
    headings: list[str]
    """One for each column, or none."""
    warnings: list[str]


def _resembles_number(field: str) -> bool:
    """True also for a mistyped or missing number, which must not pass for a heading."""
    text = spelled_plainly(field)
    if _NO_VALUE.fullmatch(text) or (
        re.search(r"\d", text) and NUMBER.fullmatch(text.translate(_LOOK_ALIKES))
    ):
        return True
    if re.search(r"(^|\W)\d+\.\d+$", text):
        return True
    return bool(re.match(r"\W*\d|.?\d*\.\d", text)) and not re.search(r" .*[^\W\d]{3}", text)


def _counts_up(fields: list[str]) -> bool:
    return any(fields == [str(first + k) for k in range(len(fields))] for first in (0, 1))


def _rises(fields: list[str]) -> bool:
    are_whole = all(re.fullmatch(r"\d{1,20}", field, re.A) for field in fields)
    return are_whole and all(int(one) < int(other) for one, other in pairwise(fields))


def _have_fractions(fields: Iterable[str]) -> bool:
    return all(re.search(r"[.,ij]|e-", field, re.I) for field in fields)


def _is_heading(row: Line, width: int) -> bool:
    filled = [field for field in row.fields if field]
    if not any(map(_resembles_number, filled)):
        return True
    # A title such as "Channel 3, 2024" holds numbers, but does not line up with the table.
    starts_with_word = not _resembles_number(filled[0]) and re.search(r"[^\W\d]{3}", filled[0])
    return bool(starts_with_word) and len(row.fields) != width


def without_labels(rows: list[Line]) -> Body:
    """The rows without titles, column headings, a column of row names, and an empty margin."""
    margin = min((next(k for k, field in enumerate(row.fields) if field) for row in rows[-2:]), default=0)
    width, warnings = len(rows[-1].fields) if rows else 0, []
    first = next((k for k, row in enumerate(rows) if not _is_heading(row, width)), None)
    if first is None:
        raise InputError("it holds no row of numbers; check that it is the file you meant")
    if first and width < len(rows[first - 1].fields) == rows[first].width:
        raise InputError(
            f"line {rows[first - 1].number} names {rows[first].width} columns, but column {width + 1} is "
            "empty; fill it or remove it"
        )
    if first and width == 1 and (first > 1 or any(map(_resembles_number, rows[0].fields))):
        # With no second column to compare, a spoilt first number looks like a heading.
        line, words, _ = rows[first - 1]
        warnings.append(
            f"line {line}, {shown(' '.join(words))}, was read as a heading; start it with # to confirm that"
        )
    for top in range(max(0, first - 1), first + 1):
        if table := _with_row_names(rows[top], rows[top + 1 :], width, is_heading=top < first):
            return table
    if any(any(row.fields[:margin]) for row in rows[first:]):
        margin = 0
    above = rows[first - 1].fields if first else []
    table = Body(_from_column(margin, rows[first:]), above[margin:] if len(above) == width else [], warnings)
    if not table.headings:
        table = _without_column_numbers(table)
    return _without_row_numbers(table, corner_is_missing=bool(above) and len(above) == width - 1)


def _from_column(column: int, rows: list[Line]) -> list[Line]:
    return [Line(row.number, row.fields[column:]) for row in rows]


def _with_row_names(top: Line, rows: list[Line], width: int, *, is_heading: bool) -> Body | None:
    """The table below `top`, if that line marks the first column as names.

    pandas and R leave the corner above the names empty, call it "index" or the like, or leave it out.
    """
    names = [row.fields[0] for row in rows]
    is_short = not is_heading and len(top.fields) == width - 1
    corner, *headings = ["", *top.fields] if is_short else top.fields
    both_count = len(headings) > 1 and not (corner or is_short) and _counts_up(names)
    are_headings = is_heading or (_counts_up(headings) and (headings[:1] == ["0"] or both_count))
    if not (are_headings and names and all(names) and all(headings) and 0 < len(headings) == width - 1):
        return None
    table = Body(_from_column(1, rows), headings, [])
    if _counts_up(names) or not any(map(_resembles_number, names)):
        return table if not corner or (_INDEX_HEADING.fullmatch(corner) and len(names) > 1) else None
    if corner or is_short:
        return None
    table.warnings.append(
        f"line {top.number} has no heading for the first column, so that was left out as row names; "
        "if it is data, give it a heading"
    )
    return table


def _is_surely_numbering(fields: list[str], others: Iterable[str]) -> bool:
    """A program that writes every other number with a fraction would not write data as 0, 1, 2."""
    return len(fields) > 2 and fields[0] == "0" and _have_fractions(others)


def _without_column_numbers(table: Body) -> Body:
    (line, fields, _), *rest = table.rows
    if not rest or not _counts_up(fields) or fields == ["1"]:
        return table
    others = [field for row in rest for field in row.fields]
    if _is_surely_numbering(fields, others):
        warning = (
            f"line {line} numbers the columns and was left out; start it with # to confirm that, "
            "or write its 0 as 0.0 if it is data"
        )
        return Body(rest, [], [*table.warnings, warning])
    if fields[0] == "0" or len(fields) > 3 or _have_fractions(others):
        table.warnings.append(
            f"line {line} was read as data; if it numbers the columns, as pandas does, start it with #. "
            f"Write its {fields[0]} as {fields[0]}.0 to confirm that it is data"
        )
    return table


def _without_row_numbers(table: Body, *, corner_is_missing: bool) -> Body:
    rows, headings, warnings = table
    if len(rows) < 2 or any(len(row.fields) < 2 for row in rows):
        return table
    fields, others = [row.fields[0] for row in rows], [field for row in rows for field in row.fields[1:]]
    # What is left of an index once rows were filtered out. Data seldom rise so long by chance.
    is_index = len(rows) > (2 if _have_fractions(others) else 6) and _rises(fields)
    if not (is_index or _counts_up(fields)):
        return table
    if _counts_up(fields) and _is_surely_numbering(fields, others):
        warning = (
            "the first column numbers the rows and was left out; remove it (pandas: index=False), "
            "or write its 0 as 0.0 if it is data"
        )
        return Body(_from_column(1, rows), headings[1:], [*warnings, warning])
    if is_index or fields[0] == "0" or corner_is_missing or len(rows) > 3 or _have_fractions(others):
        warnings.append(
            "the first column was read as data; if it numbers the rows, remove it (pandas: index=False). "
            f"Write its {fields[0]} as {fields[0]}.0 to confirm that it is data"
        )
    return table
