"""Finding a scenario, parsing its TOML, and changing its keys from the command line."""

import datetime
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from detectors.base.errors import InputError
from detectors.base.options import find_name, match_name, shown
from linksim.files.text import read_text

KEYS = (
    *("name", "seed", "folder", "link", "channel", "pilots", "interference", "code", "receiver"),
    *("sweep", "stop", "rare_events", "metrics", "detector"),
)
MAX_BYTES = 4 << 20


def shipped_scenarios() -> dict[str, Path]:
    """The scenarios that run by name: those in the checkout, or the copy that a wheel carries."""
    package = Path(__file__).parent.parent
    folder = package / "shipped" if (package / "shipped").is_dir() else package.parent / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def locate(source: str | os.PathLike[str]) -> Path:
    """The file that a path or a shipped scenario's name means. A file of that name comes first."""
    path = Path(source).expanduser()
    for candidate in (path, Path(f"{path}.toml")):
        if os.path.exists(candidate) and not candidate.is_dir():
            return candidate
    shipped = shipped_scenarios()
    if len(path.parts) == 1 and not path.suffix:
        return shipped[match_name(path.name, shipped, "scenario")]
    name = find_name(path.stem, shipped)
    hint = f'the shipped one runs as "{name}"' if name else "`linksim init` writes one to start from"
    raise InputError(f"{path}: there is no such scenario file; {hint}")


def parse(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_BYTES).replace("\u00a0", " ")
    if not text.strip():
        raise InputError(f"{path} is empty; `linksim init` writes a scenario to start from")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}; {_syntax_hint(text, str(error))}") from None


def _syntax_hint(text: str, error: str) -> str:
    number = error.partition("at line ")[2].partition(",")[0]
    line = text.split("\n")[int(number) - 1] if number.isdigit() else text.rstrip().rpartition("\n")[2]
    if re.search(r"=\s*\[?\s*[“”„‘’]", line):
        return 'use straight quotes (") in place of curly ones'
    if line.startswith("```"):
        return "remove the lines of backticks that came with the copy"
    if not line.isascii():
        return "if the line looks right in your editor, save the file as UTF-8"
    if "\\" in line:
        return "write a Windows path with / or in single quotes"
    if "twice" in error or "overwrite" in error:
        return "give each key and table once, and start each detector with [[detector]]"
    return f"in {shown(line.strip())}, put text and ranges in quotes, and lists in [ ] with decimal points"


def read_setting(setting: str) -> tuple[str, Any]:
    """The two sides of "KEY=VALUE". A value that is not TOML is text, so a shell needs no extra quotes."""
    key, equals, text = setting.partition("=")
    if not equals:
        raise InputError(f"write {shown(setting)} as KEY=VALUE")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        value = text.strip()
    # No key takes a date or a time: 10:10:30 is a range.
    return key.strip(), text.strip() if isinstance(value, datetime.date | datetime.time) else value


def with_override(document: Mapping[str, Any], override: str) -> dict[str, Any]:
    """A copy with one "KEY=VALUE" set, such as seed=2, detector.2.depth=3 or detector.qaoa.shots=64."""
    path, value = read_setting(override)
    changed: dict[str, Any] = _tables_copied(document)
    first, *rest = (part.strip() for part in path.split("."))
    section = match_name(first, KEYS, "key")
    spelled = find_name(section, changed) or section
    if not rest:
        changed[spelled] = value
        return changed
    if section == "detector":
        tables = _chosen_detectors(changed.get(spelled, []), rest[:-1])
    else:
        tables = [changed.setdefault(spelled, {})]
        if len(rest) > 1 or not isinstance(tables[0], dict):
            raise InputError(f'"{section}" has no key "{".".join(rest)}"')
        if section == "sweep":
            tables[0].clear()  # The sweep has one key, whichever unit it was in.
    for table in tables:
        table[find_name(rest[-1], table) or rest[-1]] = value
    return changed


def _tables_copied(value: Any) -> Any:
    """Arrays and detectors in them stay the same objects."""
    if isinstance(value, Mapping):
        return {key: _tables_copied(item) for key, item in value.items()}
    return [_tables_copied(item) for item in value] if isinstance(value, list) else value


def _chosen_detectors(detectors: Any, choice: list[str]) -> list[dict[str, Any]]:
    listed = detectors if isinstance(detectors, list) else [detectors]
    wanted = ".".join(choice)

    def names(number: int, table: dict[str, Any]) -> list[str]:
        return [
            str(number),
            *(str(value) for key, value in table.items() if find_name(key, ("type", "label"))),
        ]

    chosen = [
        table
        for number, table in enumerate(listed, 1)
        if isinstance(table, dict) and find_name(wanted, names(number, table))
    ]
    if not chosen:
        raise InputError(
            f"name a detector by its number (1 to {len(listed)}), type or label, as in detector.1.shots=64"
        )
    return chosen
