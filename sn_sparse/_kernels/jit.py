"""The one way that kernels are compiled: without the GIL, and cached on disk."""

from collections.abc import Callable
from functools import cached_property, partial, wraps
from typing import Any, TypeVar

import numpy as np
from numba import config, extending, njit, typeof
from numpy.typing import NDArray

from . import interpreted
from .internals import compile_cached, known_options

Array = NDArray[Any]
Vector = NDArray[np.float64]
#: Indices are unsigned, and adding a plain integer to one would make it a float.
ONE, TWO, THREE, FOUR = np.arange(1, 5, dtype=np.uint64)
#: A positive number that is as good as zero, and that has a finite inverse.
TINY = 1e-300
_Function = TypeVar("_Function", bound=Callable[..., Any])
_SIMD, _FUSED = {"reassoc", "contract", "nsz"}, {"contract"}
_IS_INTERPRETED = getattr(config, "DISABLE_JIT", False)


def _interpret(function: Any) -> Any:
    function = getattr(interpreted, function.__name__, function)

    @wraps(function)
    def quietly(*arguments: Any, **named: Any) -> Any:
        with np.errstate(all="ignore"):  # as compiled code is
            return function(*arguments, **named)

    return quietly


def intrinsic(function: Any = None, **options: Any) -> Any:
    """Untyped, since an intrinsic is called without the first parameter that its definition has."""
    if function is None:
        return partial(intrinsic, **options)
    if _IS_INTERPRETED:
        return _interpret(function)
    return (extending.intrinsic(**options) if options else extending.intrinsic)(function)


class _Inlined:
    """Kernels call its compiled form, and Python the function itself."""

    def __init__(self, function: Any, **options: Any) -> None:
        self.py_func, self._options = function, options

    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)

    @cached_property
    def dispatcher(self) -> Any:
        options = known_options(
            _nrt=False, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True
        )
        return njit(error_model="numpy", **options, **self._options)(self.py_func)


@extending.typeof_impl.register(_Inlined)
def _type_of_inlined(function: _Inlined, context: Any) -> Any:
    return typeof(function.dispatcher)


def inlined(function: Any, fastmath: set[str] | bool = False) -> Any:
    """For what only kernels call, and that allocates nothing.

    It counts no references, and has no entry from Python, which is much of a kernel's compile time.
    """
    return _interpret(function) if _IS_INTERPRETED else _Inlined(function, fastmath=fastmath)


def _compile(function: _Function, **options: Any) -> _Function:
    if _IS_INTERPRETED:
        return _interpret(function)
    # Inlined, since a call for each row would cost as much as a short row does.
    options |= known_options(forceinline=True, no_cfunc_wrapper=True)
    return compile_cached(function, nogil=True, error_model="numpy", **options)


def kernel(function: _Function) -> _Function:
    """Compile with strict IEEE arithmetic."""
    return _compile(function)


def simd_kernel(function: _Function) -> _Function:
    """Compile with sums free to be reordered and fused. NaN and infinity keep their meaning."""
    return _compile(function, fastmath=_SIMD)


def fused_kernel(function: _Function) -> _Function:
    """Compile with fused multiply-adds, keeping the order of operations."""
    return _compile(function, fastmath=_FUSED)


simd_inlined, fused_inlined = partial(inlined, fastmath=_SIMD), partial(inlined, fastmath=_FUSED)
