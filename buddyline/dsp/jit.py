"""Compiles inner loops with Numba, keeping their Python types for the type checker."""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

_BLAS = "scipy.linalg.cython_blas"


def _keep_scipy_out() -> None:
    """Numba imports SciPy, if it is there, only to choose how to compile `np.convolve`."""
    if _BLAS not in sys.modules:
        sys.modules[_BLAS] = None  # type: ignore[assignment]
        try:
            import_module("numba.np.arraymath")
        finally:
            del sys.modules[_BLAS]


_keep_scipy_out()


def jit(
    signature: str | None = None, *, fastmath: bool = False
) -> Callable[[_Function], _Function]:
    """Compile a function and cache it on disk.

    With a signature it compiles at import, so the first wearer never waits for the compiler.
    Leave it out only for functions that other compiled functions call. `fastmath` lets sums be
    reordered and vectorised, and still honours NaN.

    These take seconds to compile, so write a loop: assigning an array to a slice or a row,
    `np.diff`, `np.median` and `np.sort`.
    """
    flags = {"reassoc", "contract", "arcp", "nsz"} if fastmath else False
    compiler = numba.njit(
        signature, cache=True, fastmath=flags, error_model="numpy", no_cfunc_wrapper=True
    )
    return cast(Callable[[_Function], _Function], compiler)
