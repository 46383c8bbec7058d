"""An oracle from a JAX function."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from .._kernels.jit import Array
from ._oracle import AutodiffOracle

_NEEDS_VALUES = jax.errors.ConcretizationTypeError, jax.errors.NonConcreteBooleanIndexError


class JaxOracle(AutodiffOracle):
    def __init__(self, fun: Callable[[Any], Any], params: Any) -> None:
        params = jax.tree_util.tree_map(jnp.asarray, params)
        leaves = jax.tree_util.tree_leaves(params)
        super().__init__([leaf.dtype.name for leaf in leaves], [leaf.size for leaf in leaves])
        start, self._unravel = ravel_pytree(params)
        self.x0, self._flat_type = np.array(start, dtype=np.float64), np.dtype(start.dtype)

        def scalar(x: Any) -> Any:
            value = fun(self._unravel(x))
            shape, dtype = getattr(value, "shape", None), getattr(value, "dtype", None)
            self._check_result(shape, str(dtype), type(value).__name__)
            return value.reshape(())

        def pullback(x: Any) -> Any:
            """By symmetry this multiplies with the Hessian. Unlike the forward mode, it also goes
            through functions with a `custom_vjp`."""
            return jax.vjp(jax.grad(scalar), x)[1]

        functions: list[Any] = [jax.value_and_grad(scalar), pullback, lambda back, v: back(v)[0]]
        try:
            jax.eval_shape(scalar, start)
            functions = [jax.jit(function) for function in functions]
        except _NEEDS_VALUES:
            scalar(start)
        self._evaluate, self._pullback, self._apply = functions

    def _nested(self, x: Array) -> Any:
        return self._unravel(jnp.asarray(x))

    def _value_and_gradient(self, x: Array) -> tuple[Array, Array]:
        value, gradient = self._evaluate(jnp.asarray(x))
        return np.asarray(value), np.asarray(gradient)

    def _linearized(self, x: Array) -> Callable[[Array], Array]:
        back = self._pullback(jnp.asarray(x))
        return lambda v: np.asarray(self._apply(back, v))
