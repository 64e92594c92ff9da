"""Finding the array that a user means among the entries of a file."""

import copy
import re
from collections.abc import Sequence
from contextlib import suppress

from angle_tables._infrastructure.slips import is_slip
from detectors.base.errors import InputError
from detectors.base.options import shown
from linksim.files.cells import Cells, Container
from linksim.files.complex_parts import fields_of, joined, paired_names
from linksim.files.variable import Variable, shape_text

VariableName = str | tuple[str, str]
"""One name, or those of a real and an imaginary part."""


def read_name(given: object) -> VariableName:
    """A name as users give it: text, a list of two, or two with a comma between them."""
    if isinstance(given, str):
        return given.strip()
    if not isinstance(given, list | tuple) or not all(isinstance(name, str) for name in given):
        raise InputError('give a name, or those of the real and imaginary parts, such as ["H_re", "H_im"]')
    names = [name.strip() for name in given]
    if len(names) not in (1, 2):
        raise InputError('give one name or two (real, imaginary); "H_*" takes H_1, H_2, … as further draws')
    return names[0] if len(names) == 1 else (names[0], names[1])


def _opened(variables: Sequence[Variable]) -> list[Variable]:
    return [
        inner
        for entry in variables
        for inner in (entry.contents if isinstance(entry, Container) else fields_of(entry))
    ]


def _pairs(variables: Sequence[Variable]) -> list[tuple[Variable, Variable, Variable]]:
    """Each complex variable that the names show, with its two parts."""
    reals, names = [entry for entry in variables if entry.is_real], {entry.name for entry in variables}
    pairs = []
    for pair in paired_names([entry.name for entry in reals]):
        real, imaginary = reals[pair.real], reals[pair.imaginary]
        with suppress(InputError):  # Parts of unlike shapes are no pair.
            whole = joined(pair.name, real, imaginary)
            if pair.is_guess:
                whole.warnings += (
                    f'{real.file}: "{real.name}" and "{imaginary.name}" were joined as real and imaginary '
                    f'parts; to confirm that, name the variable as "{real.name},{imaginary.name}"',
                )
            pairs += [(whole, real, imaginary)] * (pair.name not in names)
    return pairs


def unfolded(variables: Sequence[Variable]) -> list[Variable]:
    """The entries as users think of them: cells and records opened, real and imaginary parts joined."""
    opened = _opened(variables)
    pairs = _pairs(opened)
    wholes, hidden = {real: whole for whole, real, _ in pairs}, {imaginary for _, _, imaginary in pairs}
    return [wholes.get(entry, entry) for entry in opened if entry not in hidden]


def find_variable(variables: Sequence[Variable], name: VariableName) -> Variable | None:
    """The entry called `name`: exactly, or else in another letter case, or else inside a group."""
    if not isinstance(name, str):
        real, imaginary = (_find(variables, part) for part in name)
        if real and real is imaginary:
            raise InputError(f"{real.place} is named as both the real and the imaginary part; name two")
        if real is None or imaginary is None:
            return None
        whole = joined("+".join(name), real, imaginary)
        if any(pair.real for pair in paired_names([real.name, imaginary.name])):
            whole.warnings += (
                f'{real.place} was taken as the real part and "{imaginary.name}" as the imaginary part, '
                "against their names; name the real part first",
            )
        return whole
    if (found := _find(variables, name)) is None:
        first, comma, second = name.partition(",")
        return find_variable(variables, (first, second)) if comma else None
    for whole, *parts in _pairs(variables if found in variables else _opened(variables)):
        if found in parts and not whole.warnings:
            found = copy.copy(found)
            found.warnings += (
                f'{found.place} is read alone, as real numbers, but looks like one part of "{whole.name}"; '
                "name that for the complex array",
            )
    return found


def _find(variables: Sequence[Variable], name: str) -> Variable | None:
    found = _named(variables, name)
    if found and not isinstance(found, Container) and not found.dtype.names:
        return found
    opened = _opened(variables)
    everything = [*opened, *(whole for whole, _, _ in _pairs(opened))]
    if found:
        inside = unfolded([found])
        return _named(inside, found.name) or _only_array(found.place, inside)
    return _named(everything, name) or _numbered(everything, name)


def _named(variables: Sequence[Variable], name: str) -> Variable | None:
    exact = name.strip().strip("/")
    loose = exact.replace(".", "/").casefold()
    for matches in (
        [entry for entry in variables if entry.name == exact],
        [entry for entry in variables if entry.name.casefold() in (loose, exact.casefold())],
        [entry for entry in variables if entry.name.casefold().endswith(f"/{loose}")],
    ):
        if len(matches) > 1:
            raise InputError(f"{matches[0].file}: {shown(name)} could mean {listing(matches)}; name just one")
        if matches:
            return matches[0]
    return None


def _numbered(variables: Sequence[Variable], name: str) -> Variable | None:
    """The entries that match a name in which each * stands for a number, in the order of those numbers."""
    pieces = name.strip().strip("/").split("*")
    if not 1 < len(pieces) <= 5:
        return None
    pattern = re.compile(r"(\d{1,9})".join(map(re.escape, pieces)), re.I | re.A)
    matches = [(found.groups(), entry) for entry in variables if (found := pattern.fullmatch(entry.name))]
    members, labels = [], []
    for numbers, entry in sorted(matches, key=lambda match: [int(number) for number in match[0]]):
        inner = entry.members if isinstance(entry, Cells) else [entry]
        members += inner
        labels += [".".join((*numbers, member.cell)) for member in inner]
    return Cells(name, members, labels) if members else None


def describe_shape(variable: Variable) -> str:
    return variable.shapes_text() if isinstance(variable, Cells) else shape_text(variable.shape)


def listing(variables: Sequence[Variable]) -> str:
    """Names and shapes, for a message."""
    entries = [
        shown(entry.name) + (f" ({describe_shape(entry)})" if entry.is_numeric else "")
        for entry in variables[:12]
    ]
    return ", ".join(entries) + (f" and {len(variables) - 12} more" if variables[12:] else "") or "nothing"


def choose_variable(file: str, variables: Sequence[Variable], name: VariableName | None) -> Variable:
    """The named entry, or without a name the only array besides single numbers and text."""
    if not name:
        return _only_array(file, unfolded(variables))
    if found := find_variable(variables, name):
        return found
    entries = _opened(variables)
    if [entry.name for entry in entries] == [""]:
        raise InputError(f"{file} holds one unnamed array; leave out the variable")
    missing = name if isinstance(name, str) else next(part for part in name if not _find(variables, part))
    close = [entry.name for entry in entries if is_slip(missing, entry.name)]
    hint = f' (did you mean "{close[0]}"?)' if close else ""
    raise InputError(f"{file} has no variable {shown(missing)}{hint}; it holds {listing(entries)}")


def is_single_number(entry: Variable) -> bool:
    """True also for cells that hold one number each."""
    members = entry.members if isinstance(entry, Cells) else [entry]
    return entry.is_numeric and all(member.size <= 1 for member in members)


def _only_array(place: str, variables: list[Variable]) -> Variable:
    # What cannot be read still counts: it may be the array that the user means.
    entries = [entry for entry in variables if entry.dtype.kind not in "US"] or variables
    candidates = [entry for entry in entries if not is_single_number(entry)] or entries
    if not candidates:
        raise InputError(f"{place} holds no arrays; check that it is the file you meant")
    if len(candidates) > 1:
        raise InputError(
            f"{place} holds several arrays: {listing(candidates)}; say which is the variable to use"
        )
    return candidates[0]
