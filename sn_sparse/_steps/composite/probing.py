"""Turning a small operator into a matrix, once products with it have proved slow."""

from dataclasses import replace

import numpy as np

from ..._core.hessian import MatrixHessian, OperatorHessian
from ..._core.work import NotFinite
from ..model import Model, Step, StepSolver

_LARGEST_ORDER = 1000


class Probing:
    """With no entries to work on, a solver can take far more products than a matrix."""

    def __init__(self, solver: StepSolver) -> None:
        self._solver, self.name = solver, solver.name
        self._worthwhile = False

    def prepare(self, model: Model) -> None:
        self._work, hessian = model.work, model.hessian
        self._dim = dim = hessian.dim
        opaque = isinstance(hessian, OperatorHessian) or hessian.diagonal() is None
        if self._worthwhile and dim <= _LARGEST_ORDER and opaque:
            columns = np.array([model.product(unit) for unit in np.eye(dim)])
            if not np.isfinite(columns).all():
                raise NotFinite
            model = replace(model, hessian=MatrixHessian((columns + columns.T) / 2))
        self._solver.prepare(model)

    def solve(self, lam: float) -> Step:
        before = self._work.hessian_products
        step = self._solver.solve(lam)
        self._worthwhile |= self._work.hessian_products - before > 2 * self._dim
        self.name = self._solver.name
        return step
