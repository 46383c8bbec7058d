"""Turning a small operator into a matrix, once products with it have proved slow."""

from dataclasses import replace

import numpy as np

from ..._core.work import NotFinite
from ..._operators.hessians import MatrixHessian, OperatorHessian
from ..subproblem import Step, StepSolver, Subproblem

_LARGEST_ORDER = 1000


class Probing:
    """With no entries to work on, a solver can take far more products than a matrix."""

    def __init__(self, solver: StepSolver) -> None:
        self._solver, self.name = solver, solver.name
        self._worthwhile = False

    def prepare(self, subproblem: Subproblem) -> None:
        self._work, hessian = subproblem.work, subproblem.hessian
        self._dim = dim = hessian.dim
        opaque = isinstance(hessian, OperatorHessian) or hessian.diagonal() is None
        if self._worthwhile and dim <= _LARGEST_ORDER and opaque:
            columns = np.array([subproblem.product(unit) for unit in np.eye(dim)])
            if not np.isfinite(columns).all():
                raise NotFinite
            subproblem = replace(subproblem, hessian=MatrixHessian((columns + columns.T) / 2))
        self._solver.prepare(subproblem)

    def solve(self, lam: float) -> Step:
        before = self._work.hessian_products
        step = self._solver.solve(lam)
        self._worthwhile |= self._work.hessian_products - before > 2 * self._dim
        self.name = self._solver.name
        return step
