"""The report's tables as text that is ready to show, and how numbers are written in them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from linksim.report.records import grouped, is_number, printable

MAX_ROWS = 2000
NOTHING = "–"


@dataclass(frozen=True, slots=True)
class TableValue:
    text: str
    detail: str = ""
    """Shown smaller, beneath."""
    is_weak: bool = False
    """It is no measurement, and is set apart from those."""
    remark: str = ""
    """Shown last, and stressed."""


@dataclass(frozen=True, slots=True)
class Table:
    """The first value of a row names its curve. Rows come in groups, one for each link."""

    caption: str
    headings: list[str]
    groups: dict[str, list[list[TableValue]]]
    left_out: int


Line = tuple[str, str, list[TableValue]]
"""A row's link, its curve's label, and its other values."""


def tables_of(caption: str, headings: list[str], lines: Sequence[Line]) -> list[Table]:
    """One table, or none if there are no rows."""
    by_link = grouped(lines[:MAX_ROWS], lambda line: line[0])
    groups = {
        link: [[TableValue(label), *values] for _, label, values in group] for link, group in by_link.items()
    }
    return [Table(caption, ["Detector", *headings], groups, max(0, len(lines) - MAX_ROWS))] if lines else []


def plain(value: Any) -> str:
    if value is None:
        return NOTHING
    if not is_number(value):
        return printable(str(value))
    return signed(f"{value:,.0f}" if isinstance(value, int) or 1e5 <= abs(value) < 1e12 else f"{value:z.5g}")


def scientific(value: float, figures: int = 3, *, trim: bool = False) -> str:
    if value in (0, 1):
        return f"{value:.0f}"
    digits, exponent = f"{value:.{figures - 1}e}".split("e")
    return signed(f"{digits.rstrip('0').rstrip('.') if trim else digits}e{int(exponent)}")


def duration(seconds: float) -> str:
    rounded = float(f"{seconds:.3g}")
    unit, size = next(
        (pair for pair in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)) if rounded >= pair[1]), ("ns", 1e-9)
    )
    return f"{rounded / size:g} {unit}"


def signed(number: str) -> str:
    return number.replace("-", "−")
