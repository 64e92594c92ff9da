"""A vector of 16 floats for Numba kernels. LLVM lowers it to whatever registers the CPU has."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

Vector = Any
"""In annotations: a value that exists only inside compiled code."""

LANES = 16
_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_FLOATS = ir.VectorType(_FLOAT, LANES)


class VectorType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="float32x16")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


register_model(VectorType)(_VectorModel)
_VECTOR = VectorType()
_BUFFER = types.float32[::1]


def _operation(result: Any, *operands: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic from a function that emits LLVM code as `emit(builder, *operands)`."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            plain = [
                context.make_array(kind)(context, builder, value).data if kind == _BUFFER else value
                for kind, value in zip(operands, values, strict=True)
            ]
            emitted = emit(builder, *plain)
            return context.get_dummy_value() if result is types.void else emitted

        typed = result(*operands), generate
        # Numba reads the number of operands from the typing function's signature.
        by_count = (lambda _, a: typed, lambda _, a, b: typed, lambda _, a, b, c: typed)
        return intrinsic(by_count[len(operands) - 1])

    return define


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    """Pick lanes of `vector`. Lane 16 is zero."""
    mask = ir.Constant(ir.VectorType(_INT, len(lanes)), lanes)
    return builder.shuffle_vector(vector, ir.Constant(vector.type, None), mask)


def _address(builder: Any, data: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), _FLOATS.as_pointer())


def _broadcast(builder: Any, value: Any) -> Any:
    return _shuffle(builder, builder.insert_element(ir.Constant(_FLOATS, None), value, _INT(0)), [0] * LANES)


def _lesser(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for distance in (8, 4, 2, 1):
        vector = combine(vector, _shuffle(builder, vector, [lane ^ distance for lane in range(LANES)]))
    return builder.extract_element(vector, _INT(0))


@_operation(_VECTOR, _BUFFER, types.int64)
def load(builder: Any, data: Any, index: Any) -> Any:
    return builder.load(_address(builder, data, index), align=4)


@_operation(_VECTOR, _BUFFER, types.int64)
def load_splat(builder: Any, data: Any, index: Any) -> Any:
    return _broadcast(builder, builder.load(builder.gep(data, [index])))


@_operation(types.void, _BUFFER, types.int64, _VECTOR)
def store(builder: Any, data: Any, index: Any, vector: Any) -> None:
    builder.store(vector, _address(builder, data, index), align=4)


@_operation(types.void, _BUFFER, types.int64)
def prefetch(builder: Any, data: Any, index: Any) -> None:
    """Ask for one cache line to be read into the second-level cache."""
    address = builder.bitcast(builder.gep(data, [index]), ir.IntType(8).as_pointer())
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INT(0), _INT(2), _INT(1))


splat = _operation(_VECTOR, types.float32)(_broadcast)
minimum = _operation(_VECTOR, _VECTOR, _VECTOR)(_lesser)


@_operation(_VECTOR, _VECTOR, _VECTOR, _VECTOR)
def add_product(builder: Any, total: Any, a: Any, b: Any) -> Any:
    return _call(builder, "llvm.fmuladd.v16f32", _FLOATS, a, b, total)


@_operation(_VECTOR, _VECTOR, _VECTOR, _VECTOR)
def subtract_product(builder: Any, total: Any, a: Any, b: Any) -> Any:
    return _call(builder, "llvm.fmuladd.v16f32", _FLOATS, builder.fneg(a), b, total)


def _flip(qubit: int) -> Any:
    """X on one of the four qubits that run across the lanes."""
    lanes = [lane ^ (1 << qubit) for lane in range(LANES)]
    return _operation(_VECTOR, _VECTOR)(lambda builder, vector: _shuffle(builder, vector, lanes))


flip0, flip1, flip2, flip3 = (_flip(qubit) for qubit in range(4))


@_operation(types.float32, _VECTOR)
def lane_sum(builder: Any, vector: Any) -> Any:
    return _fold(builder, vector, builder.fadd)


@_operation(types.float32, _VECTOR)
def lane_minimum(builder: Any, vector: Any) -> Any:
    return _fold(builder, vector, lambda a, b: _lesser(builder, a, b))


@_operation(types.float32, _VECTOR)
def last_lane(builder: Any, vector: Any) -> Any:
    return builder.extract_element(vector, _INT(LANES - 1))


@_operation(_VECTOR, _VECTOR)
def running_sum(builder: Any, vector: Any) -> Any:
    for distance in (1, 2, 4, 8):
        earlier = [lane - distance if lane >= distance else LANES for lane in range(LANES)]
        vector = builder.fadd(vector, _shuffle(builder, vector, earlier))
    return vector


@_operation(types.int64, _VECTOR, _VECTOR)
def count_at_most(builder: Any, vector: Any, limit: Any) -> Any:
    mask = builder.bitcast(builder.fcmp_ordered("<=", vector, limit), ir.IntType(LANES))
    return builder.ctpop(builder.zext(mask, ir.IntType(64)))


def _define_operator(symbol: Any, instruction: str) -> None:
    apply = _operation(_VECTOR, _VECTOR, _VECTOR)(lambda builder, a, b: getattr(builder, instruction)(a, b))
    overload(symbol, inline="always")(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _VECTOR else None)


_define_operator(operator.add, "fadd")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
