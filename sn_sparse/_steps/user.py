"""The user's own step solver or preconditioner, kept at arm's length."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._core.hessian import Hessian
from .._core.metric import Metric
from .._inputs.checks import as_vector
from .._kernels.jit import Vector
from .._kernels.vectors import dot
from .._operators.hessians import MatrixHessian
from .preconditioner import Inverse, Preconditioner
from .subproblem import Step, Subproblem


def _public_hessian(hessian: Hessian) -> Any:
    return hessian.matrix().copy() if isinstance(hessian, MatrixHessian) else hessian


def public_metric(metric: Metric) -> Any:
    """B as something to multiply with `@`."""
    if metric.is_diagonal:
        return sp.diags(metric.diagonal.copy())
    if metric.matrix is not None:
        return metric.matrix.copy()
    shape = (metric.diagonal.size,) * 2
    return LinearOperator(shape, lambda v: metric.apply(v.ravel()), dtype=np.float64)


class UserSolver:
    """An object with `prepare(x, gradient, hessian, metric)` and `solve(lam)`."""

    name = "user"

    def __init__(self, solver: Any) -> None:
        if not all(callable(getattr(solver, name, None)) for name in ("prepare", "solve")):
            raise TypeError(
                "solver must be 'auto', 'cholesky', 'cg', 'prox', or an object with the methods "
                "prepare(x, gradient, hessian, metric) and solve(lam)"
            )
        self._solver = solver

    def prepare(self, subproblem: Subproblem) -> None:
        self._subproblem = subproblem
        self._solver.prepare(
            subproblem.x.copy(),
            subproblem.gradient.copy(),
            _public_hessian(subproblem.hessian),
            public_metric(subproblem.metric),
        )

    def solve(self, lam: float) -> Step:
        subproblem, answer = self._subproblem, self._solver.solve(lam)
        if subproblem.psi is None:
            return Step(as_vector(answer, "the solver's step", subproblem.x.size, finite=False))
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise TypeError("with a psi, solve must return the new point and psi's subgradient")
        point, subgradient = (
            as_vector(a, "the solver's result", subproblem.x.size) for a in answer
        )
        return Step(point - subproblem.x, point, subgradient)


class UserPreconditioner(Preconditioner):
    """A fixed approximate inverse, as SciPy's `M`, or an object that can `build` one."""

    name = "user"

    def __init__(self, given: Any) -> None:
        self._builds = callable(getattr(given, "build", None))
        self._given: Any = given if self._builds else _as_function(given)

    def build_cost(self, subproblem: Subproblem) -> float:
        return 30 * subproblem.iteration_cost if self._builds else 0.0

    def build(self, subproblem: Subproblem, lam: float) -> Inverse:
        function = self._given
        if self._builds:
            hessian, metric = _public_hessian(subproblem.hessian), public_metric(subproblem.metric)
            function = _as_function(self._given.build(hessian, lam, metric))

        def inverse(residual: Vector) -> Vector:
            name = "the preconditioner's result"
            scaled = as_vector(function(residual.copy()), name, residual.size)
            if dot(scaled, residual) < 0:
                raise ValueError("the preconditioner must be positive definite")
            return scaled

        return inverse


def _as_function(inverse: Any) -> Callable[[Vector], Any]:
    if sp.issparse(inverse) or (isinstance(inverse, np.ndarray) and inverse.ndim == 2):
        return aslinearoperator(inverse)
    if not callable(inverse):
        raise TypeError(
            "preconditioner must be 'auto', 'amg', 'ic', 'jacobi', None, an operator, a function, "
            f"or an object with build(hessian, lam, metric), not {type(inverse).__name__}"
        )
    return inverse
