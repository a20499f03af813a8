"""Compiles a step of the running scheme whose arguments never overlap, and tells the compiler so.

It would otherwise test each pair of arrays for overlap at run time, and past a few dozen it gives up on
vector instructions. The steps are called only from kernels, and are kept on disk as parts of those.
"""

import functools
from types import FunctionType
from typing import Any, cast

import numba
import numpy as np

from shiftwatch.compiler.kernels import Function
from shiftwatch.compiler.numba_internals import no_overlap_options, step_options


def tile_step(function: Function) -> Function:
    """For a function of tiles and numbers alone. Never pass it the same tile twice."""
    return cast(Function, numba.njit(error_model="numpy", **step_options(), **no_overlap_options())(function))


def part(function: Function) -> Function:
    """A part of a kernel that the code generator inlines. Numba's own inlining is far slower to compile."""
    return cast(Function, numba.njit(error_model="numpy", forceinline=True, **step_options())(function))


def single(function: Function) -> Function:
    """A copy of a function whose constants are 32-bit floats. Apply it before compiling.

    Python's are 64-bit, and any one of them would widen the whole loop, which halves its vector lanes.
    """

    def narrowed(value: Any) -> Any:
        return np.float32(value) if type(value) is float else value

    code = function.__code__.replace(co_consts=tuple(map(narrowed, function.__code__.co_consts)))
    names = {name: narrowed(value) for name, value in function.__globals__.items()}
    return cast(Function, functools.update_wrapper(FunctionType(code, names), function))


@part
def pick(condition: Any, chosen: Any, otherwise: Any) -> Any:
    """A choice of which both sides are worked out. A load or a store in a branch would have to be masked."""
    return chosen if condition else otherwise
