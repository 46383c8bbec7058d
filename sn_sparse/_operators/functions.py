"""An oracle made of plain functions."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._inputs.checks import as_count, as_pattern, as_vector
from .._inputs.shapes import OnVectors, flattened, shape_of
from .._kernels.jit import Vector
from .differences import GradientDifferences
from .joint import Joint

_Function = Callable[[Vector], Any]


class Oracle:
    """Bundle functions into an oracle for `minimize`.

    Parameters
    ----------
    value, gradient
        Functions of x. If `gradient` is True, `value` returns both, as with SciPy's `jac=True`.
    hessian
        A function of x that returns a dense array, a sparse matrix or a `LinearOperator`.
    hessp
        `hessp(x, v)`, the Hessian at x times v. With neither this nor `hessian`, products come
        from differences of gradients.
    dim
        The number of unknowns. With it, `minimize` may be called without x0.
    hessian_diagonal, hessian_approximation
        Functions of x that return a vector, or a sparse matrix, to precondition an operator with.
    hessian_sparsity
        A sparse matrix whose pattern holds the Hessian's at every x.
    near_null_space
        Columns that the Hessian maps to nearly zero, for algebraic multigrid.
    """

    def __init__(
        self,
        value: _Function,
        gradient: _Function | Literal[True],
        *,
        hessian: _Function | None = None,
        hessp: Callable[[Vector, Vector], Any] | None = None,
        dim: int | None = None,
        hessian_diagonal: _Function | None = None,
        hessian_approximation: _Function | None = None,
        hessian_sparsity: Any = None,
        near_null_space: Any = None,
    ) -> None:
        optional = {
            "hessian": hessian,
            "hessp": hessp,
            "hessian_diagonal": hessian_diagonal,
            "hessian_approximation": hessian_approximation,
        }
        given = {name: function for name, function in optional.items() if function is not None}
        if gradient is not True:
            given = {"gradient": gradient, **given}
        for name, function in {"value": value, **given}.items():
            if not callable(function):
                raise TypeError(f"{name} must be a function, not {type(function).__name__}")
        if gradient is True:
            joint = Joint(value)
            value, gradient = joint.value, joint.gradient
        self.value, self.gradient = value, gradient
        self.dim = None if dim is None else as_count(dim, "dim", at_least=1)
        self.hessian_diagonal, self.hessian_approximation = hessian_diagonal, hessian_approximation
        as_pattern(hessian_sparsity, self.dim)
        self.hessian_sparsity, self.near_null_space = hessian_sparsity, near_null_space
        self._hessian, self._hessp = hessian, hessp

    def hessian(self, x: Any) -> Any:
        shape = shape_of(x, "x")
        point = as_vector(flattened(x, "x", shape), "x")
        if self._hessian is not None:
            return self._hessian(point.reshape(shape or -1))
        if self._hessp is None:
            gradient = OnVectors(self.gradient, shape, "the gradient") if shape else self.gradient
            return GradientDifferences(gradient, point)
        name = "hessp's result"
        hessp = OnVectors(self._hessp, shape, name)
        return LinearOperator(
            (point.size, point.size),
            matvec=lambda v: as_vector(hessp(point.copy(), v), name, point.size, finite=False),
            dtype=np.float64,
        )
