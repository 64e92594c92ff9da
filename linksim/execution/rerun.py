"""The scenario.toml that runs a folder again, and the files that a scenario reads."""

import hashlib
import io
import itertools
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from detectors.base.arrays import Array
from detectors.base.options import find_name, relative_to, resolve_path
from detectors.registry import BUILT_IN
from linksim.files.writing import new_file
from linksim.scenario import Scenario
from linksim.scenario.curves import Curve
from linksim.scenario.writing import toml_text

FILE_NAME = "scenario.toml"
_HEADER = (
    "# The scenario of this folder's results, with every override. To run it again:\n"
    "#   linksim run scenario.toml --out FOLDER\n"
    "# A run rewrites this file, unless you have edited it.\n"
)
_NO_TEXT = "a Python object that this file cannot hold"
_LARGEST_WRITTEN_ARRAY = 1 << 16
_PROSE_KEYS = ("name", "label", "reference", "folder")


def document_of(scenario: Scenario, out: Path | None) -> dict[str, Any]:
    """The scenario as plain TOML values. An array of channel matrices is saved in `out`."""
    document = {"name": scenario.name, "seed": scenario.seed}
    tables = {key: value for key, value in scenario.document.items() if key not in (*document, "folder")}
    listed = tables["detector"] if isinstance(tables["detector"], list | tuple) else [tables["detector"]]
    curves = {curve.number: curve for curve in scenario.curves}
    tables["detector"] = [_detector_table(table, curves[number]) for number, table in enumerate(listed, 1)]
    tables["channel"] = _channel_table(tables["channel"], out)
    tables = _plain(tables)
    if named_paths(tables, scenario.folder):
        document["folder"] = str(scenario.folder)
    return {**document, **tables}


def _detector_table(given: Any, curve: Curve) -> dict[str, Any]:
    table = dict(given) if isinstance(given, Mapping) else {"type": given}
    source = table.pop(str(find_name("type", table)))
    if isinstance(source, str):
        return {"type": source, **table}
    if curve.type in BUILT_IN:
        return {"type": curve.type, **table, **({} if isinstance(source, type) else curve.detector_options)}
    label = {} if find_name("label", table) else {"label": curve.type.rpartition(":")[2]}
    return {"type": source, **label, **table}


def _channel_table(given: Any, out: Path | None) -> dict[str, Any]:
    key = "matrices" if isinstance(given, np.ndarray) else "model"
    table = dict(given) if isinstance(given, Mapping) else {key: given}
    for key in [key for key in table if find_name(key, ("matrices", "path"))]:
        if not isinstance(table[key], str | os.PathLike | None):
            matrices = table.pop(key)
            is_saved = out is not None and isinstance(matrices, np.ndarray)
            table["path"] = _saved(matrices, out) if out and is_saved else f"<{_NO_TEXT}>"
            table.setdefault(find_name("model", table) or "model", "file")
    return table


def _saved(matrices: Array, out: Path) -> Path:
    buffer = io.BytesIO()
    np.save(buffer, matrices, allow_pickle=False)
    path = out.resolve() / f"channel-{hashlib.sha256(buffer.getbuffer()).hexdigest()[:12]}.npy"
    if not path.exists():
        with new_file(path, (".npy",), overwrite=False) as file:
            file.write(buffer.getbuffer())
    return path


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic) and value.size <= _LARGEST_WRITTEN_ARRAY:
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, os.PathLike | complex):
        return str(value).strip("()") if isinstance(value, complex) else os.fspath(value)
    module, name = getattr(value, "__module__", "__main__"), getattr(value, "__qualname__", "")
    if module != "__main__" and name.isidentifier():
        return f"{module}:{name}"
    return f"<{name or type(value).__name__}, {_NO_TEXT}>"


def named_paths(document: Mapping[str, Any], folder: Path) -> dict[str, Path]:
    """The files and folders that the document's values name, also as the module of a "module:Class"."""
    found = {}
    with relative_to(folder):
        for text in _texts(document):
            module = text.rpartition(":")[0].strip()
            source = module if module.endswith(".py") else f"{module.replace('.', '/')}.py"
            for name in (text, source) if module else (text,):
                with suppress(ValueError, OSError, RuntimeError):
                    if name.strip() and (path := resolve_path(name)).exists():
                        found[name] = path
    return found


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping):
        yield from _texts([item for key, item in value.items() if not find_name(key, _PROSE_KEYS)])
    elif isinstance(value, list):
        yield from (text for item in value for text in _texts(item))


def input_digests(document: Mapping[str, Any], folder: Path) -> dict[str, str]:
    """The SHA-256 of each file that the document names."""
    digests = {}
    for name, path in named_paths(document, folder).items():
        if path.is_file():
            with suppress(OSError), path.open("rb") as file:
                digests[name] = hashlib.file_digest(file, "sha256").hexdigest()
    return digests


def text_of(document: Mapping[str, Any]) -> str:
    text = toml_text(document)
    gaps = "# First replace each value in <…> by a file's path, or a class's module:name.\n"
    return f"{_HEADER}{gaps * (_NO_TEXT in text)}\n{text}\n"


def write(text: str, directory: Path, is_ours: Callable[[str], bool]) -> str:
    """Under the first of scenario.toml, scenario-2.toml, … that is no file of the user's. Returns that."""
    for number in itertools.count(1):
        path = directory / (FILE_NAME if number == 1 else f"scenario-{number}.toml")
        with suppress(OSError):
            if not os.path.lexists(path) or (path.is_file() and is_ours(_read(path))):
                break
    with new_file(path, (".toml",), overwrite=True) as file:
        file.write(text.encode(errors="surrogateescape"))
    return path.name


def _read(path: Path) -> str:
    return path.read_bytes().decode(errors="surrogateescape")
