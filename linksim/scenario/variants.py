"""A table such as [channel] whose options may be lists, as one object for each combination.

An option that takes a list by nature, such as a matrix, is swept by a list of such lists.
"""

import itertools
import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar, get_args, get_origin

from detectors.base.errors import InputError
from detectors.base.options import Options, find_name, match_keys, shown
from linksim.scenario.ranges import MAX_SWEEP, swept_values

Kind = TypeVar("Kind", bound=Options)
Made = TypeVar("Made")
_LONGEST_SETTING = 80


@dataclass(frozen=True)
class Variant(Generic[Made]):
    made: Made
    settings: dict[str, Any]
    """The options that the table sets, each as one field of a CSV row."""


@dataclass(frozen=True)
class Variants(Generic[Made]):
    each: list[Variant[Made]]
    resolved: dict[str, Any]
    """The table with every default filled in."""
    swept: tuple[str, ...]


def variants_of(
    kind: type[Kind],
    table: Mapping[str, Any],
    make: Callable[[dict[str, Any]], Kind] | None = None,
    *,
    is_open: bool = False,
) -> Variants[Kind]:
    """`make` builds one from its options, where the class alone does not. `is_open` admits any key."""
    given = dict(table) if is_open else match_keys(table, kind.model_fields)
    lists = {
        key: (swept_values(value) or [value])
        if is_open
        else _values(key, value, kind.model_fields[key].annotation)
        for key, value in given.items()
    }
    if (count := math.prod(map(len, lists.values()))) > MAX_SWEEP:
        raise InputError(f"its lists make {count} combinations; the limit is {MAX_SWEEP}")
    each: list[Variant[Kind]] = []
    read: dict[str, dict[int, Any]] = {key: {} for key in lists}
    for numbered in itertools.product(*map(enumerate, lists.values())):
        chosen = dict(zip(lists, numbered, strict=True))
        options = {key: value for key, (_, value) in chosen.items()}
        made = make(options) if make else kind(**options)
        dumped, settings = made.as_read(), {}
        for key, (position, typed) in chosen.items():
            name = key if key in dumped else find_name(key, dumped) or key
            read[key][position] = dumped.get(name)
            settings[name] = _setting(dumped.get(name), typed, position)
        each.append(Variant(made, settings))
    swept = {key: list(values.values()) for key, values in read.items() if len(values) > 1}
    for key, values in swept.items():
        if repeated := [value for position, value in enumerate(values) if value in values[:position]]:
            raise InputError(f"{key}: {shown(repeated[0])} is listed twice; keep one")
    first = {key: value for key, value in each[0].made.as_read().items() if value is not None}
    return Variants(each, first | {find_name(key, first) or key: swept[key] for key in swept}, tuple(swept))


def _values(key: str, value: Any, annotation: Any) -> list[Any]:
    depths, depth = _depths_taken(annotation), _depth(value)
    is_one_value = math.inf in depths or (depth in depths if depth else not _takes_numbers(annotation))
    try:
        return [value] if is_one_value or depth - 1 not in {-1, *depths} else swept_values(value) or [value]
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _depth(value: Any) -> int:
    """How deeply lists are nested."""
    if isinstance(value, list | tuple | range):
        return 1 + max(map(_depth, value[:MAX_SWEEP]), default=0)
    return int(getattr(value, "ndim", 0))


def _depths_taken(annotation: Any) -> set[float]:
    """How deeply lists may be nested in one value of this type. Infinite for an array of any shape."""
    origin, parts = get_origin(annotation), [part for part in get_args(annotation) if part is not ...]
    if origin in (list, tuple, Sequence):
        return {1 + depth for part in parts for depth in ({0} if part is Any else _depths_taken(part))}
    if annotation is Any or hasattr(origin or annotation, "ndim"):
        return {math.inf}
    if origin in (None, Literal, dict):
        return {0}
    return {depth for part in parts for depth in _depths_taken(part)}


def _takes_numbers(annotation: Any) -> bool:
    if get_origin(annotation) in (list, tuple, dict, Sequence):
        return False
    return annotation in (int, float) or any(map(_takes_numbers, get_args(annotation)))


def _setting(read: Any, typed: Any, position: int) -> Any:
    if isinstance(read, list | dict):
        text = json.dumps(read, ensure_ascii=False)
        return text if len(text) <= _LONGEST_SETTING else f"value {position + 1}"
    # A path stays as it was typed, wherever the scenario's folder is.
    is_path = isinstance(read, str) and isinstance(typed, str) and any(mark in read for mark in "/\\")
    return typed if is_path else read
