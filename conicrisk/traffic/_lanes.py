"""Vectors with a lane for each of sixteen origins, for kernels that Numba would not vectorise.

In a kernel, `Lanes` is a value in vector registers, which has +, - and *. A number in its place
stands for that number in every lane. A *mask* is an integer with a bit for each lane. Without
compilation, `Lanes` is a NumPy array, and the functions below are what they seem.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from conicrisk._arrays import Floats
from conicrisk.traffic._compiled import Index

LANES = 16
Lanes: TypeAlias = Floats


def new_lanes(count: int) -> Floats:
    """So many rows of LANES, placed so that they fill whole cache lines."""
    padded = np.empty(count * LANES + 8)
    return padded[-padded.ctypes.data % 64 // 8 :][: count * LANES].reshape(-1, LANES)


def load(rows: Floats, row: Index) -> Lanes:
    return np.array(rows[row])


def store(rows: Floats, row: Index, lanes: Lanes | float) -> None:
    rows[row] = lanes


def broadcast(value: float) -> Lanes:
    return np.full(LANES, value)


def lane_of(lanes: Lanes, lane: Index) -> float:
    return float(lanes[lane])


def minimum(first: Lanes | float, second: Lanes | float) -> Lanes:
    """`second` where either is NaN."""
    return np.where(first < second, first, second)


def maximum(first: Lanes | float, second: Lanes | float) -> Lanes:
    """`second` where either is NaN."""
    return np.where(first > second, first, second)


def above(first: Lanes | float, second: Lanes | float) -> int:
    """The mask of first > second."""
    return int(np.greater(first, second) @ (1 << np.arange(LANES)))


def only(mask: Index, lanes: Lanes | float) -> Lanes:
    """0 in the lanes outside `mask`."""
    return np.where(int(mask) >> np.arange(LANES) & 1, lanes, 0.0)


def total(lanes: Lanes) -> float:
    return float(lanes.sum())


# The same functions in LLVM's vector instructions.

_VECTOR, _BITS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(1), LANES)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _define(function: Any, result: Any, kinds: tuple[Any, ...], write: Callable[..., Any]) -> None:
    """Have `write(builder, *arguments)` compile `function`, each argument converted to its kind."""

    def convert(context: Any, builder: Any, value: Any, given: Any, kind: Any) -> Any:
        if kind is types.Array:
            array = context.make_array(given)(context, builder, value)
            return lambda row: builder.bitcast(
                cgutils.get_item_pointer(
                    context,
                    builder,
                    given,
                    array,
                    [row, row.type(0)],
                    boundscheck=context.enable_boundscheck,
                ),
                _VECTOR.as_pointer(),
            )
        if kind is _LANES and given != _LANES:
            number = context.cast(builder, value, given, types.float64)
            vector = builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0))
            return _shuffle(builder, vector, [0] * LANES)
        return context.cast(builder, value, given, kind)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = zip(values, signature.args, kinds, strict=True)
        written = write(builder, *(convert(context, builder, *each) for each in arguments))
        return context.get_dummy_value() if result is types.none else written

    if function.__module__ == __name__:
        typers = lambda a: result, lambda a, b: result, lambda a, b, c: result
        type_callable(function)(lambda _: typers[len(kinds) - 1])
        lower_builtin(function, *[types.Any] * len(kinds))(lower)
    else:  # an operator, which has other meanings for other types
        type_callable(function)(lambda _: lambda a, b: result if _LANES in (a, b) else None)
        for pair in (_LanesType, _LanesType), (_LanesType, types.Float), (types.Float, _LanesType):
            lower_builtin(function, *pair)(lower)


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(lanes))(lanes))


def _write_total(builder: Any, vector: Any) -> Any:
    while (half := vector.type.count // 2) > 0:
        halves = (_shuffle(builder, vector, list(range(at, at + half))) for at in (0, half))
        vector = builder.fadd(*halves)
    return builder.extract_element(vector, _INDEX(0))


def _write_above(builder: Any, first: Any, second: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">", first, second), ir.IntType(LANES))
    return builder.zext(bits, ir.IntType(64))


def _write_only(builder: Any, mask: Any, vector: Any) -> Any:
    return builder.select(builder.bitcast(mask, _BITS), vector, _VECTOR([0.0] * LANES))


def _choosing(comparison: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


if not numba.config.DISABLE_JIT:
    _ROW, _PAIR = (types.Array, types.intp), (_LANES, _LANES)
    _define(load, _LANES, _ROW, lambda builder, rows, row: builder.load(rows(row), align=8))
    _define(
        store,
        types.none,
        (*_ROW, _LANES),
        lambda builder, rows, row, lanes: builder.store(lanes, rows(row), align=8),
    )
    _define(broadcast, _LANES, (_LANES,), lambda _, lanes: lanes)
    _define(lane_of, types.float64, (_LANES, types.intp), ir.IRBuilder.extract_element)
    _define(minimum, _LANES, _PAIR, _choosing("<"))
    _define(maximum, _LANES, _PAIR, _choosing(">"))
    _define(above, types.int64, _PAIR, _write_above)
    _define(only, _LANES, (types.uint16, _LANES), _write_only)
    _define(total, types.float64, (_LANES,), _write_total)
    _define(operator.add, _LANES, _PAIR, ir.IRBuilder.fadd)
    _define(operator.sub, _LANES, _PAIR, ir.IRBuilder.fsub)
    _define(operator.mul, _LANES, _PAIR, ir.IRBuilder.fmul)
