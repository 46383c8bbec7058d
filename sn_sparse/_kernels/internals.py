"""Every use of Numba's and NumPy's internals. Each has a fallback on the public interface."""

import inspect
import pickle
import sys
import zlib
from contextlib import suppress
from importlib import util
from pathlib import Path
from typing import Any

import numba
import numpy as np

from .cache import cache_folders, failed_saves, sources_digest


def known_options(**options: Any) -> dict[str, Any]:
    """Those of some undocumented compiler options, all for speed alone, that this Numba has."""
    known = getattr(sys.modules.get("numba.core.cpu"), "CPUTargetOptions", None)
    return {name: value for name, value in options.items() if hasattr(known, name)}


def compile_cached(function: Any, **options: Any) -> Any:
    folder = Path(inspect.getfile(function)).parent
    with suppress(AttributeError, TypeError):
        compiled: Any = numba.njit(**options)(function)
        cache = _Cache(function, folder)
        if isinstance(compiled._cache, numba.core.caching.NullCache):
            compiled._cache = cache
            return compiled
    # The public cache names its files after the function, so stale ones are at least not found.
    function.__qualname__ += f"_{sources_digest(folder)}"
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no cache folder is writable
        return numba.njit(**options)(function)


class _Cache:
    """A dispatcher's cache, in Numba's files. Whatever goes wrong costs only a compilation."""

    def __init__(self, function: Any, folder: Path) -> None:
        places, place = cache_folders(folder)
        self.cache_path = None if place is None else str(place)
        self._function, self._digest = function, sources_digest(folder)
        name = f"{function.__module__}.{function.__qualname__}.{sys.implementation.cache_tag}"
        open_files = numba.core.caching.IndexDataCacheFile
        self._files = [open_files(str(place), name, self._digest) for place in places]
        self._rebuild = numba.core.compiler.CompileResult._rebuild

    def load_overload(self, signature: Any, context: Any) -> Any:
        for files in self._files:
            with suppress(Exception):
                key = self._key(signature, context.codegen())
                saved_key, checksum, code = files.load(key)
                # After a race or on a full disk, an index can point at another entry's data.
                if (saved_key, checksum) == (key, zlib.crc32(code)):
                    return self._load(pickle.loads(code), context)
        return None

    def _load(self, code: Any, context: Any) -> Any:
        try:
            numba.core.runtime.rtsys.initialize(context)
            return self._rebuild(context, *code)
        except Exception:
            context.refresh()  # imports the whole compiler, which takes longer than most fits
            return self._rebuild(context, *code)

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            if self.cache_path is None or result.library.has_dynamic_globals:
                return
            key, files = self._key(signature, result.codegen), self._files[-1]
            code = numba.core.serialize.dumps(result._reduce())
            try:
                files._load_index()
            except Exception:  # it is damaged
                self.flush()
            try:
                files.save(key, (key, zlib.crc32(code), code))
            except OSError as error:
                failed_saves.append(OSError(error.errno, error.strerror, self.cache_path))

    def flush(self) -> None:
        self._files[-1].flush()

    def _key(self, signature: Any, codegen: Any) -> tuple:
        code, cells = self._function.__code__, self._function.__closure__ or ()
        closure = numba.core.serialize.dumps([cell.cell_contents for cell in cells])
        machine = codegen.magic_tuple(), getattr(numba.config, "BOUNDSCHECK", None)
        return signature, machine, self._digest, code.co_firstlineno, code.co_code, closure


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
