"""The output of AFF3CT's simulator, and its reference files, which put a title above that output.

Parameters are comments such as "** Code rate = 0.5". The table's columns are divided by | and ||, and its
headings are a comment too. Its link has one antenna at each end, so its Es/N0 is our SNR.
"""

import math
import re
from pathlib import Path

from detectors.base.errors import InputError
from linksim.files.table import Line
from linksim.metrics import BER, BLER, CODED_BER, Row
from linksim.report.overlays.rates import checked_rate, judged, outside_record
from linksim.report.overlays.sheet import count_in, number_in
from linksim.report.records import Record

_HEADINGS = re.compile(r"^[ \t]*#(.*\|\s*FRA\s*\|.*\|\s*BER\s*\|.*)$", re.M)


def is_trace(text: str) -> bool:
    return bool(_HEADINGS.search(text))


def records_in(text: str, path: Path) -> list[Record]:
    title = re.search(r"^title\s*=\s*(\S.*?)\s*$", text, re.M)
    label = f"AFF3CT: {title[1] if title else path.stem}"
    rows: dict[float, Row] = {}
    headings: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        if found := _HEADINGS.match(line):
            headings = _fields(found[1])
        elif headings and "|" in line and not line.lstrip().startswith("#"):
            if len(fields := _fields(line)) != len(headings):
                raise InputError(
                    f"line {number} has {len(fields)} of {len(headings)} columns; mend or remove it"
                )
            row = _row(Line(number, fields), headings, text)
            # A point's line is printed again as its simulation goes on. The last one counts.
            rows[row["ebno_db" if "ebno_db" in row else "snr_db"]] = row
    if not rows:
        raise InputError("its table has no rows; check that the simulation ran")
    return [outside_record(label, label, rows[level]) for level in sorted(rows)]


def _fields(line: str) -> list[str]:
    return [field.strip() for field in re.split(r"\|+", line)]


def _parameter(text: str, name: str) -> str:
    found = re.search(rf"^[ \t]*#\s*\*\* {name}[^=\n]*= *(\S+)", text, re.M)
    return found[1] if found else ""


def _row(line: Line, headings: list[str], text: str) -> Row:
    def number(heading: str) -> float | None:
        return number_in(line, headings.index(heading), heading) if heading in headings else None

    def count(heading: str) -> int | None:
        return count_in(line, headings.index(heading), heading) if heading in headings else None

    snr, ebno = number("Es/N0"), number("Eb/N0")
    if snr is None and ebno is None:
        raise InputError(
            f"its curve is against {headings[0]}, not Eb/N0 or Es/N0, so it has no place on our axes"
        )
    if (shift := _snr_over_ebno_db(text)) is not None:
        snr = ebno + shift if snr is None and ebno is not None else snr
        ebno = snr - shift if ebno is None and snr is not None else ebno
    # With several users on one antenna, Es/N0 is not the SNR.
    if _parameter(text, "Add users") == "on" and ebno is not None:
        snr = None
    row: Row = {} if snr is None else {"snr_db": snr, "snr_linear": 10 ** (snr / 10)}
    row |= {} if ebno is None else {"ebno_db": ebno}
    # AFF3CT's frame is a block of many symbols. Without a code nothing of ours matches its FER.
    is_uncoded = _parameter(text, "Code type") == "UNCODED"
    for heading, rate in ({"BER": BER} if is_uncoded else {"BER": CODED_BER, "FER": BLER}).items():
        if (value := checked_rate(number(heading), line.number, heading)) is not None:
            row |= judged({rate.name: value}, rate, count("FE"), count("FRA"))
    return row


def _snr_over_ebno_db(text: str) -> float | None:
    try:
        rate = float(_parameter(text, "Bit rate") or _parameter(text, "Code rate"))
        return 10 * math.log10(rate * float(_parameter(text, "Bits per symbol")))
    except ValueError:
        return None
