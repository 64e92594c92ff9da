"""A table of SNRs and error rates: a column for each curve, or a column that names the curves."""

import math
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

from detectors.base.errors import DetectorWarning, InputError
from detectors.base.options import shown
from linksim.files.table import Line
from linksim.metrics import BER, Row, error_rates, metric_for
from linksim.report.overlays.rates import checked_rate, judged, outside_record
from linksim.report.overlays.sheet import Sheet, count_in, is_numeric, number_in
from linksim.report.records import Record

# Headings, without case, spaces and punctuation.
_NOISE = {"snr_db": "snr(in)?(db)?", "snr_linear": "snrlin(ear)?", "ebno_db": "ebn[0o](in)?(db)?"}
_LABEL = "detector|label|curve|name|method|algorithm|receiver|scheme"
_COUNTS = {"frames": "frames|blocks", "wrong frames": "(frame|block)errors", "wrong bits": "(bit)?errors"}
_ROW_NUMBER = "|index|id|no|row|unnamed0"
# The longest first, since "coded BER" holds "BER".
_RATES = {
    rate: re.sub("[_ ]", ".?", f"{rate.name}|{rate.label}").replace("rate", "rat(?:e|io)")
    for rate in sorted(error_rates(), key=lambda rate: -len(rate.name))
}


@dataclass(frozen=True, slots=True)
class _RateColumn:
    position: int
    column: str
    """Its name in results.csv, such as "ber" or "ber_low"."""
    curve: str


def records_in(sheet: Sheet, path: Path) -> list[Record]:
    headings = sheet.headings or _assumed_headings(sheet, path)
    bare = [re.sub(r"[\W_]", "", heading.lower().replace("₀", "0")) for heading in headings]

    def find(pattern: str) -> int | None:
        return next((k for k, name in enumerate(bare) if re.fullmatch(pattern, name)), None)

    noise = {unit: k for unit, pattern in _NOISE.items() if (k := find(pattern)) is not None}
    _check_noise(noise, headings, bare)
    counts = {name: k for name, pattern in _COUNTS.items() if (k := find(pattern)) is not None}
    label = find(_LABEL)
    rates = _rate_columns(headings)
    if not rates:
        known = {*noise.values(), *counts.values(), label}
        rest = (k for k in range(len(bare)) if k not in known and not re.fullmatch(_ROW_NUMBER, bare[k]))
        rates = [_RateColumn(k, BER.name, headings[k]) for k in rest]
        names = ", ".join(column.curve for column in rates)
        _warn(
            path, f"no heading names an error rate, so {names} were read as BERs; put BER in their headings"
        )
    if len({(column.column, column.curve) for column in rates}) < len(rates):
        raise InputError("two columns of rates have the same heading; name each curve, as in BER mmse")

    points: dict[str, dict[float, Row]] = {}
    zeros = []
    for line in sheet.lines:
        level = _level(line, noise, headings)
        tallies = {name: count_in(line, k, headings[k]) for name, k in counts.items()}
        errors = tallies.get("wrong frames", tallies.get("wrong bits"))
        for curve, fields in _rates_in(line, rates, headings).items():
            row: Row = {}
            for rate in (rate for rate in _RATES if rate.name in fields):
                row |= (found := judged(fields, rate, errors, tallies.get("frames")))
                zeros += [] if found else [line.number]
            name = " ".join(filter(None, ["" if label is None else line.fields[label], curve]))
            place = next(iter(level.values()))
            if row and points.setdefault(name, {}).setdefault(place, level | row) != level | row:
                raise InputError(
                    f"line {line.number} gives a second rate at {place:g} dB; keep one, "
                    "or tell the curves apart in a column named detector"
                )
    if not points:
        raise InputError("it holds no error rate above 0; check that it is the file you meant")
    for column in rates:
        if metric_for(column.column) and not any(line.fields[column.position] for line in sheet.lines):
            _warn(path, f"the column {shown(headings[column.position])} is empty, so it has no curve")
    if zeros:
        lines = ", ".join(map(str, dict.fromkeys(zeros)))
        _warn(path, f"the rate 0 on line {lines} is not drawn; add a column named frames to draw its bound")
    return [
        outside_record(f"{path.stem}: {name}" if name else path.stem, path.stem, curve[place])
        for name, curve in points.items()
        for place in sorted(curve)
    ]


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


def _check_noise(noise: dict[str, int], headings: list[str], bare: list[str]) -> None:
    if not noise:
        symbol_energy = any(re.match("esn[0o]", name) for name in bare)
        why = " (Es/N0 equals the SNR only with one stream)" if symbol_energy else ""
        raise InputError(
            f"none of its columns, {', '.join(map(shown, headings[:8]))}, is the SNR{why}; "
            "head one snr_db, snr_linear or ebno_db"
        )
    if any(bare.count(bare[k]) > 1 for k in noise.values()):
        raise InputError("it has several columns of SNRs; keep one, or give each curve a file of its own")


def _rate_columns(headings: list[str]) -> list[_RateColumn]:
    columns = []
    for position, heading in enumerate(headings):
        for rate, pattern in _RATES.items():
            if found := re.search(rf"(?<![a-z])(?:{pattern})(?:[ _-](low|high))?(?![a-z])", heading, re.I):
                rest = re.sub(r"[(\[]?%[)\]]?", "", f"{heading[: found.start()]} {heading[found.end() :]}")
                curve = re.sub(r"^[(\[](.*)[)\]]$", r"\1", " ".join(rest.split()).strip(" _-:"))
                columns.append(
                    _RateColumn(position, f"{rate.name}_{found[1].lower()}" if found[1] else rate.name, curve)
                )
                break
    return columns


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


def _rates_in(line: Line, rates: list[_RateColumn], headings: list[str]) -> dict[str, Row]:
    by_curve: dict[str, Row] = {}
    for column in rates:
        heading = headings[column.position]
        if (value := number_in(line, column.position, heading)) is not None:
            in_percent = "%" in heading and "%" not in line.fields[column.position]
            rate = checked_rate(value / 100 if in_percent else value, line.number, heading)
            by_curve.setdefault(column.curve, {})[column.column] = rate
    return by_curve
