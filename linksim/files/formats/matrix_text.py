"""Matrices in CSV, TSV and plain text, as spreadsheets, MATLAB, NumPy and people write them."""

import re

import numpy as np

from detectors.base.arrays import Array
from detectors.base.errors import InputError
from detectors.base.options import shown
from linksim.files.formats.matrix_labels import without_labels
from linksim.files.table import NUMBER, Line, Table, read_table, spelled_plainly
from linksim.files.table_columns import are_parts, read_columns
from linksim.files.variable import Held, Variable

_HEADING_LINES = 4

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def table_variable(file: str, text: str) -> Variable:
    """The table of numbers in a text, [rows, columns]."""
    try:
        table = read_table(text)
        if not table.lines:
            raise InputError("it holds no numbers; check that it is the file you meant")
        _check_one_column_or_two(table)
        rows, headings, warnings = without_labels(table.lines)
        _check_rectangular(rows, table.separator)
        _check_decimal_mark(rows, table.separator)
        matrix: Array = np.array([_values(row) for row in rows], np.complex128)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    headings = _best_headings(table, rows[0].number, matrix.shape[1], headings)
    if not any(field.rstrip(")")[-1] in "ijIJ" for row in rows for field in row.fields):
        matrix = matrix.real.copy()
    matrix, further = read_columns(matrix, headings)
    warnings += [warning for warning in further if not (warnings and warning.startswith("the first column"))]
    return Held(file, "", matrix, warnings=tuple(f"{file}: {warning}" for warning in warnings))


def _best_headings(table: Table, first_line: int, width: int, nearest: list[str]) -> list[str]:
    """Headings may follow # as numpy.savetxt writes them, or stand above a row of units."""
    above = sorted(line for line in table.lines + table.comments if line.number < first_line)
    above = above[::-1][:_HEADING_LINES]
    if not nearest and above and above[0] in table.comments and len(above[0].fields) == width:
        nearest = above[0].fields
    others = [line.fields[-width:] for line in above if width <= len(line.fields) <= width + 1]
    return next((words for words in (nearest, *others) if are_parts(words)), nearest)


def _check_one_column_or_two(table: Table) -> None:
    """One column with decimal commas looks like two columns of whole numbers."""
    if table.separator != "," or table.is_declared:
        return
    pairs = [(line.number, ",".join(line.fields)) for line in table.lines if line.width > 1]
    if all(re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", pair) for _, pair in pairs):
        for number, pair in pairs:
            if len(pairs) < len(table.lines) or re.search(r",(0\d|\d{3})|^-0,", pair):
                raise InputError(
                    f"line {number}: {shown(pair)} could be one number or two; add the first line "
                    '"sep=;" if the comma is a decimal mark, or "sep=," if it separates columns'
                )


def _check_rectangular(rows: list[Line], separator: str) -> None:
    for row in rows:
        if len(row.fields) != len(rows[0].fields):
            hint = '; with decimal commas, separate the columns by ";"' if separator == "," else ""
            raise InputError(
                f"line {rows[0].number} has {len(rows[0].fields)} values but line {row.number} has "
                f"{len(row.fields)}; give every row the same number, and start other lines with #{hint}"
            )


def _check_decimal_mark(rows: list[Line], separator: str) -> None:
    commas, points = ([(row.number, c) for row in rows for c in row.fields if mark in c] for mark in ",.")
    if commas and points:
        (line, field), (other_line, other) = commas[0], points[0]
        raise InputError(
            f"line {line}: {shown(field)} has a comma, and {shown(other)} on line {other_line} has a point; "
            "use one decimal mark and no thousands separators"
        )
    # Where columns are separated by semicolons, a point often groups thousands.
    suspects = commas or (points if separator == ";" else [])
    if suspects and all(_GROUPED.fullmatch(field) for _, field in suspects):
        line, field = suspects[0]
        raise InputError(
            f"line {line}: {shown(field)} is ambiguous; write {re.sub('[.,]', '', field)} if the mark groups "
            f"thousands (in every cell), or {field}0 if it is a decimal mark"
        )


def _values(row: Line) -> Array:
    values = np.empty(len(row.fields), np.complex128)
    for column, field in enumerate(row.fields):
        text = spelled_plainly(field)
        if not NUMBER.fullmatch(text):
            found = f"{shown(field)} is not a finite number" if field else "the cell is empty"
            raise InputError(
                f"line {row.number}, column {column + 1}: {found}; write a number such as -1.5e-3 or 1+2i, "
                "or start the line with # if it is not data"
            )
        values[column] = complex(text.replace("i", "j"))
    return values
