"""Telling a typing slip from the name of something else: "mmes" is one, and "8psk" is not "qpsk"."""

import re

_KEYBOARD = ("qwertyuiop", "asdfghjkl", "zxcvbnm")
_PLACES = {
    key: (row, column + row / 2) for row, keys in enumerate(_KEYBOARD) for column, key in enumerate(keys)
}
_ALIKE = ("aeiouy", "csz", "ck")
_UNITS = r"_(db|[kmg]?hz|ns|kmh|m|seconds|wavelengths|var)$"
# Names this long may hold two slips.
_LONG = 9


def is_slip(typed: str, name: str) -> bool:
    """Whether `typed` is `name` with a key missed, doubled, swapped or mistaken, or without its unit."""
    typed, name, without_unit = (_letters(text) for text in (typed, name, re.sub(_UNITS, "", name)))
    if typed == without_unit:
        return True
    # Another number or first letter makes another name: 32qam, oqpsk.
    same_start = typed[:1] == name[:1] or typed[:2] == name[1::-1]
    if not same_start or re.findall(r"\d+", typed) != re.findall(r"\d+", name):
        return False
    return _within(typed, name, 1 + (len(name) >= _LONG))


def _letters(text: str) -> str:
    return re.sub(r"[\W_]+", "", text).casefold()


def _within(typed: str, name: str, slips: int) -> bool:
    while typed and name and typed[0] == name[0]:
        typed, name = typed[1:], name[1:]
    if not typed or not name or not slips:
        return len(typed + name) <= slips
    rests = [(typed[1:], name), (typed, name[1:])]
    if _easily_mistaken(typed[0], name[0]):
        rests.append((typed[1:], name[1:]))
    if typed[:2] == name[1::-1]:
        rests.append((typed[2:], name[2:]))
    return any(_within(*rest, slips - 1) for rest in rests)


def _easily_mistaken(one: str, other: str) -> bool:
    if any(one in group and other in group for group in _ALIKE):
        return True
    if one not in _PLACES or other not in _PLACES:
        return False
    return all(abs(a - b) <= 1 for a, b in zip(_PLACES[one], _PLACES[other], strict=True))
