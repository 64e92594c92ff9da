"""A scenario's tables as TOML. The standard library only reads it."""

import json
import re
from collections.abc import Mapping
from typing import Any


def toml_text(document: Mapping[str, Any]) -> str:
    """A dictionary becomes a [table], and a list of them [[tables]]. A key whose value is None is left out.

    >>> print(toml_text({"seed": 1, "detector": [{"type": "kbest", "k": [2, 4], "label": None}]}))
    seed = 1
    <BLANKLINE>
    [[detector]]
    type = "kbest"
    k = [2, 4]
    """
    tables = {key: value for key, value in document.items() if isinstance(value, dict | list)}
    blocks = [_pairs({key: value for key, value in document.items() if key not in tables})]
    for name, value in tables.items():
        heading, listed = (f"[[{name}]]", value) if isinstance(value, list) else (f"[{name}]", [value])
        blocks += [[heading, *_pairs(table)] for table in listed]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [
        f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _value(key)} = {_value(value)}"
        for key, value in table.items()
        if value is not None
    ]


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float):
        return repr(value)
    # TOML allows no bare DEL.
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")
