"""An oracle made of plain functions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._kernels.jit import Vector
from .checks import as_count, as_vector

_Function = Callable[[Vector], Any]
_DIFFERENCE_STEP = float(np.sqrt(np.finfo(np.float64).eps))


class Oracle:
    """Bundle functions into an oracle for `minimize`.

    Parameters
    ----------
    value, gradient
        Functions of x.
    hessian
        A function of x that returns a dense array, a sparse matrix or a `LinearOperator`.
    hessp
        `hessp(x, v)`, the Hessian at x times v. With neither this nor `hessian`, products come
        from differences of gradients.
    dim
        The number of unknowns. With it, `minimize` may be called without x0.
    hessian_diagonal, hessian_approximation
        Functions of x that return a vector, or a sparse matrix, to precondition an operator with.
    near_null_space
        Columns that the Hessian maps to nearly zero, for algebraic multigrid.
    """

    def __init__(
        self,
        value: _Function,
        gradient: _Function,
        *,
        hessian: _Function | None = None,
        hessp: Callable[[Vector, Vector], Any] | None = None,
        dim: int | None = None,
        hessian_diagonal: _Function | None = None,
        hessian_approximation: _Function | None = None,
        near_null_space: Any = None,
    ) -> None:
        optional = {
            "hessian": hessian,
            "hessp": hessp,
            "hessian_diagonal": hessian_diagonal,
            "hessian_approximation": hessian_approximation,
        }
        given = {name: function for name, function in optional.items() if function is not None}
        for name, function in {"value": value, "gradient": gradient, **given}.items():
            if not callable(function):
                raise TypeError(f"{name} must be a function, not {type(function).__name__}")
        self.value, self.gradient = value, gradient
        self.dim = None if dim is None else as_count(dim, "dim", at_least=1)
        self.hessian_diagonal, self.hessian_approximation = hessian_diagonal, hessian_approximation
        self.near_null_space = near_null_space
        self._hessian, self._hessp = hessian, hessp

    def hessian(self, x: Any) -> Any:
        point = as_vector(x, "x")
        if self._hessian is not None:
            return self._hessian(point)
        if (hessp := self._hessp) is None:
            return GradientDifferences(self.gradient, point)
        return LinearOperator(
            (point.size, point.size),
            matvec=lambda v: as_vector(
                hessp(point.copy(), v.ravel()), "hessp's result", point.size, finite=False
            ),
            dtype=np.float64,
        )


class GradientDifferences(LinearOperator):
    """Hessian products from one gradient each, good to about half of the digits."""

    def __init__(self, gradient: _Function, x: Vector) -> None:
        super().__init__(np.float64, (x.size, x.size))
        self.gradient, self.x = gradient, x
        self.base: Vector | None = None

    def _gradient_at(self, x: Vector) -> Vector:
        return as_vector(self.gradient(x.copy()), "the gradient", x.size, finite=False)

    def _matvec(self, v: Vector) -> Vector:
        v = v.ravel()
        size = float(np.abs(v).max())
        if size == 0:
            return np.zeros(v.size)
        if self.base is None:
            self.base = self._gradient_at(self.x)
        unit = v / size
        # The size of the coordinates that this direction moves.
        reach = float(np.abs(self.x * unit).sum() / np.square(unit).sum())
        for step in _DIFFERENCE_STEP * np.array([1 + reach, -1 - reach, reach or 1e-8]):
            difference = self._gradient_at(self.x + step * unit) - self.base
            if np.isfinite(difference).all():  # otherwise the step left the domain
                break
        return difference * (size / step)
