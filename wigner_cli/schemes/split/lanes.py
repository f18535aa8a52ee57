"""Four doubles as one value inside a kernel, with +, − and × acting on each lane.

The compiler's own vectoriser neither shares loads between neighbouring sums nor swaps neighbouring
lanes, and both kernels of the time loop live on those. LLVM maps the type onto whatever vector
instructions the machine has. `load` and `store` count elements from the start of a contiguous
array and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Lanes(types.Type):  # type: ignore[misc]
    pass


_LANES = _Lanes("four doubles")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
builtin: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic
"""Defines a function for kernels by the instructions that it stands for."""


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _shuffled(builder: Any, lanes: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(lanes, lanes, ir.VectorType(ir.IntType(32), WIDTH)(order))


@builtin
def load(_: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _LANES(array, types.intp), build


@builtin
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.none(array, types.intp, _LANES), build


@builtin
def spread(_: Any, value: Any) -> Any:
    """The same value in every lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], ir.IntType(32)(0))
        return _shuffled(builder, first, [0] * WIDTH)

    return _LANES(types.float64), build


@builtin
def over_i(_: Any, lanes: Any) -> Any:
    """(a, b, c, d) to (b, −a, d, −c): two complex numbers, divided by i."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        swapped = _shuffled(builder, arguments[0], [1, 0, 3, 2])
        return builder.fmul(swapped, _VECTOR([1.0, -1.0, 1.0, -1.0]), flags=("contract",))

    return _LANES(_LANES), build


@builtin
def total(_: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        halves = builder.fadd(arguments[0], _shuffled(builder, arguments[0], [2, 3, 0, 1]))
        return builder.fadd(*(builder.extract_element(halves, ir.IntType(32)(i)) for i in (0, 1)))

    return types.float64(_LANES), build


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    @builtin
    def apply(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=("contract",))

        return _LANES(_LANES, _LANES), build

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        return (lambda left, right: apply(left, right)) if left == right == _LANES else None

    overload(operation)(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
