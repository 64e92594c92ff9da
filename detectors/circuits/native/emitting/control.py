"""Loops, branches, variables and calls inside emitted code."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec

from llvmlite import ir

from detectors.circuits.native.emitting.values import (
    Buffer,
    Number,
    Value,
    constant,
    current_builder,
    raw,
)

Arguments = ParamSpec("Arguments")


def _allocate(kind: Any) -> Any:
    builder = current_builder.get()
    with builder.goto_entry_block():
        return builder.alloca(kind)


class Variable:
    """A value that a loop or a branch may change."""

    def __init__(self, initial: Value) -> None:
        self._slot = _allocate(initial.raw.type)
        self.value = initial

    @property
    def value(self) -> Value:
        return Value(current_builder.get().load(self._slot))

    @value.setter
    def value(self, new: Value) -> None:
        current_builder.get().store(new.raw, self._slot)


def local_array(element: Any, size: int) -> Buffer:
    """Uninitialised memory on the stack."""
    pointer = _allocate(ir.ArrayType(element, size))
    pointer.align = 64
    return Buffer(
        Value(current_builder.get().bitcast(pointer, element.as_pointer())), element, (constant(size),)
    )


def loop(start: Number, stop: Number, step: Number = 1) -> Iterator[Value]:
    """A `range` at run time, with a positive step. Its body must not `break` or `return`."""
    builder = current_builder.get()
    test, body, end = (builder.append_basic_block() for _ in range(3))
    counter = Variable(Value(raw(start)))
    builder.branch(test)
    builder.position_at_end(test)
    index = counter.value
    builder.cbranch((index < stop).raw, body, end)
    builder.position_at_end(body)
    yield index
    counter.value = Value(builder.add(index.raw, raw(step), flags=["nsw"]))
    builder.branch(test).set_metadata("llvm.loop", _as_written(builder.module))
    builder.position_at_end(end)


def _as_written(module: Any) -> Any:
    """Loops are unrolled and vectorised by hand. LLVM's own attempts would only lengthen the compilation."""
    hints = [
        module.add_metadata(["llvm.loop.unroll.disable"]),
        module.add_metadata(["llvm.loop.isvectorized", ir.IntType(32)(1)]),
    ]
    node = ir.MDValue(module, [], name=str(len(module.metadata)))
    node.operands = (node, *hints)
    return node


@contextmanager
def when(condition: Value) -> Iterator[None]:
    with current_builder.get().if_then(condition.raw):
        yield


@contextmanager
def emitting_into(builder: Any) -> Iterator[None]:
    token = current_builder.set(builder)
    try:
        yield
    finally:
        current_builder.reset(token)


def _map_values(item: Any, change: Callable[[Value], Any]) -> Any:
    if isinstance(item, Value):
        return change(item)
    if isinstance(item, Buffer):
        return Buffer(change(item.pointer), item.element, _map_values(item.shape, change))
    if isinstance(item, tuple):
        return getattr(item, "_make", tuple)(_map_values(part, change) for part in item)
    return item


def routine(emit: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Emit a function once and call it, with registers of its own.

    Arguments are values, buffers and tuples of them. Anything else is a constant, and each gets its own copy.
    """

    @wraps(emit)
    def call(*arguments: Arguments.args, **_: Arguments.kwargs) -> None:
        builder, values = current_builder.get(), list[Value]()
        fixed = repr(_map_values(arguments, lambda value: values.append(value)))
        kinds = [value.raw.type for value in values]
        emitted = vars(builder.module).setdefault("routines", {})
        key = emit, fixed, tuple(map(str, kinds))
        if key not in emitted:
            name = builder.module.get_unique_name(emit.__name__)
            function = emitted[key] = ir.Function(builder.module, ir.FunctionType(ir.VoidType(), kinds), name)
            function.linkage = "internal"
            function.attributes.add("noinline")
            inner, parameters = ir.IRBuilder(function.append_basic_block()), iter(function.args)
            with emitting_into(inner):
                emit(*_map_values(arguments, lambda _: Value(next(parameters))))  # type: ignore[call-arg]
            inner.ret_void()
        builder.call(emitted[key], [value.raw for value in values])

    return call
