"""What every kind of Newton step needs: a model at a point, its solution, and checks on both."""

import math

import numpy as np

from .._kernels.vectors import dot
from .._steps.choice import SolverChoice
from .._steps.subproblem import KAPPA, ROUNDING, Step, Subproblem
from .diagnostics import Diagnostics
from .point import MOST_LAM, Point, Problem
from .stopping import StoppingRule


class Run:
    subproblem: Subproblem

    def __init__(
        self,
        problem: Problem,
        solvers: SolverChoice,
        stopping: StoppingRule,
        diagnostics: Diagnostics,
        *,
        exact: bool,
    ) -> None:
        self.problem, self.stopping, self.diagnostics = problem, stopping, diagnostics
        self.solvers, self._exact = solvers, exact
        self.solver_name = ""

    @property
    def takes_quasi_newton_steps(self) -> bool:
        return self.solvers.is_automatic and not self._exact

    @property
    def is_stuck(self) -> bool:
        """Whether a larger lambda is of no use at this point."""
        return self._lost or self.diagnostics.wrong_gradient is not None

    def prepare(
        self, point: Point, forcing: float = ROUNDING, calls: float = math.inf
    ) -> Subproblem:
        """Build the model at a point. Inner solves may stop at a relative residual of `forcing`,
        and with an operator they must after so many `calls`.
        """
        smooth, problem = point.smooth, self.problem
        smooth.work.check_time()
        hessian = self.solvers.hessian_at(smooth, rough=forcing > ROUNDING)
        self.subproblem = Subproblem(
            x=point.x,
            gradient=smooth.gradient,
            hessian=hessian if self._exact else hessian.inexact(forcing),
            metric=problem.metric,
            psi=problem.psi,
            subgradient=point.subgradient,
            grad_norm=point.grad_norm,
            work=smooth.work,
            kappa=0.0 if self._exact else KAPPA,
            forcing=max(forcing, hessian.noise),
            memory=self.solvers.memory_for(hessian, problem.metric),
            last_call=smooth.work.calls + calls if hessian.is_opaque else math.inf,
        )
        self._point, self._lost = point, False
        self._solver = self.solvers.for_steps(self.subproblem)
        self._solver.prepare(self.subproblem)
        return self.subproblem

    def finds_matrix(self, point: Point) -> bool:
        """Whether a sparse matrix is known behind the operator, after looking if that is due."""
        operators = self.solvers.operators
        if operators.matrix is None and operators.is_due(
            operators.raw(point.smooth), point.smooth.work.calls
        ):
            operators.at(point.smooth)
        return operators.matrix is not None

    def step(self, lam: float) -> Step | None:
        """The model's step, or None if lambda is too small to give one, or too large."""
        subproblem, point = self.subproblem, self._point
        subproblem.work.check_time()
        self._lost = lam > MOST_LAM
        if self._lost:
            return None
        try:
            step = self._solver.solve(lam)
        except np.linalg.LinAlgError:
            self.diagnostics.note_indefinite(point, subproblem, lam)
            return None
        self.solver_name = self._solver.name
        if not math.isfinite(dot(step.direction, point.subgradient)):
            return None
        self._lost = self.diagnostics.is_lost(point, step.direction)
        return None if self._lost else step

    def trial_point(self, lam: float) -> Point | None:
        """Where the full step lands, or None if that is no usable point."""
        if (step := self.step(lam)) is None:
            return None
        origin = self._point
        smooth = origin.smooth.moved_to(
            origin.x + step.direction if step.point is None else step.point
        )
        trial = self.problem.point(smooth, step.psi_subgradient)
        return None if trial is None or self.diagnostics.rejects(origin, trial) else trial

    def accept(self, point: Point) -> Point:
        """The paper keeps the step's own subgradient. The inexact method takes the smallest."""
        return point if self._exact else self.problem.with_least_subgradient(point)
