"""The fast path for a separable psi: solve on the coordinates that can move, then check all."""

import math
from typing import Any

from ... import _costs as costs
from ..._kernels.jit import Vector
from ..._kernels.vectors import dot
from ..subproblem import ROUNDING, Step, Subproblem
from .block import Block, rounding_floor, scaled_norm
from .coordinate_descent import CoordinateDescent
from .iterate import InnerIterate, overflow, shifted_product
from .selection import WorkingSetChoice
from .subspace import SubspaceMinimization

# Give up after this many rounds on one block that keep this share of the residual.
_IDLE_ROUNDS, _PROGRESS = 4, 0.9
# Factors on the residual between two checks. The first only learns the length of the step.
_FIRST_REDUCTION, _LEAST_REDUCTION, _MOST_REDUCTION = 0.1, 0.3, 1e-6
# On a matrix much smaller than the data, sweeps go this far beyond the aim, while they cost no more
# than this many products with the data. That saves outer iterations, each worth many.
_SPARE_REDUCTION, _SPARE_PRODUCTS = 1e-3, 0.5


class WorkingSet:
    """Coordinate descent on a block, then Newton steps on its free coordinates if need be.

    Those take over where the Hessian offers no entries, where sweeps are slow, and where the
    caller has named a linear solver or a preconditioner.
    """

    def __init__(self, solver: str, preconditioner: Any) -> None:
        self.name = "coordinates"
        self._named = not all(isinstance(c, str) and c == "auto" for c in (solver, preconditioner))
        self._selection = WorkingSetChoice()
        self._faces = SubspaceMinimization(solver, preconditioner)
        self._passes = 0  # over the block, in the latest round: a forecast for the next

    def prepare(self, problem: Subproblem) -> None:
        self._problem = problem
        self._block: Block | None = None
        self._previous: tuple[float, InnerIterate] | None = None

    def solve(self, lam: float) -> Step:
        problem, inner = self._problem, self._warm_start(lam)
        best, idle = math.inf, 0
        while idle < _IDLE_ROUNDS and not (inner and inner.solves(problem, lam)):
            if inner is not None and problem.is_exhausted and inner.descends(problem):
                break
            if inner is None:
                point, slope, residual = problem.x, problem.gradient, problem.subgradient
            else:
                point, slope, residual = inner.point, inner.slope, inner.residual
            norm = problem.metric.dual_norm(residual)
            if not math.isfinite(norm):
                raise overflow(problem)
            if norm == 0:
                break
            block = self._cover(point, slope, residual)
            idle = idle + 1 if block is self._block and norm > _PROGRESS * best else 0
            self._block, best, chosen = block, min(best, norm), block.chosen
            reduction = self._reduction(lam, inner, norm)
            point = point.copy()
            point[chosen], estimate, solved = self._improve(
                block, lam, point[chosen], slope[chosen], reduction
            )
            # A searched step is held to no rule, and the next gradient checks all coordinates.
            if (solved or problem.is_exhausted) and inner is None and problem.forcing > ROUNDING:  # noqa: SIM102
                if step := self._unchecked_step(block, point, estimate):
                    return step
            slope = problem.gradient + shifted_product(problem, lam, point - problem.x)
            inner = InnerIterate.at(problem, point, slope)
        assert inner is not None
        self._previous = lam, inner
        return inner.as_step()

    def _cover(self, point: Vector, slope: Vector, residual: Vector) -> Block:
        return self._selection.cover(self._problem, self._block, point, residual, self._passes)

    def _warm_start(self, lam: float) -> InnerIterate | None:
        """The step for the last lambda, which costs no product, if that beats zero."""
        if self._previous is None:
            return None
        last_lam, last = self._previous
        slope = last.slope.copy()
        self._problem.metric.add_applied(lam - last_lam, last.step, slope)
        inner = InnerIterate.at(self._problem, last.point, slope)
        return inner if inner.descends(self._problem) else None

    def _reduction(self, lam: float, inner: InnerIterate | None, norm: float) -> float:
        """How far to shrink a residual of this norm before the next check."""
        problem = self._problem
        allowed = problem.forcing * problem.grad_norm
        if problem.kappa > 1 and inner is not None:  # this much is enough for the inexact rule
            allowed = max(allowed, (problem.kappa - 1) * lam * problem.metric.norm(inner.step))
        elif problem.kappa > 1 and problem.forcing <= ROUNDING:
            return _FIRST_REDUCTION
        return min(max(allowed / norm, _MOST_REDUCTION), _LEAST_REDUCTION)

    def _improve(
        self, block: Block, lam: float, point: Vector, slope: Vector, reduction: float
    ) -> tuple[Vector, Vector, bool]:
        """A better point of the block, roughly the slope there, and whether the aim was met."""
        work, entries, diagonal = block.problem.work, block.entries, block.diagonal(lam)
        norm, started = block.reachable_norm(point, slope, diagonal), work.inner_iterations
        target = max(reduction * norm, rounding_floor(point, diagonal))
        solved = is_outgrown = False
        if entries is not None:
            sweeps = CoordinateDescent(block, entries, lam, point, slope)
            solved = sweeps.run(target, 2) <= target if self._named else sweeps.solve(target, norm)
            if solved and entries.norms is None:
                spare = _SPARE_PRODUCTS * self._problem.hessian.product_cost - 2 * costs.CALL
                closer = max(_SPARE_REDUCTION * target, rounding_floor(point, diagonal))
                sweeps.run(closer, int(spare / entries.sweep_cost))
            point, is_outgrown, self.name = sweeps.point, sweeps.is_outgrown, "coordinates"
            slope = sweeps.slope(exact=not (solved or is_outgrown))
        if not (solved or is_outgrown):
            point, slope = self._faces.descend(block, lam, point, slope, target)
            solved = scaled_norm(block.residual(point, slope), diagonal) <= target
            self.name = f"free+{self._faces.name}"
        self._passes = work.inner_iterations - started
        return point, slope, solved

    def _unchecked_step(self, block: Block, point: Vector, slope: Vector) -> Step | None:
        """The step to a point, without a pass over the Hessian, if it is seen to descend."""
        problem, chosen = self._problem, block.chosen
        assert problem.psi is not None
        own = block.subgradient(point[chosen], slope)
        if not dot(problem.gradient[chosen] + own, point[chosen] - problem.x[chosen]) < 0:
            return None
        subgradient = problem.psi.subgradient(point, problem.gradient, problem.metric.diagonal)
        assert subgradient is not None
        subgradient[chosen] = own
        return Step(point - problem.x, point, subgradient)
