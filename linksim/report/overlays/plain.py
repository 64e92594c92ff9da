"""A table of SNRs and error rates: a column for each curve, or columns that tell the curves apart."""

import math
import re
import warnings
from itertools import accumulate, pairwise
from pathlib import Path

from detectors.base.errors import DetectorWarning, InputError
from detectors.base.options import shown
from linksim.files.table import Line
from linksim.metrics import Row
from linksim.report.overlays.headings import Columns, RateColumn, columns_of
from linksim.report.overlays.rates import checked_rate, judged, outside_record
from linksim.report.overlays.sheet import Sheet, count_in, has_value, is_numeric, number_in
from linksim.report.records import Record, grouped

_RISE = 1.25
_STANDARD_ERRORS = 1.96  # to the end of a 95% interval


def records_in(sheet: Sheet, path: Path) -> list[Record]:
    headings = sheet.headings or _assumed_headings(sheet, path)
    by_column = list(zip(*(line.fields for line in sheet.lines), strict=True))
    columns = columns_of(headings, [any(map(is_numeric, fields)) or not any(fields) for fields in by_column])
    levels = [_level(line, columns.noise, headings) for line in sheet.lines]
    places = [next(iter(level.values())) for level in levels]
    labels = _labels(by_column, headings, columns, places)
    points: dict[str, dict[float, dict[str, Row]]] = {}
    zeros = []
    for line, level, place, label in zip(sheet.lines, levels, places, labels, strict=True):
        tallies = {name: count_in(line, k, headings[k]) for name, k in columns.counts.items()}
        errors = tallies.get("wrong frames", tallies.get("wrong bits"))
        for column in columns.rates:
            if not (given := _rate_in(line, column, headings)):
                continue
            if not (found := judged(given, column.rate, errors, tallies.get("frames"))):
                zeros.append(line.number)
                continue
            point = points.setdefault(f"{label} {column.curve}".strip(), {}).setdefault(place, {})
            if point.setdefault(column.rate.name, level | found) != level | found:
                raise InputError(
                    f"line {line.number} gives a second rate at {place:g} dB; keep one, "
                    "or tell the curves apart in a column named detector"
                )
    if not points:
        raise InputError("it holds no error rate above 0; check that it is the file you meant")
    for warning in columns.warnings:
        _warn(path, warning)
    for column in columns.rates:
        if not any(map(has_value, by_column[column.position])):
            _warn(path, f"the column {shown(headings[column.position])} is empty, so it has no curve")
    if any(_zigzags(curve) for curve in points.values()):
        _warn(
            path,
            "its SNRs start again and its rates zigzag; if it holds several curves, name them in a column",
        )
    if zeros:
        lines = ", ".join(map(str, dict.fromkeys(zeros)))
        _warn(path, f"the rate 0 on line {lines} is not drawn; add a column named frames to draw its bound")
    return [
        outside_record(f"{path.stem}: {name}" if name else path.stem, path.stem, _merged(curve[place]))
        for name, curve in points.items()
        for place in sorted(curve)
    ]


def _zigzags(curve: dict[float, dict[str, Row]]) -> bool:
    """Whether points out of order make the rate rise with the SNR."""
    rates = [row[name] for _, point in sorted(curve.items()) for name, row in list(point.items())[:1]]
    rises = (later > _RISE * rate > 0 for rate, later in pairwise(rates))
    return list(curve) not in (sorted(curve), sorted(curve, reverse=True)) and any(rises)


def _merged(by_rate: dict[str, Row]) -> Row:
    return {column: value for row in by_rate.values() for column, value in row.items()}


def _labels(
    by_column: list[tuple[str, ...]], headings: list[str], columns: Columns, places: list[float]
) -> list[str]:
    """Each line's curve. A column of unknown meaning counts if its values share a stretch of SNRs."""
    labels: list[tuple[str, ...]] = [()] * len(places)
    for k in (
        *columns.names,
        *columns.settings,
        *sorted(columns.unknown, key=lambda k: len(set(by_column[k]))),
    ):
        values = _one_spelling(by_column[k] if k in columns.unknown else _filled_down(by_column[k]))
        words = [
            f"{headings[k]}={value}" if is_numeric(value) and k not in columns.names else value
            for value in values
        ]
        finer = [(*label, word) for label, word in zip(labels, words, strict=True)]
        curves = grouped(range(len(places)), finer.__getitem__)
        if len(curves) == len(set(labels)) and k not in columns.names[:1]:
            continue
        if k in columns.unknown:
            spans = sorted(
                (key[:-1], min(places[j] for j in some), max(places[j] for j in some))
                for key, some in curves.items()
            )
            overlap = any(one[0] == other[0] and other[1] <= one[2] for one, other in pairwise(spans))
            has_groups = 2 * len(curves) <= len(places) + 1
            # A remark beside a few points is no curve.
            if not (overlap and all(values) and (has_groups or len(set(places)) == 1)):
                columns.warnings += _unused(headings[k], values, has_groups=has_groups)
                continue
        labels = finer
    return [" ".join(filter(None, label)) for label in labels]


def _one_spelling(values: tuple[str, ...]) -> tuple[str, ...]:
    """16-QAM, 16qam and "16QAM." are one value, and so are 4 and 4.0."""
    first: dict[str, str] = {}
    keys = (re.sub(r"(?<=\w)[ _-](?=[a-z])|\.0*$", "", value.casefold()) for value in values)
    return tuple(first.setdefault(key, value) for key, value in zip(keys, values, strict=True))


def _filled_down(values: tuple[str, ...]) -> tuple[str, ...]:
    """A spreadsheet's merged cells leave a name only on the first line of its curve."""
    names = list(filter(None, values))
    if not values[0] or len(set(names)) < len(names):
        return values
    return tuple(accumulate(values, lambda above, value: value or above))


def _unused(heading: str, values: tuple[str, ...], *, has_groups: bool) -> list[str]:
    if has_groups and any(map(has_value, values)):
        return [
            f"lines that differ in {shown(heading)} were joined into one curve; if they are several, "
            "head that column detector"
        ]
    if all(re.fullmatch(r"0[.,]\d+|[\d.,]+e-\d+", value, re.I) for value in filter(has_value, values)):
        return [f"the column {shown(heading)} is not drawn; if it is an error rate, put BER in its heading"]
    return []


def _warn(path: Path, message: str) -> None:
    warnings.warn(f"{path}: {message}", DetectorWarning, stacklevel=3)


def _assumed_headings(sheet: Sheet, path: Path) -> list[str]:
    if len(sheet.lines[0].fields) != 2 or not all(map(is_numeric, sheet.lines[0].fields)):
        raise InputError("its columns have no headings; add a first line such as snr_db,ber")
    _warn(
        path,
        "it has no headings, and was read as SNR in dB and BER; add the first line snr_db,ber or ebno_db,ber",
    )
    return ["snr_db", "ber"]


def _level(line: Line, noise: dict[str, int], headings: list[str]) -> Row:
    level = {unit: number_in(line, k, headings[k]) for unit, k in noise.items()}
    linear = level.pop("snr_linear", 1.0)
    if None in (*level.values(), linear) or (linear or 0) <= 0:
        raise InputError(
            f"line {line.number} has no SNR; fill it in, or start the line with # if it is not data"
        )
    if "snr_linear" in noise and linear:
        level.setdefault("snr_db", 10 * math.log10(linear))
    if (decibels := level.get("snr_db")) is not None and abs(decibels) < 3000:
        level["snr_linear"] = 10 ** (decibels / 10)
    return level


def _rate_in(line: Line, column: RateColumn, headings: list[str]) -> Row:
    """The rate, and the ends of its interval where the line has them."""

    def read(position: int) -> float | None:
        heading, value = headings[position], number_in(line, position, headings[position])
        # The % of "95% interval" is no unit, and bars share the unit of their rate.
        in_percent = any(re.search(r"(?<!\d)(?<!\d )%", one) for one in (heading, headings[column.position]))
        return value / 100 if value and in_percent and "%" not in line.fields[position] else value

    name, heading = column.rate.name, headings[column.position]
    if (value := checked_rate(read(column.position), line.number, heading)) is None:
        return {}
    bars = {bar: read(position) for bar, position in column.bars.items()}
    low, high = bars.get("low"), bars.get("high")
    reach = bars.get("half width") or _STANDARD_ERRORS * (bars.get("standard error") or 0)
    if reach and low is None and high is None:
        low, high = value - reach, value + reach
    if (low is not None and low > value) or (high is not None and high < value):
        ends = " and ".join(shown(headings[position]) for position in column.bars.values())
        raise InputError(
            f"line {line.number}: the interval from {ends} does not hold the rate {value:g}; give the "
            "interval's ends, not their distances from the rate, or rename these columns"
        )
    return {name: value, f"{name}_low": low and max(0.0, low), f"{name}_high": high and min(1.0, high)}
