"""Every use of Numba's and NumPy's internals. Each has a fallback on the public interface."""

import sys
from contextlib import suppress
from functools import partial
from importlib import util
from typing import Any

import numba
import numpy as np


def known_options(**options: Any) -> dict[str, Any]:
    """Those of some undocumented compiler options, all for speed alone, that this Numba has."""
    known = getattr(sys.modules.get("numba.core.cpu"), "CPUTargetOptions", None)
    return {name: value for name, value in options.items() if hasattr(known, name)}


def compile_cached(function: Any, **options: Any) -> Any:
    try:
        compiled: Any = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no cache folder is writable
        return numba.njit(**options)(function)
    with suppress(AttributeError):
        compiled._cache.load_overload = partial(_load_cached, compiled._cache)
    return compiled


def _load_cached(cache: Any, signature: Any, context: Any) -> Any:
    """Numba's own loader first imports its whole compiler, which takes longer than most fits."""
    try:
        numba.core.runtime.rtsys.initialize(context)
        return cache._load_overload(signature, context)
    except Exception:
        return type(cache).load_overload(cache, signature, context)


def check_bounds(context: Any, builder: Any, index: Any, size: Any) -> None:
    """Make an intrinsic obey NUMBA_BOUNDSCHECK."""
    with suppress(AttributeError):
        if context.enable_boundscheck:
            numba.core.cgutils.do_boundscheck(context, builder, index, size)


def defer_unused_imports() -> None:
    """SciPy fetches every name in NumPy, two slow and unused packages among them."""
    for name in {"numpy.f2py", "numpy.testing"} - set(sys.modules):
        if (spec := util.find_spec(name)) and spec.loader:
            spec.loader = util.LazyLoader(spec.loader)
            module = sys.modules[name] = util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(np, name.removeprefix("numpy."), module)
