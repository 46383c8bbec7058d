"""An oracle made of plain functions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._inputs.checks import as_count, as_vector
from .._kernels.jit import Vector
from .differences import GradientDifferences

_Function = Callable[[Vector], Any]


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
