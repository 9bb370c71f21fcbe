"""Compiles inner loops with Numba, keeping their Python types for the type checker."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, cached_property, partial, update_wrapper
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])
_IS_INTERPRETING = ContextVar("is_interpreting", default=False)


class _OnFirstUse:
    """A function that is compiled, or read from the cache, only if a recording needs it."""

    def __init__(self, function: Callable[..., Any], signature: str | None, fastmath: bool) -> None:
        update_wrapper(self, function)
        self._function = function
        self._signature = signature
        self._fastmath = fastmath
        _DECLARED.append(self)

    def __call__(self, *values: Any, **named: Any) -> Any:
        return (self._function if _IS_INTERPRETING.get() else self.compiled)(*values, **named)

    @cached_property
    def compiled(self) -> Any:
        compiled = _numba().njit(
            self._signature,
            cache=True,
            fastmath={"reassoc", "contract", "arcp", "nsz"} if self._fastmath else False,
            error_model="numpy",
            no_cfunc_wrapper=True,
            forceinline=not self._signature,
        )(self._function)
        if compiled.stats.cache_misses:
            _explain_the_wait()
        return compiled


_DECLARED: list[_OnFirstUse] = []


@cache
def _numba() -> Any:
    """Numba, taught that compiled functions may call an `_OnFirstUse`."""
    import numba.extending

    numba.extending.typeof_impl.register(_OnFirstUse)(lambda own, _: numba.typeof(own.compiled))
    return numba


@cache
def _explain_the_wait() -> None:
    if sys.stderr and sys.stderr.isatty():
        print("Compiling the signal code. It takes up to a minute, once.", file=sys.stderr)


def compile_imported() -> None:
    """Compile every function that is imported so far, so that no live wearer waits for one."""
    for function in _DECLARED:
        _ = function.compiled


@contextmanager
def interpreting() -> Iterator[None]:
    """Run the loops as plain Python: far slower, but at once. Results differ by rounding alone."""
    token = _IS_INTERPRETING.set(True)
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Of NaN.
            yield
    finally:
        _IS_INTERPRETING.reset(token)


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
    declare = partial(_OnFirstUse, signature=signature, fastmath=fastmath)
    return cast(Callable[[_Function], _Function], declare)
