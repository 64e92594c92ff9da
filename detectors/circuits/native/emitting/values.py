"""Numbers, vectors and arrays inside emitted code."""

from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any

from llvmlite import ir
from numba.core import cgutils

INT, INT32, FLOAT, DOUBLE = ir.IntType(64), ir.IntType(32), ir.FloatType(), ir.DoubleType()

Memory = Any
"""In annotations: a NumPy array, which emitted code sees as a `Buffer`."""
Number = Any
"""In annotations: a Python number, or a `Value`."""

current_builder: ContextVar[Any] = ContextVar("current_builder")


def _element(kind: Any) -> Any:
    return kind.element if isinstance(kind, ir.VectorType) else kind


def _is_integer(kind: Any) -> bool:
    return isinstance(_element(kind), ir.IntType)


def _bits(kind: Any) -> int:
    return int(kind.width) if _is_integer(kind) else 32 if kind == FLOAT else 64


def raw(number: Number, kind: Any = INT) -> Any:
    """The LLVM value of `number` as a `kind`. A single number fills every lane of a vector."""
    if not isinstance(number, Value):
        constant = _element(kind)(int(number) if _is_integer(kind) else float(number))
        return kind([constant] * kind.count) if isinstance(kind, ir.VectorType) else constant
    if isinstance(kind, ir.VectorType) and not isinstance(number.raw.type, ir.VectorType):
        return number.splat(kind.count).raw
    return number.raw


def _binary(
    for_integers: str, for_floats: str = "", *leading: str, swapped: bool = False
) -> Callable[["Value", Number], "Value"]:
    def apply(self: "Value", other: Number) -> "Value":
        wider = other if isinstance(other, Value) and isinstance(other.raw.type, ir.VectorType) else self
        operands = raw(self, wider.raw.type), raw(other, wider.raw.type)
        emit = getattr(current_builder.get(), for_integers if _is_integer(self.raw.type) else for_floats)
        return Value(emit(*leading, *(operands[::-1] if swapped else operands)))

    return apply


class Value:
    """An integer, a float, or a vector of either. Integers are signed and wrap around."""

    def __init__(self, llvm_value: Any) -> None:
        self.raw = llvm_value

    __add__ = __radd__ = _binary("add", "fadd")
    __mul__ = __rmul__ = _binary("mul", "fmul")
    __sub__, __rsub__ = _binary("sub", "fsub"), _binary("sub", "fsub", swapped=True)
    __truediv__, __floordiv__ = _binary("", "fdiv"), _binary("sdiv")
    __and__, __or__, __xor__ = _binary("and_"), _binary("or_"), _binary("xor")
    __lshift__, __rlshift__, __rshift__ = _binary("shl"), _binary("shl", swapped=True), _binary("ashr")
    __lt__, __le__, __gt__, __ge__, equals = (
        _binary("icmp_signed", "fcmp_ordered", sign) for sign in ("<", "<=", ">", ">=", "==")
    )
    shift_in_zeros = _binary("lshr")

    def __neg__(self) -> "Value":
        builder = current_builder.get()
        return Value(builder.neg(self.raw) if _is_integer(self.raw.type) else builder.fneg(self.raw))

    def __bool__(self) -> bool:
        raise TypeError("a value is known only at run time: use `when` or `choose`")

    @property
    def lanes(self) -> int:
        return int(self.raw.type.count)

    def to(self, element: Any) -> "Value":
        """The same number as another type. Floats become integers by rounding towards zero."""
        old = _element(self.raw.type)
        grows = _bits(element) > _bits(old)
        if _is_integer(old):
            widen = "zext" if _bits(old) == 1 else "sext"
            name = (widen if grows else "trunc") if _is_integer(element) else "sitofp"
        else:
            name = "fptosi" if _is_integer(element) else "fpext" if grows else "fptrunc"
        kind = element if old is self.raw.type else ir.VectorType(element, self.lanes)
        return Value(getattr(current_builder.get(), name)(self.raw, kind))

    def view(self, element: Any) -> "Value":
        """The same bits as a vector of another type."""
        lanes = self.lanes * _bits(self.raw.type.element) // _bits(element)
        return Value(current_builder.get().bitcast(self.raw, ir.VectorType(element, lanes)))

    def splat(self, lanes: int) -> "Value":
        empty = ir.VectorType(self.raw.type, lanes)(None)
        return Value(current_builder.get().insert_element(empty, self.raw, INT32(0))).pick([0] * lanes)

    def pick(self, lanes: Iterable[int], other: "Value | None" = None) -> "Value":
        """The given lanes. Past its own come those of `other`, or zeros."""
        second = self.raw.type(None) if other is None else other.raw
        return Value(current_builder.get().shuffle_vector(self.raw, second, constants(lanes, INT32).raw))

    def lane(self, index: int) -> "Value":
        return Value(current_builder.get().extract_element(self.raw, INT32(index)))

    def fold(self, combine: Callable[["Value", "Value"], "Value"] = __add__, keep: int = 1) -> "Value":
        """Combine the two halves until `keep` lanes are left. A single lane becomes a number."""
        half = self.lanes // 2
        if self.lanes == keep:
            return self.lane(0) if keep == 1 else self
        return combine(self.pick(range(half)), self.pick(range(half, 2 * half))).fold(combine, keep)


def constant(number: float, element: Any = INT) -> Value:
    return Value(raw(number, element))


def constants(numbers: Iterable[float], element: Any) -> Value:
    lanes = [raw(number, element) for number in numbers]
    return Value(ir.VectorType(element, len(lanes))(lanes))


def _call(name: str, result: Any, *operands: Any) -> Value:
    builder, signature = current_builder.get(), ir.FunctionType(result, [one.type for one in operands])
    return Value(builder.call(cgutils.get_or_insert_function(builder.module, signature, name), operands))


def add_product(total: Number, a: Value, b: Number) -> Value:
    """total + a·b on vectors of floats, in one instruction where the processor has it."""
    kind = a.raw.type
    return _call(f"llvm.fmuladd.v{a.lanes}f32", kind, a.raw, raw(b, kind), raw(total, kind))


def opaque(vector: Value) -> Value:
    """The same floats, which the compiler takes for others."""
    return _call(f"llvm.arithmetic.fence.v{vector.lanes}f32", vector.raw.type, vector.raw)


def choose(condition: Value, if_true: Number, if_false: Number) -> Value:
    kind = next((one.raw.type for one in (if_true, if_false) if isinstance(one, Value)), INT)
    return Value(current_builder.get().select(condition.raw, raw(if_true, kind), raw(if_false, kind)))


def lesser(a: Value, b: Number) -> Value:
    return choose(a < b, a, b)


def count_true(conditions: Value) -> Value:
    builder = current_builder.get()
    return Value(
        builder.ctpop(builder.zext(builder.bitcast(conditions.raw, ir.IntType(conditions.lanes)), INT))
    )


def lowest_bit(number: Value) -> Value:
    """The position of the lowest bit that is set. There must be one."""
    return Value(current_builder.get().cttz(number.raw, ir.IntType(1)(1)))


class Buffer:
    """A C-contiguous array. Fewer indices than axes give a part of it. Nothing checks bounds."""

    def __init__(self, pointer: Value, element: Any, shape: tuple[Value, ...]) -> None:
        self.pointer, self.element, self.shape = pointer, element, shape

    def __repr__(self) -> str:
        return f"Buffer({self.element}, {len(self.shape)} axes)"

    def _address(self, index: Number | tuple[Number, ...], kind: Any) -> Any:
        first, *others = index if isinstance(index, tuple) else (index,)
        for axis, size in enumerate(self.shape[1:]):
            first = first * size + (others[axis] if axis < len(others) else 0)
        builder = current_builder.get()
        return builder.bitcast(builder.gep(self.pointer.raw, [raw(first)], inbounds=True), kind.as_pointer())

    def __getitem__(self, index: Number | tuple[Number, ...]) -> Any:
        address, rest = self._address(index, self.element), len(index) if isinstance(index, tuple) else 1
        if rest < len(self.shape):
            return Buffer(Value(address), self.element, self.shape[rest:])
        return Value(current_builder.get().load(address))

    def __setitem__(self, index: Number | tuple[Number, ...], number: Number) -> None:
        """Store a number, or a vector from this place on."""
        stored = raw(number, self.element)
        assert _element(stored.type) == self.element, f"{stored.type} stored among {self.element}"
        current_builder.get().store(stored, self._address(index, stored.type), align=4)

    def vector(self, index: Number | tuple[Number, ...], lanes: int) -> Value:
        address = self._address(index, ir.VectorType(self.element, lanes))
        return Value(current_builder.get().load(address, align=4))

    def after(self, skipped: Number) -> "Buffer":
        """A one-dimensional array without its first elements."""
        return Buffer(Value(self._address(skipped, self.element)), self.element, (self.shape[0] - skipped,))

    def prefetch(self, index: Number) -> None:
        """Ask for one cache line to be read into the second-level cache."""
        address = self._address(index, ir.IntType(8))
        _call("llvm.prefetch.p0", ir.VoidType(), address, INT32(0), INT32(2), INT32(1))
