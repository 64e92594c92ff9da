"""All that a kernel's machine code follows from, as one digest.

Numba freezes the globals that a kernel reads into its code, and by itself notices only edits to the kernel's
own file. So this follows every name that the kernel and its helpers use.
"""

import hashlib
import sys
from collections.abc import Iterator
from enum import Enum
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

# Their versions stand for their code.
_LIBRARIES = {module.__name__: module.__version__ for module in (llvmlite, numba, np)}
_CONSTANTS = (bool, int, float, complex, str, bytes, slice, Enum, np.generic, np.dtype, numba.types.Type)


def kernel_digest(kernel: Any) -> str:
    text = repr([_LIBRARIES, sys.version_info[:2], *_parts(kernel, (), set())])
    return hashlib.sha256(text.encode()).hexdigest()


@cache
def file_digest(path: str) -> str:
    """Of the file as it was when first asked for, which for a kernel's own is at its import."""
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:
        return ""


def _parts(value: Any, names: tuple[str, ...], seen: set[object]) -> Iterator[object]:
    """`names` are those in the code that uses the value: the attributes that it may take of a module."""
    if isinstance(value, _CONSTANTS):
        yield value
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, tuple | list):
        yield [list(_parts(item, names, seen)) for item in value]
    elif isinstance(value, set | frozenset):
        yield sorted(repr(list(_parts(item, names, seen))) for item in value)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, *_parts(value.co_consts, names, seen)
    elif isinstance(value, ModuleType):
        if _is_ours(value.__name__) and (value, names) not in seen:
            seen.add((value, names))
            yield from _parts([vars(value).get(name) for name in names], names, seen)
    elif isinstance(value, type):
        yield value.__qualname__, getattr(value, "_fields", ())
    elif isinstance(value, FunctionType):
        yield value.__qualname__
        if _is_ours(value.__module__) and value not in seen:
            seen.add(value)
            yield from _function_parts(value, seen)
    elif callable(value):  # a kernel, an intrinsic, or a cached function
        options = getattr(value, "targetoptions", {})
        inner = [getattr(value, name, None) for name in ("py_func", "_defn", "__wrapped__")]
        yield from _parts([*sorted(options.items()), *inner], names, seen)


def _function_parts(function: FunctionType, seen: set[object]) -> Iterator[object]:
    # The file covers what no name leads to, such as an overloaded operator. The bytecode is what runs, even
    # if the file was edited after its import.
    code, names = function.__code__, tuple(_names(function.__code__))
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    yield file_digest(code.co_filename)
    yield from _parts(
        [code, function.__defaults__, cells, [*map(function.__globals__.get, names)]], names, seen
    )


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_ours(module: str | None) -> bool:
    package = str(module).partition(".")[0]
    return package == "__main__" or (package not in _LIBRARIES and package not in sys.stdlib_module_names)
