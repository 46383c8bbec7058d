"""What every kind of Newton step needs: a model at a point, its solution, and checks on both."""

import math
from collections.abc import Callable

import numpy as np

from .._kernels.vectors import dot
from .._steps.model import KAPPA, ROUNDING, Model, Step, StepSolver
from .audit import Audit
from .point import Point, Problem
from .result import Ending, Status
from .stopping import Stopping


class Run:
    model: Model

    def __init__(
        self,
        problem: Problem,
        make_solver: Callable[[Model], StepSolver],
        stopping: Stopping,
        audit: Audit,
        *,
        exact: bool,
    ) -> None:
        self.problem, self.stopping, self.audit = problem, stopping, audit
        self._make_solver, self._exact = make_solver, exact
        self.solver: StepSolver | None = None

    def prepare(self, point: Point, forcing: float = ROUNDING) -> Model:
        """Build the model at a point. Inner solves may stop at a relative residual of `forcing`."""
        smooth, problem = point.smooth, self.problem
        smooth.work.check_time()
        hessian = smooth.hessian()
        self.model = Model(
            x=point.x,
            gradient=smooth.gradient,
            hessian=hessian if self._exact else hessian.coarse(forcing),
            metric=problem.metric,
            psi=problem.psi,
            subgradient=point.subgradient,
            grad_norm=point.grad_norm,
            work=smooth.work,
            kappa=0.0 if self._exact else KAPPA,
            forcing=forcing,
        )
        self._point, self._reviewed = point, False
        self.solver = self.solver or self._make_solver(self.model)
        self.solver.prepare(self.model)
        return self.model

    def step(self, lam: float) -> Step | None:
        """The model's step, or None if lambda is too small to give one."""
        model, point = self.model, self._point
        model.work.check_time()
        if lam > 1e300:
            raise Ending(Status.STALLED)
        assert self.solver is not None
        try:
            step = self.solver.solve(lam)
        except np.linalg.LinAlgError:
            self.audit.note_indefinite(model, lam)
            return None
        if not math.isfinite(dot(step.direction, point.subgradient)):
            return None
        if not self._reviewed:
            self._reviewed = True
            self.stopping.review(point, model, step, lam)
        if self.audit.is_lost(point, step.direction):
            raise Ending(Status.STALLED)
        return step

    def trial_point(self, lam: float) -> Point | None:
        """Where the full step lands, or None if that is no usable point."""
        if (step := self.step(lam)) is None:
            return None
        origin = self._point
        smooth = origin.smooth.moved_to(
            origin.x + step.direction if step.point is None else step.point
        )
        trial = self.problem.point(smooth, step.psi_subgradient)
        return None if trial is None or self.audit.objects_to(origin, trial) else trial

    def settle(self, point: Point) -> Point:
        """The paper keeps the step's own subgradient. The inexact method takes the smallest."""
        return point if self._exact else self.problem.sharpened(point)
