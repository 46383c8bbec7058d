"""Turning a small operator into a matrix, once products with it have proved slow."""

from dataclasses import replace

from ..._operators.hessians import PROBING_LIMIT, MatrixHessian
from ..subproblem import Step, StepSolver, Subproblem


class Densifying:
    """With no entries to work on, a solver can take far more products than a matrix."""

    def __init__(self, solver: StepSolver) -> None:
        self._solver, self.name = solver, solver.name
        self._worthwhile = False

    def prepare(self, problem: Subproblem) -> None:
        hessian, self._problem = problem.hessian, problem
        if self._worthwhile and hessian.form is None and hessian.gram is None:
            problem = replace(problem, hessian=MatrixHessian(problem.dense_hessian()))
        self._solver.prepare(problem)

    def solve(self, lam: float) -> Step:
        work, dim = self._problem.work, self._problem.hessian.dim
        before = work.hessian_products
        step = self._solver.solve(lam)
        self._worthwhile |= dim <= PROBING_LIMIT and work.hessian_products - before > 2 * dim
        self.name = self._solver.name
        return step
