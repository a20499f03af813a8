"""Hands a kernel many arrays as one argument.

Numba works out the type of each argument at every call, and unpacks it. For the arrays of a partition, that
takes about as long as a tick of a thousand sensors does.
"""

from typing import Any

from numba import types
from numba.experimental import structref

from shiftwatch.compiler.kernels import kernel


@structref.register
class _BundleType(types.StructRef):  # type: ignore[misc]
    pass


class Bundle(structref.StructRefProxy):  # type: ignore[misc]
    """A kernel reads its `parts`. They are the very arrays that it was made of, and no copies."""

    parts: Any


structref.define_proxy(Bundle, _BundleType, ["parts"])


@kernel
def bundle_of(parts: tuple[Any, ...]) -> Bundle:
    return Bundle(parts)
