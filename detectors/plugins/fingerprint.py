"""The content of any Python object as JSON values that are the same in every process.

A pickle would not do, since it holds addresses and file names, nor a `repr`, which leaves out digits and
the middle of an array.
"""

import copyreg
import dis
import hashlib
import json
import os
import sys
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

# Made by Python, abc or pydantic from the rest of a class.
_DERIVED = ("__dict__", "__weakref__", "__doc__", "__firstlineno__", "__signature__", "__slotnames__")
_DERIVED_PREFIXES = ("_abc_", "__pydantic", "__dataclass", "__class_vars", "__annotat")


def has_no_file(definition: Any) -> bool:
    """Whether a class or function can differ while its file does not: in a script, notebook or function."""
    module = getattr(definition, "__module__", None)
    is_placed = module != "__main__" and getattr(sys.modules.get(module or ""), "__spec__", None)
    return not is_placed or "<locals>" in getattr(definition, "__qualname__", "")


class Fingerprint:
    """Describes objects, and gathers what they refer to and what could not be described."""

    def __init__(self) -> None:
        self.blind_spots: list[str] = []
        self.modules: set[str] = set()
        """Those whose classes and functions were described by name alone."""
        self.texts: set[str] = set()
        """Strings, any of which may name a file."""
        self.names: set[str] = set()
        """The globals and attributes that described functions use."""
        self._open: list[int] = []

    def digest(self, value: Any) -> str:
        return hashlib.sha256(json.dumps(self.of(value)).encode()).hexdigest()

    def of(self, value: Any) -> Any:
        """JSON values stand for themselves."""
        if isinstance(value, str | os.PathLike):
            self.texts.add(text := str(os.fspath(value)))
            return text
        if value is None or isinstance(value, bool | int | float):
            return value
        if id(value) in self._open:
            return f"<enclosing object {self._open.index(id(value))}>"
        self._open.append(id(value))
        try:
            return self._of_composite(value)
        except Exception:
            self.blind_spots.append(f"it holds a {type(value).__name__}, whose content cannot be read")
            return f"<{type(value).__qualname__}>"
        finally:
            self._open.pop()

    def _of_composite(self, value: Any) -> Any:
        if type(value) in (list, tuple):
            return [self.of(item) for item in value]
        if type(value) is dict and all(isinstance(key, str) for key in value):
            return {key: self.of(item) for key, item in value.items()}
        parts = json.dumps(self._parts(value), sort_keys=True)
        return f"<{type(value).__name__} {hashlib.sha256(parts.encode()).hexdigest()[:32]}>"

    def _parts(self, value: Any) -> Any:
        if isinstance(value, bytes | bytearray):
            return hashlib.sha256(value).hexdigest()
        if isinstance(value, set | frozenset):
            return sorted(json.dumps(self.of(item)) for item in value)
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
            return value.__name__
        if isinstance(value, type | FunctionType):
            return self._definition(value)
        if isinstance(value, CodeType):
            self.names.update(value.co_names)
            self.modules.update(s.argval for s in dis.get_instructions(value) if s.opname == "IMPORT_NAME")
            return self.of([value.co_code, value.co_names, value.co_consts])
        if isinstance(value, MethodType):
            return self.of([value.__func__, value.__self__])
        if isinstance(value, property):
            return self.of([value.fget, value.fset])
        if wrapped := _wrapped_function(value):
            return self.of(wrapped)
        if hasattr(value, "__array__") and hasattr(value, "shape"):
            return self._array(value)
        if type(value) is dict or isinstance(value, type(type.__dict__)):
            return self.of(list(value.items()))
        reduce: Any = copyreg.dispatch_table.get(type(value))
        reduced = reduce(value) if reduce else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return reduced
        return self.of([list(part) if isinstance(part, Iterator) else part for part in reduced])

    def _array(self, value: Any) -> Any:
        array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
        content = array.tolist() if array.dtype.hasobject else array.tobytes()
        labels = [getattr(value, name, None) for name in ("mask", "columns")]
        return self.of(
            [str(array.dtype), array.shape, content, [np.asarray(x) for x in labels if x is not None]]
        )

    def _definition(self, value: type | FunctionType) -> Any:
        if not has_no_file(value) or value.__module__.partition(".")[0] in sys.stdlib_module_names - {
            "__main__"
        }:
            self.modules.add(value.__module__)
            return [value.__module__, value.__qualname__]
        if isinstance(value, type):
            members = {name: member for name, member in vars(value).items() if not _is_derived(name, member)}
            defaults = {key: field.default for key, field in getattr(value, "model_fields", {}).items()}
            return self.of([value.__bases__, members, {key: repr(v) for key, v in defaults.items()}])
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        used = _globals_read(value.__code__, value.__globals__)
        return self.of([value.__code__, value.__defaults__, value.__kwdefaults__, cells, used])


def _is_derived(name: str, member: Any) -> bool:
    is_slot = type(member).__name__ in ("member_descriptor", "getset_descriptor")
    return is_slot or name in _DERIVED or name.startswith(_DERIVED_PREFIXES)


def _wrapped_function(value: Any) -> Any:
    """What a static or class method, a cache or a compiler was given."""
    found = (getattr(value, name, None) for name in ("__wrapped__", "py_func"))
    if type(value).__name__ == "cached_property":
        return value.func
    return next((function for function in found if isinstance(function, FunctionType)), None)


def _globals_read(code: CodeType, namespace: Mapping[str, Any]) -> dict[str, Any]:
    steps = [step for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
    found = {step.argval: namespace[step.argval] for step in steps if step.argval in namespace}
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            found |= _globals_read(inner, namespace)
    return found
