"""A user's text as LaTeX source that shows the same text."""

import re
import unicodedata
import warnings

from detectors.base.errors import DetectorWarning, InputError
from detectors.base.options import shown

_SIGNS = {
    **{sign: f"\\{sign}" for sign in "#%&_{}"},
    # \$ may come from a bitmap font, which publishers refuse.
    "$": r"{\char36}",
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # Braces stop ligatures such as -- and !`, and keep [ and * from passing for an option.
    "-": "{-}",
    "`": "{`}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    '"': "''",
    "–": "--",
    "—": "---",
    "…": r"\dots{}",
    "\u00a0": "~",
    **{letter: letter for letter in "ßæÆœŒøØłŁ‘’“”"},
}
_FORMULAS = {
    "°": r"{}^\circ",
    "µ": r"\mu",
    "×": r"\times",
    "−": "-",
    "±": r"\pm",
    "·": r"\cdot",
    "≤": r"\leq",
    "≥": r"\geq",
    "≈": r"\approx",
    "→": r"\rightarrow",
    "∞": r"\infty",
    "⟨": r"\langle",
    "⟩": r"\rangle",
    **{
        letter: "\\" + unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
        for letter in "αβγδεζηθικλμνξπρστυφχψω"
    },
    **{
        letter: "\\" + unicodedata.name(letter).split()[-1].title().replace("Lamda", "Lambda")
        for letter in "ΓΔΘΛΞΠΣΦΨΩ"
    },
    **{raised: f"{{}}^{{{plain}}}" for raised, plain in zip("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789", strict=True)},
    **{lowered: f"{{}}_{plain}" for lowered, plain in zip("₀₁₂₃₄₅₆₇₈₉", "0123456789", strict=True)},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


def pieces(text: str) -> list[str]:
    r"""Text and formulas in turn, each formula with its dollar signs. \$ is a dollar sign in the text.

    >>> pieces("depth $p$")
    ['depth ', '$p$', '']
    """
    parts = re.split(r"((?<!\\)\$(?:\\.|[^$\\])+\$)", text)
    if any(re.search(r"(?<!\\)\$", part) for part in parts[::2]):
        raise InputError(
            f"{shown(text)} has a $ without a partner; close the formula, or write \\$ for the sign"
        )
    return parts


def to_tex(text: str, *, maths: bool = False) -> str:
    r"""With `maths`, formulas between dollar signs pass unchanged. Nothing else is ever a command.

    >>> print(to_tex("50% of x_1"), "|", to_tex("50% of $x_1$", maths=True))
    50\% of x\_1 | 50\% of $x_1$
    """
    if not maths:
        return _escaped(text)
    parts = enumerate(pieces(text))
    return "".join(part if k % 2 else _escaped(part.replace(r"\$", "$")) for k, part in parts)


def _escaped(text: str) -> str:
    letters = unicodedata.normalize("NFC", text)
    source = [_letter(letter) for letter in letters]
    if None in source:
        warnings.warn(
            f"pdflatex lacks some letters of {shown(text)} and shows ? for them; "
            "compile with lualatex or xelatex and a font that has them, or change the label",
            DetectorWarning,
            stacklevel=2,
        )
    return "".join(
        known or rf"\ifdefined\Umathchar {letter}\else?\fi{{}}"
        for letter, known in zip(letters, source, strict=True)
    )


def _letter(letter: str) -> str | None:
    if letter in _SIGNS:
        return _SIGNS[letter]
    if letter in _FORMULAS:
        return f"${_FORMULAS[letter]}$"
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if not base.isascii() or not set(marks) <= set(_ACCENTS):
        return None
    for mark in marks:
        base = f"\\{_ACCENTS[mark]}{{{base}}}"
    return base
