"""The polytope objective with two-sided rows, bounds on x, and weights."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._core.hessian import DENSE_LIMIT, Form, Hessian
from .._core.objective import Evaluation, Line, Objective
from .._core.work import Work
from .._kernels.jit import Vector
from .._kernels.vectors import dot, weighted_dot
from .._operators.design import Design
from .._operators.gram import GramHessian
from ..objectives._linear import LinearEvaluation, RowModel
from ..objectives._polytope import ExcessLoss
from .scaling import Scaling
from .system import System


class RowHessian(GramHessian):
    """Never formed as a sparse matrix: it is often singular, and its pattern keeps changing."""

    def __init__(
        self, design: Design, weights: Vector, ridge: Vector, scale: Vector | None = None
    ) -> None:
        super().__init__(design, weights, ridge)
        self._scale = scale

    def diagonal(self) -> Vector | None:
        """The columns' scale stands in for it. Preconditioning with the true one would send the
        columns that few violated rows hold far into the rows that are not yet violated."""
        return super().diagonal() if self._scale is None else self._scale

    def share_of(self, own: Design, parts: int) -> RowHessian:
        scale = None if self._scale is None else self._scale / parts
        return RowHessian(own, self.weights, self.ridge / parts, scale)

    @cached_property
    def form(self) -> Form:  # type: ignore[override]
        return "dense" if self.dim <= DENSE_LIMIT and self.design.gram_cost < np.inf else None


class Violation(Objective):
    """The sum of the p-th powers of all violations, each in its equilibrated units."""

    loosest_solve, line_tolerance = 0.02, ExcessLoss.line_tolerance

    def __init__(
        self, system: System, scaling: Scaling, p: float, start: tuple[Vector, Vector] | None = None
    ) -> None:
        """`start` is a point and its margins `A x`, which are then not computed again."""
        self._start = start
        self.system, self.scaling, self.p, self.dim = system, scaling, p, system.design.shape[1]
        self.row_loss = ExcessLoss(*system.rows, scaling.rows ** (p / 2), p)
        self.bound_loss = ExcessLoss(*system.bounds, scaling.bounds ** (p / 2), p)
        self._rows = RowModel(system.design, self.row_loss, np.zeros(self.dim))

    def _evaluate(self, x: Vector, work: Work) -> ViolationEvaluation:
        self.system.share_clock(work)
        if self._start is not None and np.array_equal(x, self._start[0]):
            rows = LinearEvaluation(self._rows, x, Work(), self._start[1])
        else:
            rows = self._rows._evaluate(x, Work())
        return ViolationEvaluation(self, rows, work)

    def most_within(self, tol: float) -> float:
        """The highest value of a point that meets the tolerance."""

        def most(loss: ExcessLoss) -> float:
            sizes = np.abs(np.where(np.isinf(loss.targets), 0.0, loss.targets))
            return dot(loss.weights, (tol * (1 + np.maximum(*sizes.T))) ** self.p)

        return float(self.system.total(most(self.row_loss))) + most(self.bound_loss)


class ViolationEvaluation(Evaluation):
    objective: Violation

    def __init__(self, objective: Violation, rows: LinearEvaluation, work: Work) -> None:
        super().__init__(objective, rows.x, work)
        self.rows, self.loosest_solve = rows, objective.loosest_solve

    @cached_property
    def bounds(self) -> tuple[float, Vector, Vector]:
        return self.objective.bound_loss.evaluate(self.x)

    def _value(self) -> float:
        return self.rows.value + self.bounds[0]

    def _gradient(self) -> Vector:
        return self.rows.gradient + self.bounds[1]

    def _hessian(self) -> Hessian:
        system = self.objective.system
        rows = RowHessian(system.design, self.rows.curvatures, self.bounds[2], self.metric())
        return system.completed(rows)

    def metric(self) -> Vector:
        return self.objective.scaling.columns

    def line(self, direction: Vector, end: Vector | None = None) -> Line:
        return _ViolationLine(self, direction, end)


class _ViolationLine(Line):
    origin: ViolationEvaluation

    def __init__(self, origin: ViolationEvaluation, direction: Vector, end: Vector | None) -> None:
        super().__init__(origin, direction, end)
        self._rows = origin.rows.line(direction, end)
        self.tolerance = origin.objective.line_tolerance

    def probe(self, t: float) -> tuple[float, float, float]:
        value, slope, curvature = self._rows.probe(t)
        outside, slopes, curvatures = self.origin.objective.bound_loss.evaluate(self.point(t))
        step = self.direction
        curvature += weighted_dot(step, curvatures, step)
        return value + outside, slope + dot(slopes, step), curvature

    def _evaluate(self, t: float) -> Evaluation:
        rows = self._rows.at(t)
        assert isinstance(rows, LinearEvaluation)
        return ViolationEvaluation(self.origin.objective, rows, self.origin.work)
