"""What a table's headings say about its columns: real and imaginary parts, and columns that are no data."""

import re
from collections import Counter

import numpy as np

from detectors.base.arrays import Array
from detectors.base.options import shown
from linksim.files.complex_parts import paired_names

_PART_HEADING = re.compile(r"(?<![a-z])(im|imag|imaginary|phase|angle|ang|arg|deg|rad)(?![a-z])", re.I)
_LABEL_HEADING = re.compile(
    r"(time|timestamp|freq|frequency|subcarrier|snapshot|packet|frame|index|idx|id|snr|rssi|delay|unnamed: )"
    r"([\W\d_].*)?",
    re.I,
)
_LONG_RAMP = 8


def read_columns(matrix: Array, headings: list[str]) -> tuple[Array, list[str]]:
    """The table with real and imaginary columns joined, and the warnings. `headings` may be empty."""
    if np.iscomplexobj(matrix):
        return matrix, _label_warnings(matrix, headings)
    pairs = sorted(paired_names(_numbered_repeats(headings)), key=lambda pair: pair.real)
    paired = {column for pair in pairs for column in (pair.real, pair.imaginary)}
    others = [heading for column, heading in enumerate(headings) if column not in paired]
    # Columns lettered from A to R hold an I, a Q and an R too.
    if not pairs or (len(others) > len(paired) and all(pair.is_one_letter for pair in pairs)):
        is_lettered = all(len(heading) == 1 for heading in headings)
        part = headings[pairs[0].imaginary] if pairs and not is_lettered else _part_heading(headings)
        warning = (
            f"every column was read as real numbers, though one is headed {shown(part)}. For complex "
            "numbers, head real and imaginary parts like h1_re,h1_im and remove the others; else rename it"
        )
        return matrix, [warning] * bool(part) + _label_warnings(matrix, headings)
    warning = (
        "real and imaginary columns were joined, and those without a partner were left out "
        f"({', '.join(map(shown, others[:6]))}); remove them, or add their partners"
    )
    joined = np.stack([matrix[:, pair.real] + 1j * matrix[:, pair.imaginary] for pair in pairs], axis=1)
    return joined, [warning] * bool(others)


def are_parts(headings: list[str]) -> bool:
    """Whether all headings, or all but one, pair up as real and imaginary parts."""
    return 2 * len(list(paired_names(_numbered_repeats(headings)))) >= max(2, len(headings) - 1)


def _numbered_repeats(headings: list[str]) -> list[str]:
    """re,im,re,im as re,im,re.1,im.1."""
    seen: Counter[str] = Counter()
    numbered = []
    for heading in headings:
        numbered.append(f"{heading}.{seen[heading]}" if seen[heading] else heading)
        seen[heading] += 1
    return numbered


def _part_heading(headings: list[str]) -> str:
    """One that names a part of a complex number, or the second of two kinds that alternate."""
    kinds = [re.sub(r"\d+", "", heading) for heading in headings[len(headings) % 2 :]]
    alternate = len(kinds) > 2 and kinds[0] != kinds[1] and kinds == kinds[:2] * (len(kinds) // 2)
    return next(filter(_PART_HEADING.search, headings), headings[-1] if alternate else "")


def _label_warnings(matrix: Array, headings: list[str]) -> list[str]:
    """A column of times or frequencies would be a further antenna."""
    labels = [heading for heading in headings if _LABEL_HEADING.fullmatch(heading)]
    if 0 < len(labels) < len(headings):
        return [f"the column {shown(labels[0])} was read as data; remove it, or rename it if it is data"]
    if headings or len(matrix) < _LONG_RAMP or matrix.shape[1] < 2:
        return []
    with np.errstate(all="ignore"):
        steps = np.diff(matrix[:, 0])
        is_ramp = steps[0].real > 0 and (np.abs(steps - steps[0]) < 0.01 * steps[0].real).all()
    warning = (
        "the first column rises in equal steps, as times or frequencies do, and was read as data; "
        "remove it, or give the columns headings if it is data"
    )
    return [warning] * bool(is_ramp)
