"""The source files that a user's class depends on, found by following its imports."""

import ast
import hashlib
import sys
import sysconfig
import weakref
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

OUR_PACKAGES = ("linksim", "detectors", "angle_tables")
# What each imported module's file held when first seen. Reloading gives the module a new spec.
_as_imported: weakref.WeakKeyDictionary[ModuleType, tuple[Any, bytes]] = weakref.WeakKeyDictionary()


@dataclass
class Sources:
    """The user's own code. Installed libraries are left out, but for the package that holds the class."""

    files: dict[Path, bytes] = field(default_factory=dict)
    installed: dict[Path, bytes] = field(default_factory=dict)
    """All modules of an installed package that holds the class. They are too many to follow one by one."""
    texts: set[str] = field(default_factory=set)
    """String constants, any of which may name a file."""
    names: set[str] = field(default_factory=set)
    """The variables and attributes that the code uses."""
    modules: set[str] = field(default_factory=set)
    """The names of the modules among both that are found by importing."""
    outdated: dict[str, bytes] = field(default_factory=dict)
    """What was imported, by the name of each module that has been edited since."""


def sources_of(files: Iterable[Path], modules: Iterable[str], package: str) -> Sources:
    """Follow imports from these files and modules, inside functions too. Nothing is imported for it."""
    found, first = Sources(), list(files)
    path = [*dict.fromkeys(str(file.parent) for file in first), *sys.path]
    waiting = [(file, "") for file in first] + [
        each for name in modules for each in _files(name, path, package)
    ]
    for file, name in waiting:
        if name == package and file.stem == "__init__" and _is_installed(file):
            found.installed = {each: each.read_bytes() for each in file.parent.rglob("*.py")}
            inner = (each.relative_to(file.parents[1]).with_suffix("").parts for each in found.installed)
            found.modules |= {".".join(parts).removesuffix(".__init__") for parts in inner}
    while waiting:
        file, name = waiting.pop()
        if file in found.files or not file.is_file():
            continue
        content = found.files[file] = file.read_bytes()
        found.modules |= {name} - {""}
        _note_if_outdated(name, file, content, found)
        with suppress(SyntaxError, ValueError):  # A compiled module, or one that will fail by itself.
            parent = name if file.stem == "__init__" else name.rpartition(".")[0]
            for imported in _read(ast.parse(content), parent, found):
                waiting += _files(imported, path)
    return found


def versions_of(module: str) -> tuple[str, ...]:
    """Digests of a module as this process runs it, and as its file is now. Empty if there is none."""
    for file, name in _files(module, sys.path, module.partition(".")[0]):
        if name == module and file.is_file():
            content, found = file.read_bytes(), Sources()
            _note_if_outdated(name, file, content, found)
            return tuple(
                hashlib.sha256(each).hexdigest() for each in (found.outdated.get(name, content), content)
            )
    return ()


def _read(tree: ast.AST, parent: str, found: Sources) -> Iterator[str]:
    """Note the tree's names and texts, and give the modules that it may import."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = parent.split(".")[: parent.count(".") + 2 - node.level] if node.level else []
            base = ".".join(filter(None, [*above, node.module]))
            yield from (f"{base}.{alias.name}".lstrip(".") for alias in node.names)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            found.texts.add(node.value)
        elif isinstance(node, ast.Name | ast.Attribute):
            found.names.add(node.id if isinstance(node, ast.Name) else node.attr)


def _files(name: str, path: list[str], package: str = "") -> list[tuple[Path, str]]:
    """The files of a module and of the packages above it, as far as they are the user's or `package`'s."""
    parts, files = name.split("."), []
    if parts[0] in (*OUR_PACKAGES, "__main__", "") or parts[0] in sys.builtin_module_names:
        return []
    for depth in range(1, len(parts) + 1):
        inner = ".".join(parts[:depth])
        spec = getattr(sys.modules.get(inner), "__spec__", None) or PathFinder.find_spec(
            parts[depth - 1], path
        )
        if spec is None:
            break
        if spec.has_location and spec.origin:
            file = Path(spec.origin).resolve()
            if parts[0] != package and _is_installed(file):
                break
            files.append((file, inner))
        path = list(spec.submodule_search_locations or ())
    return files


def _is_installed(file: Path) -> bool:
    in_standard_library = file.is_relative_to(Path(sysconfig.get_path("stdlib")).resolve())
    return in_standard_library or not {"site-packages", "dist-packages"}.isdisjoint(file.parts)


def _note_if_outdated(name: str, file: Path, content: bytes, found: Sources) -> None:
    module = sys.modules.get(name)
    if module is None or Path(getattr(module, "__file__", None) or "").resolve() != file:
        return
    spec, imported = _as_imported.get(module, (None, b""))
    if spec is not module.__spec__:
        _as_imported[module] = module.__spec__, content
    elif imported != content:
        found.outdated[name] = imported
