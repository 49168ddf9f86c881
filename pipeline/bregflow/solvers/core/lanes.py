"""Sixteen numbers at a time, inside kernels: a type with arithmetic and comparisons, which LLVM maps to SIMD.

The compiler's own vector loops test for overlap and end in a scalar remainder, which for vectors of some
tens of entries costs more than the arithmetic. A scalar beside lanes is repeated in each, in their precision;
lanes of two precisions meet in the wider.
"""

import operator
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numba.np.arrayobj import populate_array

from bregflow.arrays import Array

WIDTH = 16
_CACHE_LINE = 64
_INT = ir.IntType(32)
_SOURCE = Path(__file__).read_text(encoding="utf-8")


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


def _vector(dtype: Any) -> Any:
    entries = {types.float32: ir.FloatType(), types.float64: ir.DoubleType(), types.boolean: ir.IntType(1)}
    return ir.VectorType(entries[dtype], WIDTH)


register_model(_Lanes)(lambda manager, type_: models.PrimitiveModel(manager, type_, _vector(type_.dtype)))


def _primitive(typer: Callable[..., Any]) -> Any:
    """An intrinsic. The cache of kernels knows it by this file's source."""
    function: Any = intrinsic(typer)
    function.source = _SOURCE
    return function


def _call(builder: Any, name: str, returns: Any, *arguments: Any, **flags: Any) -> Any:
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments, **flags)


def _suffix(dtype: Any) -> str:
    return f"v{WIDTH}f{dtype.bitwidth}"


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, WIDTH)(ir.Undefined), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, WIDTH)([0] * WIDTH))


def _as_lanes(context: Any, builder: Any, value: Any, type_: Any, dtype: Any) -> Any:
    if not isinstance(type_, _Lanes):
        return _repeated(builder, context.cast(builder, value, type_, dtype))
    if type_.dtype == dtype:
        return value
    convert = builder.fpext if dtype == types.float64 else builder.fptrunc
    return convert(value, _vector(dtype))


def _common(*operands: Any) -> Any:
    return max(each.dtype for each in operands if isinstance(each, _Lanes))


def _binary(function: Any, emit: Callable[[Any, Any, Any], Any], compares: bool = False) -> None:
    def typer(a: Any, b: Any) -> Any:
        if isinstance(a, _Lanes) or isinstance(b, _Lanes):
            return _Lanes(types.boolean if compares else _common(a, b))
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        dtype = _common(*signature.args)
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_lanes(context, builder, *pair, dtype) for pair in pairs))

    type_callable(function)(lambda _: typer)
    for operands in (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes):
        lower_builtin(function, *operands)(lower)


_binary(operator.add, lambda builder, a, b: builder.fadd(a, b))
_binary(operator.sub, lambda builder, a, b: builder.fsub(a, b))
_binary(operator.mul, lambda builder, a, b: builder.fmul(a, b))
_binary(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_binary(operator.gt, lambda builder, a, b: builder.fcmp_ordered(">", a, b), compares=True)
_binary(operator.lt, lambda builder, a, b: builder.fcmp_ordered("<", a, b), compares=True)
_binary(operator.ge, lambda builder, a, b: builder.fcmp_ordered(">=", a, b), compares=True)


def _access(context: Any, builder: Any, signature: Any, values: Any, plain: Any, masked: Any) -> None:
    """Emit `plain(pointer)`, or, where an index `end` is given, `masked(pointer, the lanes before it)`."""
    type_, index_type = signature.args[:2]
    index = cgutils.unpack_tuple(builder, values[1]) if type_.ndim > 1 else [values[1]]
    index_types = index_type if type_.ndim > 1 else [index_type]
    index = [context.cast(builder, *pair, types.intp) for pair in zip(index, index_types, strict=True)]
    entry = cgutils.get_item_pointer(
        context, builder, type_, context.make_array(type_)(context, builder, values[0]), index
    )
    pointer = builder.bitcast(entry, _vector(type_.dtype).as_pointer())
    if not isinstance(signature.args[-1], types.Integer):
        plain(pointer)
        return
    left = builder.trunc(builder.sub(values[-1], index[-1]), _INT)
    mask = builder.icmp_signed("<", ir.VectorType(_INT, WIDTH)(list(range(WIDTH))), _repeated(builder, left))
    with builder.if_else(builder.icmp_signed(">=", left, _INT(WIDTH)), likely=True) as (whole, part):
        with whole:
            plain(pointer)
        with part:
            masked(pointer, mask)


@_primitive
def load(_: Any, array: Any, index: Any, end: Any = None) -> Any:
    """The entries from `index` on, along a contiguous last axis. Those from `end` on read as zero."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, name = _vector(array.dtype), f"llvm.masked.load.{_suffix(array.dtype)}.p0"
        found = cgutils.alloca_once(builder, vector)

        def plain(pointer: Any) -> None:
            builder.store(builder.load(pointer, align=4), found)

        def masked(pointer: Any, mask: Any) -> None:
            builder.store(_call(builder, name, vector, pointer, _INT(4), mask, vector(None)), found)

        _access(context, builder, signature, values, plain, masked)
        return builder.load(found)

    return (_Lanes(array.dtype)(array, index, end or types.none), emit) if array.layout == "C" else None


@_primitive
def store(_: Any, array: Any, index: Any, lanes: Any, end: Any = None) -> Any:
    """Write the entries from `index` on, and before `end`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = _as_lanes(context, builder, values[2], lanes, array.dtype)
        name = f"llvm.masked.store.{_suffix(array.dtype)}.p0"

        def masked(pointer: Any, mask: Any) -> None:
            _call(builder, name, ir.VoidType(), value, pointer, _INT(4), mask)

        _access(context, builder, signature, values, lambda at: builder.store(value, at, align=4), masked)
        return context.get_dummy_value()

    return (types.none(array, index, lanes, end or types.none), emit) if array.layout == "C" else None


@_primitive
def like(_: Any, array: Any, value: Any) -> Any:
    """A number or lanes, as lanes in the precision of an array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_lanes(context, builder, values[1], value, array.dtype)

    return _Lanes(array.dtype)(array, value), emit


@_primitive
def where(_: Any, condition: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values[1:], (a, b), strict=True)
        return builder.select(
            values[0], *(_as_lanes(context, builder, *pair, _common(a, b)) for pair in pairs)
        )

    return _Lanes(_common(a, b))(condition, a, b), emit


@_primitive
def greater(_: Any, a: Any, b: Any) -> Any:
    """The greater in each lane, or b where either is NaN."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        p, q = (
            _as_lanes(context, builder, *pair, _common(a, b)) for pair in zip(values, (a, b), strict=True)
        )
        return builder.select(builder.fcmp_ordered(">", p, q), p, q)

    return _Lanes(_common(a, b))(a, b), emit


@_primitive
def size(_: Any, a: Any) -> Any:
    """The absolute values."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, f"llvm.fabs.{_suffix(a.dtype)}", values[0].type, values[0])

    return a(a), emit


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def typer(_: Any, a: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value, count = values[0], WIDTH
            while count := count // 2:
                halves = (ir.VectorType(_INT, count)(list(range(at, at + count))) for at in (0, count))
                value = combine(builder, *(builder.shuffle_vector(value, value, half) for half in halves))
            return builder.extract_element(value, _INT(0))

        return a.dtype(a), emit

    return _primitive(typer)


total = _reduction(lambda builder, a, b: builder.fadd(a, b))
largest = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@_primitive
def bits(_: Any, condition: Any) -> Any:
    """An integer with a bit set for each lane in which the condition holds."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(condition), emit


@_primitive
def lowest_bit(_: Any, word: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.false_bit)

    return types.int64(types.int64), emit


def _allocation(zeroed: bool) -> Any:
    def typer(_: Any, shape: Any, dtype: Any) -> Any:
        axes = len(shape) if isinstance(shape, types.BaseTuple) else 1
        type_ = types.Array(dtype.dtype, axes, "C")

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            sizes = cgutils.unpack_tuple(builder, values[0]) if axes > 1 else [values[0]]
            word = sizes[0].type
            sizes[-1] = builder.and_(builder.add(sizes[-1], word(WIDTH - 1)), word(-WIDTH))
            strides = [word(type_.dtype.bitwidth // 8)]
            for length in reversed(sizes):
                strides.insert(0, builder.mul(strides[0], length))
            memory = context.nrt.meminfo_alloc_aligned(builder, strides[0], _CACHE_LINE)
            data, array = (
                context.nrt.meminfo_data(builder, memory),
                context.make_array(type_)(context, builder),
            )
            if zeroed:
                cgutils.memset(builder, data, strides[0], 0)
            populate_array(
                array, builder.bitcast(data, array.data.type), sizes, strides[1:], strides[-1], memory
            )
            return array._getvalue()

        return type_(types.UniTuple(types.intp, axes) if axes > 1 else types.intp, dtype), emit

    return _primitive(typer)


# New arrays whose rows are lengthened to whole lanes, and each begin a cache line.
padded_zeros, padded_empty = _allocation(zeroed=True), _allocation(zeroed=False)


def padded(matrix: Array) -> Array:
    """Such a copy of a matrix, made from Python."""
    (rows, columns), size = matrix.shape, matrix.itemsize
    width = -(-columns // WIDTH) * WIDTH
    memory = np.zeros(rows * width + _CACHE_LINE // size, matrix.dtype)
    copy = memory[-memory.ctypes.data % _CACHE_LINE // size :][: rows * width].reshape(rows, width)
    copy[:, :columns] = matrix
    return copy
