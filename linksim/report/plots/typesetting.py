"""Fitting a user's text into a figure: fonts that have its letters, and lines that are short enough."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, cast

from matplotlib import font_manager, rcParams
from matplotlib.font_manager import FontProperties
from matplotlib.ft2font import FT2Font
from matplotlib.textpath import text_to_path

from detectors.base.errors import InputError
from detectors.base.options import shown
from linksim.report.plots.tex import pieces, to_tex

# Matplotlib ships it, and it has most alphabets.
_FALLBACK = "DejaVu Sans"


def fonts_for(text: str) -> list[str]:
    """The style's font by its own name, then installed ones that hold the letters it lacks."""
    own = font_manager.get_font(font_manager.findfont(FontProperties())).family_name
    lacking = frozenset(ord(letter) for letter in text if not _has_letter(own, letter))
    rare = frozenset(code for code in lacking if not _has_letter(_FALLBACK, chr(code)))
    return list(dict.fromkeys([own, _FALLBACK, *_fonts_holding(rare), "sans-serif"]))


def _has_letter(family: str, letter: str) -> bool:
    if letter.isascii():
        return True
    font = font_manager.get_font(font_manager.findfont(FontProperties(family=[family])))
    return bool(font.get_char_index(ord(letter)))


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


def points(setting: str) -> float:
    """The size of the font that one of Matplotlib's settings, such as "legend.fontsize", gives."""
    return FontProperties(size=rcParams[cast(Any, setting)]).get_size_in_points()


@dataclass(frozen=True, slots=True)
class Typesetter:
    """Measures and wraps text in one font. With `maths`, $…$ is a formula, which is never broken."""

    family: str
    maths: bool
    for_tex: bool = False
    """Formulas go to LaTeX, which knows more of them. Matplotlib then only holds their place."""

    def width(self, text: str, size: float) -> float:
        """Of the longest line, in inches, at a size in points."""
        return max(self._inches(self._units(line), size) for line in text.split("\n"))

    def wrapped(self, text: str, size: float, inches: float, max_lines: int | None = None) -> str:
        """The text in lines no wider than `inches`, broken at spaces where there are any."""
        lines: list[list[str]] = [[]]
        for unit in self._units(text):
            line = lines[-1]
            if unit != " " and line and self._inches([*line, unit], size) > inches:
                space = max((k for k, earlier in enumerate(line) if earlier == " "), default=0)
                lines[-1:] = [line[:space], line[space + 1 :]] if space else [line, []]
            lines[-1].append(unit)
        if max_lines and len(lines) > max_lines:
            lines = [*lines[: max_lines - 1], [*lines[max_lines - 1][:-1], "…"]]
        return "\n".join(map("".join, lines))

    def set(self, text: str) -> tuple[str, dict[str, Any]]:
        """The string and the properties with which Matplotlib shows the text as it was meant."""
        if self.for_tex and self.maths and not rcParams["text.usetex"]:
            return re.sub(r"\\[a-zA-Z]+|[${}^_]", "", text), {"parse_math": False}
        if rcParams["text.usetex"]:
            return "\n".join(to_tex(line, maths=self.maths) for line in text.split("\n")), {}
        return text, {"parse_math": self.maths}

    def _units(self, text: str) -> list[str]:
        parts = pieces(text) if self.maths else [text]
        return [unit for k, part in enumerate(parts) for unit in ([part] if k % 2 else part)]

    def _inches(self, units: list[str], size: float) -> float:
        # A document may be set in Computer Modern, which is wider than a Times.
        slack = 1.18 if self.for_tex and self.family != _FALLBACK else 1.0
        return sum(map(self._ems, units)) * slack * size / 72

    def _ems(self, unit: str) -> float:
        if len(unit) == 1:
            return _letter_ems(self.family, unit)
        try:
            return _formula_ems(self.family, unit)
        except ValueError as error:
            if self.for_tex:
                return 0.55 * len(re.sub(r"\\[a-zA-Z]+|[${}^_ ]", "", unit))
            reason = str(error).strip().splitlines()[-1].partition(", found")[0].partition(": ")[2]
            raise InputError(
                f"Matplotlib cannot set the formula {shown(unit)} ({reason or 'bad syntax'}); "
                "correct it, or leave it to LaTeX with linksim plot --out FILE.tex"
            ) from None


@lru_cache(maxsize=256)
def _formula_ems(family: str, formula: str) -> float:
    font = FontProperties(family=[family], size=1)
    return float(text_to_path.get_text_width_height_descent(formula, font, ismath=True)[0])


@lru_cache(maxsize=4096)
def _letter_ems(family: str, letter: str) -> float:
    if unicodedata.combining(letter):
        return 0.0
    if not _has_letter(family, letter):
        return 1.15
    font = font_manager.get_font(font_manager.findfont(FontProperties(family=[family])))
    font.set_size(100, 72)
    return float(font.load_char(ord(letter)).linearHoriAdvance) / 65536 / 100
