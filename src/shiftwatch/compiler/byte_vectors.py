"""Comparisons of 32 bytes at once, for kernels that read text. The compiler does not find these by itself.

Each gives a bit for each byte, the first one lowest. They take addresses, at which `WIDTH` bytes must lie.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types

WIDTH = 32
_intrinsic: Callable[[Callable[..., Any]], Callable[..., int]] = extending.intrinsic
_BYTES, _BITS = ir.VectorType(ir.IntType(8), WIDTH), ir.IntType(64)


@_intrinsic
def bytes_equal(_: Any, address: Any, byte: Any) -> Any:
    """Which of the bytes are this one."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        single = builder.insert_element(_BYTES(ir.Undefined), values[1], ir.IntType(32)(0))
        each = builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), WIDTH)(None))
        return _compared(builder, "==", _loaded(builder, values[0]), each)

    return types.int64(types.uintp, types.uint8), generate


@_intrinsic
def bytes_differ(_: Any, one: Any, other: Any) -> Any:
    """Which of the bytes at two addresses differ."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _compared(builder, "!=", _loaded(builder, values[0]), _loaded(builder, values[1]))

    return types.int64(types.uintp, types.uintp), generate


@_intrinsic
def first_bit(_: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set, or 64."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate


def _loaded(builder: Any, address: Any) -> Any:
    return builder.load(builder.inttoptr(address, _BYTES.as_pointer()), align=1)


def _compared(builder: Any, relation: str, left: Any, right: Any) -> Any:
    flags = builder.icmp_unsigned(relation, left, right)
    return builder.zext(builder.bitcast(flags, ir.IntType(WIDTH)), _BITS)
