"""What the oracles of both libraries share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._inputs.checks import as_vector
from .._kernels.jit import Array, Vector
from .._operators.joint import Joint


class AutodiffOracle(ABC):
    """Values, gradients and products come in the lowest precision that goes into them."""

    def __init__(self, dtypes: list[str], sizes: list[int]) -> None:
        """Takes the name of each array's type, and its size."""
        if others := sorted(set(dtypes) - {"float32", "float64"}):
            raise TypeError(f"params must hold float32 or float64 arrays, not {', '.join(others)}")
        self.dim = sum(sizes)
        if self.dim == 0:
            raise ValueError("params holds no numbers")
        self.x0: Vector
        self._flat_type, self._result_type = np.dtype(max(dtypes)), np.dtype(min(dtypes))
        joint = Joint(self._at)
        self.value, self.gradient = joint.value, joint.gradient

    def unflatten(self, x: Any) -> Any:
        """x in the form of `params`: the same nest, shapes and types, in arrays of its own."""
        return self._nested(self._flat(x))

    def hessian(self, x: Any) -> LinearOperator:
        point = self._flat(x)
        linearized = cache(lambda: self._linearized(point))

        def product(v: Array) -> Array:
            # A power of two rounds nothing, and keeps a tiny or huge v within float32's range.
            exponent = np.frexp(np.abs(v).max())[1]
            image = linearized()(self._flat(np.ldexp(v, -exponent)))
            with np.errstate(over="ignore"):
                return np.ldexp(image, exponent).astype(self._result_type, copy=False)

        return LinearOperator((self.dim, self.dim), product, product, dtype=self._result_type)

    def _check_result(self, shape: Any, dtype: str, kind: str) -> None:
        """`shape` is None if `fun` returned no array, but something of this kind."""
        if shape is None or any(length != 1 for length in shape):
            found = f"a {kind}" if shape is None else f"an array of shape {tuple(shape)}"
            raise TypeError(f"fun must return an array of one number, not {found}")
        if dtype not in ("float32", "float64"):
            raise TypeError(f"fun must return float32 or float64, not {dtype}")
        self._result_type = min(self._result_type, np.dtype(dtype))

    def _flat(self, x: Any) -> Array:
        with np.errstate(over="ignore"):
            flat = as_vector(np.asarray(x).ravel(), "x", self.dim, finite=False)
            return flat.astype(self._flat_type, copy=False)

    def _at(self, x: Any) -> tuple[Any, Array]:
        value, gradient = self._value_and_gradient(self._flat(x))
        with np.errstate(over="ignore"):
            return value[()], gradient.astype(self._result_type, copy=False)

    @abstractmethod
    def _nested(self, x: Array) -> Any: ...

    @abstractmethod
    def _value_and_gradient(self, x: Array) -> tuple[Array, Array]: ...

    @abstractmethod
    def _linearized(self, x: Array) -> Callable[[Array], Array]:
        """The product with the Hessian at x."""
