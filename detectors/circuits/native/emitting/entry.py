"""The way from Python into emitted code."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from angle_tables._infrastructure.kernel_digest import kernel_digest
from detectors.base.jit import kernel
from detectors.circuits.native.emitting.control import emitting_into
from detectors.circuits.native.emitting.values import Buffer, Value
from detectors.circuits.native.processor import Registers

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
_emitters: dict[str, tuple[Callable[..., None], Registers]] = {}


@cache
def compiled(emit: Callable[..., None], registers: Registers) -> Callable[..., None]:
    """`emit(registers, *arguments)` as a kernel of C-contiguous arrays, numbers, and tuples of them."""
    name = f"{emit.__name__}_{registers.lanes}x{registers.rows}_{_source_digest(emit)}"
    _emitters[name] = emit, registers

    def entry(*arguments: Any) -> None:
        _emit(name, arguments)

    entry.__name__ = entry.__qualname__ = name
    return kernel(entry)


def _source_digest(emit: Callable[..., None]) -> str:
    """The cache cannot see the emitter from its kernel, nor the methods that the emitter calls."""
    return hashlib.sha256(_SOURCES + kernel_digest(emit).encode()).hexdigest()[:10]


def _unpack(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError(f"emitted code needs C-contiguous arrays, not {kind}")
        array = context.make_array(kind)(context, builder, value)
        shape = tuple(map(Value, cgutils.unpack_tuple(builder, array.shape)))
        return Buffer(Value(array.data), context.get_data_type(kind.dtype), shape)
    if isinstance(kind, types.BaseTuple):
        parts = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        make = kind.instance_class._make if isinstance(kind, types.BaseNamedTuple) else tuple
        return make(_unpack(context, builder, *part) for part in parts)
    return Value(value)


def _type_and_emit(_: Any, name: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        emit, registers = _emitters[name.literal_value]
        with emitting_into(builder):
            emit(registers, *_unpack(context, builder, arguments, values[1]))
        return context.get_dummy_value()

    return types.void(name, arguments), generate


_emit = intrinsic(prefer_literal=True)(_type_and_emit)
