"""Oracles from automatic differentiation. JAX and PyTorch are imported only when asked for."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

from ._oracle import AutodiffOracle as _AutodiffOracle

__all__ = ["from_jax", "from_torch"]


def from_jax(fun: Callable[[Any], Any], params: Any) -> _AutodiffOracle:
    """An oracle for the scalar `fun(params)`, where `params` is an array or a pytree of arrays.

    It has `dim`, the flat start `x0`, and `unflatten(x)`, which gives x the form of `params`.
    Derivatives are compiled with `jax.jit`, unless `fun` branches on its values. They have the
    precision of `params`, which is at most float32 unless `jax_enable_x64` is set.
    """
    _require("jax", fun)
    from ._jax import JaxOracle

    return JaxOracle(fun, params)


def from_torch(fun: Callable[[Any], Any], params: Any) -> _AutodiffOracle:
    """An oracle for the scalar `fun(params)`, where `params` is a tensor or a nest of tensors.

    It has `dim`, the flat start `x0`, and `unflatten(x)`, which gives x the form of `params`.
    A nest is made of dictionaries, lists and tuples. Derivatives have the precision of `params`.
    All Hessian products at a point run back through one recorded graph of the gradient.
    """
    _require("torch", fun)
    from ._torch import TorchOracle

    return TorchOracle(fun, params)


def _require(library: str, fun: Any) -> None:
    if find_spec(library) is None:
        raise ImportError(f"from_{library} needs {library}: pip install {library}")
    if not callable(fun):
        raise TypeError(f"fun must be a function, not {type(fun).__name__}")
