"""Compiles inner loops with Numba, keeping their Python types for the type checker."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def jit(
    signature: str | None = None, *, fastmath: bool = False
) -> Callable[[_Function], _Function]:
    """Compile a function and cache it on disk.

    With a signature it compiles at import, so the first wearer never waits for the compiler.
    Leave it out only for functions that other compiled functions call. `fastmath` lets sums be
    reordered and vectorised, and still honours NaN.
    """
    flags = {"reassoc", "contract", "arcp", "nsz"} if fastmath else False
    compiler = numba.njit(signature, cache=True, fastmath=flags, error_model="numpy")
    return cast(Callable[[_Function], _Function], compiler)
