"""The user's own step solver or preconditioner, kept at arm's length."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .. import _costs as costs
from .._core.hessian import Hessian
from .._core.metric import Metric
from .._inputs.checks import as_vector, is_operator
from .._kernels.jit import Vector
from .._kernels.vectors import dot, padded
from .preconditioner import Inverse, Preconditioner
from .subproblem import Step, Subproblem


def _public_hessian(hessian: Hessian) -> Any:
    return hessian.matrix().copy() if hessian.matrix_cost == 0 else hessian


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

    def prepare(self, problem: Subproblem) -> None:
        self._problem = problem
        self._solver.prepare(
            problem.x.copy(),
            problem.gradient.copy(),
            _public_hessian(problem.hessian),
            public_metric(problem.metric),
        )

    def solve(self, lam: float) -> Step:
        problem, answer = self._problem, self._solver.solve(lam)
        if problem.psi is None:
            return Step(as_vector(answer, "the solver's step", problem.x.size, finite=False))
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise TypeError("with a psi, solve must return the new point and psi's subgradient")
        point, subgradient = (as_vector(a, "the solver's result", problem.x.size) for a in answer)
        return Step(point - problem.x, point, subgradient)


class UserPreconditioner(Preconditioner):
    """A fixed approximate inverse, as SciPy's `M`, or an object that can `build` one."""

    name = "user"

    def __init__(self, given: Any) -> None:
        self._builds = callable(getattr(given, "build", None))
        self._given: Any = given if self._builds else _as_function(given)

    def build_cost(self, problem: Subproblem) -> float:
        iterations = getattr(self._given, "build_cost", costs.USER_BUILD) if self._builds else 0.0
        return iterations * problem.iteration_cost

    def build(self, problem: Subproblem, lam: float) -> Inverse:
        if problem.parent is not None:  # a block of its inverse is positive definite too
            whole, chosen = problem.parent
            lam *= float(np.mean(problem.metric.diagonal / whole.metric.diagonal[chosen]))
            on_all = self.build(whole, lam)
            return lambda residual: on_all(padded(residual, chosen, whole.x.size))[chosen]
        function = self._given
        if self._builds:
            hessian, metric = _public_hessian(problem.hessian), public_metric(problem.metric)
            function = _as_function(self._given.build(hessian, lam, metric))

        def inverse(residual: Vector) -> Vector:
            name = "the preconditioner's result"
            scaled = as_vector(function(residual.copy()), name, residual.size)
            if dot(scaled, residual) < 0:
                raise ValueError("the preconditioner must be positive definite")
            return scaled

        return inverse


def _as_function(inverse: Any) -> Callable[[Vector], Any]:
    if is_operator(inverse):
        return inverse.matvec
    if sp.issparse(inverse) or (isinstance(inverse, np.ndarray) and inverse.ndim == 2):
        return aslinearoperator(inverse)
    if not callable(inverse):
        raise TypeError(
            "preconditioner must be 'auto', 'amg', 'ic', 'jacobi', None, an operator, a function, "
            f"or an object with build(hessian, lam, metric), not {type(inverse).__name__}"
        )
    return inverse
