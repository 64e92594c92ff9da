"""Fitting a user's text into a figure: fonts that have its letters, and lines that are short enough."""

import unicodedata
from contextlib import suppress
from functools import lru_cache

from matplotlib import font_manager
from matplotlib.font_manager import FontProperties
from matplotlib.ft2font import FT2Font
from matplotlib.textpath import text_to_path

# Matplotlib ships it, so figures are the same everywhere.
FONT = "DejaVu Sans"


def fonts_for(text: str) -> list[str]:
    """Our font, then installed ones that hold the letters it lacks."""
    missing = frozenset(code for code in map(ord, text) if not _has_letter(code))
    return [FONT, *_fonts_holding(missing)] if missing else [FONT]


def _has_letter(code: int) -> bool:
    return code < 128 or bool(font_manager.get_font(font_manager.findfont(FONT)).get_char_index(code))


@lru_cache(maxsize=16)
def _fonts_holding(codes: frozenset[int]) -> tuple[str, ...]:
    names, missing = [], set(codes)
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: (font.name, font.fname)):
        # Last Resort claims every letter, and draws a box for each.
        if missing and font.style == "normal" and not font.name.startswith("Last Resort"):
            with suppress(OSError, RuntimeError):
                face = FT2Font(font.fname)
                if held := {code for code in missing if face.get_char_index(code)}:
                    names.append(font.name)
                    missing -= held
    return tuple(names)


def width(text: str, size: float) -> float:
    """Of the longest line, in inches, at a size in points."""
    return max(sum(map(_ems, line)) for line in text.split("\n")) * size / 72


@lru_cache(maxsize=4096)
def _ems(letter: str) -> float:
    if unicodedata.combining(letter):
        return 0.0
    if not _has_letter(ord(letter)):
        return 1.15
    font = FontProperties(family=FONT, size=1)
    # Between two others, so that a space has a width too.
    with_letter, without = (
        text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
        for text in (f"|{letter}|", "||")
    )
    return float(with_letter - without)


def wrapped(text: str, size: float, inches: float) -> str:
    """The whole text in lines no wider than `inches`, broken at spaces where there are any."""
    lines, line, used = [], "", 0.0
    for letter in text:
        step = _ems(letter) * size / 72
        if used + step > inches and letter != " ":
            head, _, tail = line.rpartition(" ")
            lines.append(head or line)
            line = tail if head else ""
            used = width(line, size)
        line, used = line + letter, used + step
    return "\n".join([*lines, line])
