"""Compiles inner loops with Numba, keeping their Python types for the type checker."""

import sys
from collections.abc import Callable
from functools import cache, cached_property, partial, update_wrapper
from importlib import import_module
from typing import Any, Self, TypeVar, cast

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


class _OnFirstUse(partial[Any]):
    """A function that is compiled, or read from the cache, only if a recording needs it.

    It is a `partial` that is pointed at the compiled code, so later calls pass through no Python.
    """

    def __new__(cls, function: Callable[..., Any], compiler: Callable[[Any], Any]) -> Self:
        self = super().__new__(cls, lambda *values, **named: self.compiled(*values, **named))
        return self

    def __init__(self, function: Callable[..., Any], compiler: Callable[[Any], Any]) -> None:
        update_wrapper(self, function)
        self._function, self._compiler = function, compiler
        _DECLARED.append(self)

    @cached_property
    def compiled(self) -> Any:
        compiled = self._compiler(self._function)
        if compiled.stats.cache_misses:
            _explain_the_wait()
        self.__setstate__((compiled, (), {}, vars(self)))  # type: ignore[attr-defined]
        return compiled

    @property
    def _numba_type_(self) -> Any:
        """Lets compiled functions call it."""
        return numba.typeof(self.compiled)


_DECLARED: list[_OnFirstUse] = []


@cache
def _explain_the_wait() -> None:
    if sys.stderr and sys.stderr.isatty():
        print("Compiling the signal code. It takes up to a minute, once.", file=sys.stderr)


def compile_imported() -> None:
    """Compile every function that is imported so far, so that no live wearer waits for one."""
    for function in _DECLARED:
        _ = function.compiled


def jit(
    signature: str | None = None, *, fastmath: bool = False
) -> Callable[[_Function], _Function]:
    """Compile a function and cache it on disk.

    Leave the signature out only for functions that other compiled functions call, because
    `compile_imported` cannot compile them otherwise. `fastmath` lets sums be reordered and
    vectorised, and still honours NaN.

    These take seconds to compile, so write a loop: assigning an array to a slice or a row,
    `np.diff`, `np.median` and `np.sort`.
    """
    flags = {"reassoc", "contract", "arcp", "nsz"} if fastmath else False
    compiler = numba.njit(
        signature,
        cache=True,
        fastmath=flags,
        error_model="numpy",
        no_cfunc_wrapper=True,
        forceinline=not signature,
    )
    lazy = partial(_OnFirstUse, compiler=compiler) if signature else compiler
    return cast(Callable[[_Function], _Function], lazy)
