"""A table of text with named columns, as spreadsheets, MATLAB, NumPy and people write it."""

import csv
import io
import math
import re
import unicodedata
from dataclasses import dataclass
from typing import NamedTuple

from detectors.base.errors import InputError
from detectors.base.options import shown

_SEPARATORS = ";\t|, "
_NUMBER = re.compile(r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?) ?(%|db)?", re.ASCII | re.I)
_NO_VALUE = re.compile(r"nan|n/?a|null|none|#n/a|-+|", re.I)
_GROUPED = re.compile(r"[1-9]\d{0,2}([., '’])\d{3}(\1\d{3})*")
_COMMENT = re.compile(r"\s*\"?(#(?!N/A|[A-Z/0]+[!?])|%|//)\s*")
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u201c\u201d", '--   ""', "\u200b\ufeff")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_CODE_FENCE = re.compile(r"^```\w*[ \t]*$", re.M)
_SUMMARY = re.compile(r"(totals?|sum|average|mean):?", re.I)


class Line(NamedTuple):
    number: int
    cells: list[str]


@dataclass(frozen=True, slots=True)
class Sheet:
    headings: list[str]
    """Empty if the file has none."""
    lines: list[Line]
    """Each as long as the headings."""

    @property
    def keys(self) -> list[str]:
        return [re.sub(r"[\s-]+", "_", heading.lower()) for heading in self.headings]


def is_numeric(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def number_in(line: Line, column: int, heading: str) -> float | None:
    """None for an empty cell."""
    cell = line.cells[column]
    if _NO_VALUE.fullmatch(cell):
        return None
    found = _NUMBER.fullmatch(cell)
    if not found or not math.isfinite(value := float(found[1].replace(",", "."))):
        raise InputError(
            f"line {line.number}, {heading}: {shown(cell)} is not a number; write one such as 1.5e-3, "
            "or start the line with # if it is not data"
        )
    return value / 100 if found[2] == "%" else value


def count_in(line: Line, column: int, heading: str) -> int | None:
    """A count has no fraction, so a mark before three digits groups thousands."""
    if _GROUPED.fullmatch(cell := line.cells[column]) and not re.fullmatch(r"\d+\.000", cell):
        return int(re.sub(r"\D", "", cell))
    value = number_in(line, column, heading)
    if value is not None and (value < 0 or value % 1):
        raise InputError(f"line {line.number}, {heading}: {shown(cell)} is not a count; write a whole number")
    return None if value is None else int(value)


def sheet_of(text: str) -> Sheet:
    text = _CODE_FENCE.sub("", unicodedata.normalize("NFC", text).translate(_TYPOGRAPHY | _FULL_WIDTH))
    declared = re.match(r'\s*"?sep=(.)', text, re.I)
    splits = (_split(text, mark) for mark in (declared[1] if declared else _SEPARATORS))
    lines, comments = max(splits, key=lambda split: sum(map(_is_data, split[0])))
    first = next((k for k, line in enumerate(lines) if _is_data(line)), None)
    if first is None:
        raise InputError("it holds no row with an SNR and an error rate; check that it is the file you meant")
    # A row whose only rate is empty is data too.
    while first and any(map(is_numeric, lines[first - 1].cells[:1])):
        first -= 1
    data, width = lines[first:], max(len(line.cells) for line in lines[first:] if _is_data(line))
    # NumPy writes the headings as a comment. Titles stand above them, and units may stand below.
    above = [line for line in sorted(lines[:first] + comments) if line.number < data[0].number]
    fitting = [line for line in above if sum(map(bool, line.cells)) >= 2 and not _is_units(line)]
    named = [line for line in fitting if any(re.match(r"snr|e_?[bs]", cell, re.I) for cell in line.cells)]
    candidates = named or [line for line in fitting if line not in comments]
    headings = candidates[-1].cells if candidates else []
    for line in lines[:first]:
        if candidates and line.number > candidates[-1].number and not _is_units(line):
            data.insert(0, line)
    data = sorted(line for line in data if line.cells != headings)
    width = len(headings) or width
    for line in data:
        if len(line.cells) > width:
            raise InputError(
                f"line {line.number} has {len(line.cells)} values under {width} headings; name "
                'every column, and with decimal commas separate the columns by ";"'
            )
    if _SUMMARY.fullmatch(data[-1].cells[0]) and len({line.cells[0] for line in data[-2:]}) > 1:
        raise InputError(f"line {data[-1].number} sums up the others; remove it, or start it with #")
    padded = [Line(number, cells + [""] * (width - len(cells))) for number, cells in data]
    return Sheet(headings, padded)


def _is_data(line: Line) -> bool:
    numbers = sum(map(is_numeric, line.cells))
    # A title such as "4 x 4 MIMO at 12 dB" holds numbers too, but more words.
    return numbers >= 2 and (
        numbers >= sum(map(bool, line.cells)) / 2
        or any("." in cell and is_numeric(cell) for cell in line.cells)
    )


def _is_units(line: Line) -> bool:
    return all(re.fullmatch(r"db|[-=:]*|[(\[]\D*[)\]]", cell, re.I) for cell in line.cells)


def _split(text: str, separator: str) -> tuple[list[Line], list[Line]]:
    """The lines that hold anything, and the comments, each in cells."""
    if separator == " ":
        # A unit belongs to the heading before it.
        text = re.sub(r"[ \t]+(?=[(\[]|dB\b|%(?!\S))", "", re.sub(r"(?m)^[ \t]+", "", text)).replace(
            "\t", " "
        )
    marks = [_COMMENT.match(line) for line in text.split("\n")]
    bare = (
        line[mark.end() :].replace('"', "") if mark else line
        for line, mark in zip(text.split("\n"), marks, strict=True)
    )
    reader = csv.reader(io.StringIO("\n".join(bare)), delimiter=separator, skipinitialspace=True)
    lines: list[Line] = []
    comments: list[Line] = []
    try:
        for row in reader:
            cells = [" ".join(cell.split()) for cell in row]
            # Spreadsheets mark text with an apostrophe.
            cells = [cell[1:].removesuffix("'") if cell.startswith("'") else cell for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                (comments if marks[reader.line_num - 1] else lines).append(Line(reader.line_num, cells))
    except csv.Error:
        return [], []
    return lines, comments
