"""Compiles inner loops with Numba, keeping their Python types for the type checker."""

import sys
from collections.abc import Callable
from functools import cache, cached_property, partial, update_wrapper
from typing import Any, TypeVar, cast

import numba
from numba.extending import typeof_impl

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _OnFirstUse:
    """A function that is compiled, or read from the cache, only if a recording needs it."""

    def __init__(self, function: Callable[..., Any], compiler: Callable[[Any], Any]) -> None:
        update_wrapper(self, function)
        self._function = function
        self._compiler = compiler
        _DECLARED.append(self)

    def __call__(self, *values: Any, **named: Any) -> Any:
        return self.compiled(*values, **named)

    @cached_property
    def compiled(self) -> Any:
        compiled = self._compiler(self._function)
        if compiled.stats.cache_misses:
            _explain_the_wait()
        return compiled


@typeof_impl.register(_OnFirstUse)  # type: ignore[untyped-decorator]
def _type_of(function: _OnFirstUse, _context: object) -> Any:
    """Lets compiled functions call one."""
    return numba.typeof(function.compiled)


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
