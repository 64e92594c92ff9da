"""A table of text as lines of fields, as spreadsheets, MATLAB, NumPy and people write it.

Matrices and overlaid curves are both read through here. Each decides for itself which lines are headings.
"""

import csv
import re
import unicodedata
from typing import NamedTuple

from detectors.base.errors import InputError

MAX_LINES = 1_000_000
MAX_FIELDS = 5_000_000

_UNSIGNED = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
REAL = rf"[+-]?{_UNSIGNED}"
NUMBER = re.compile(rf"{REAL}(?:[ij]|[+-]{_UNSIGNED}[ij])?", re.ASCII)
_COMMENT = re.compile(r"\s*\"?(#(?!N/A|[A-Z/0]+[!?])|%|//|```\w*)\s*")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u201c\u201d", '--   ""', "\u200b\ufeff")
# Spaces that separate no columns: those before a unit, and those inside a complex number.
_BEFORE_UNIT = re.compile(r" (?=\((?![^)]*[\d.][ij]\))|\[|dB\b|%(?!\S))")
_INSIDE_COMPLEX = re.compile(r"(?<=[\d.]) ?([+-]) (?=[\d.,eE+-]+[ij])")


class Line(NamedTuple):
    number: int
    fields: list[str]
    """Without the empty ones at the end."""
    width: int = 0
    """How many there were with those."""


class Table(NamedTuple):
    lines: list[Line]
    """Those that hold anything."""
    comments: list[Line]
    """Split like the others, since NumPy writes its headings as one."""
    separator: str
    is_declared: bool
    """Whether a first line such as "sep=;" named the separator."""


def read_table(text: str) -> Table:
    too_large = InputError(
        f"a text table may have {MAX_LINES:,} lines and {MAX_FIELDS:,} cells; save a matrix as .npy or .mat"
    )
    if text.count("\n") > MAX_LINES:
        raise too_large
    texts = unicodedata.normalize("NFC", text).translate(_TYPOGRAPHY | _FULL_WIDTH).split("\n")
    marks = [_COMMENT.match(line) for line in texts]
    filled = [k for k, line in enumerate(texts) if line.strip(' \t,;|"') and not marks[k]]
    declared = re.fullmatch(r'\s*"?sep=(.)"?[\s,;]*', texts[filled[0]], re.I) if filled else None
    if declared:
        separator, texts[filled[0]] = declared[1], ""
    else:
        separator = _separator([texts[k] for k in filled[-2:]] or [""])
    if separator == " ":
        texts = [_BEFORE_UNIT.sub("", _INSIDE_COMPLEX.sub(r"\1", " ".join(line.split()))) for line in texts]
        marks = [_COMMENT.match(line) for line in texts]
    if sum(texts[k].count(separator) + 1 for k in filled) > MAX_FIELDS:
        raise too_large
    bare = [
        line[mark.end() :].replace('"', "") if mark else line if line.strip(' \t,;|"') else ""
        for line, mark in zip(texts, marks, strict=True)
    ]
    table = Table([], [], separator, bool(declared))
    for line in _split(bare, separator):
        (table.comments if marks[line.number - 1] else table.lines).append(line)
    return table


def spelled_plainly(field: str) -> str:
    """A field in the spelling of `NUMBER`."""
    text = field.lower().replace(",", ".")
    if text.startswith("(") and text.endswith(")") and text[-2] in "ij":
        text = text[1:-1]
    if " " in text:
        text = re.sub(r" (?=[+-])|(?<=[+-]) ", "", text)
    return text.replace("+-", "-")


def _separator(last_lines: list[str]) -> str:
    """A title may hold any punctuation, so the last lines decide. So may a label, so numbers count first."""
    last = re.sub(r'"[^"]*"', "0", last_lines[-1]).strip()
    # Blanks beside a comma only align the columns.
    marks = [mark for mark in (";|," if re.search(r",\s|\s,", last) else ";|\t, ") if mark in last]
    for mark in marks:
        if mark == " " and marks[0] != ",":
            break
        numbers = (NUMBER.fullmatch(spelled_plainly(field.strip())) for field in last.split(mark, 100))
        if sum(map(bool, numbers)) >= 2:
            return mark
    return marks[0] if marks else "," if any("," in line for line in last_lines) else " "


def _split(texts: list[str], separator: str) -> list[Line]:
    lines, number = [], 0
    try:
        reader = csv.reader((f"{line}\n" for line in texts), delimiter=separator, skipinitialspace=True)
        for written in reader:
            number = reader.line_num
            # Spreadsheets mark text with an apostrophe.
            fields = [" ".join(field.split()) for field in written]
            fields = [field[1:].removesuffix("'") if field[:1] == "'" else field for field in fields]
            while fields and not fields[-1]:
                fields.pop()
            if fields:
                lines.append(Line(number, fields, len(written)))
    except (csv.Error, TypeError, ValueError) as error:
        raise InputError(f"line {number + 1} is not a row of a table ({error})") from None
    return lines
