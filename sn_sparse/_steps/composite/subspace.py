"""Newton steps on the free coordinates of a block, by the solvers for smooth models.

On a face, where no coordinate crosses a kink or a bound, a separable psi is a plain quadratic.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._core.hessian import Hessian
from ..._core.metric import DiagonalMetric
from ..._kernels.jit import Array, Vector
from ..._kernels.vectors import dot
from ..._operators.hessians import MatrixHessian, sum_of
from ..smooth import smooth_solver
from ..subproblem import StepSolver, Subproblem
from .block import Block, classify, face_of, scaled_norm, select_terms
from .iterate import overflow

_MAX_STEPS = 50
_MAX_TRIALS = 30
# The most that one linear solve is asked to shrink the residual: the face may be the wrong one.
_DEEPEST = 0.03
# The share of the slope that a step must realize, and the most that backtracking cuts it to.
_ARMIJO, _MOST_CUT = 0.01, 0.1


@dataclass
class _FaceSubproblem(Subproblem):
    """A smooth model that holds between `lower` and `upper`, solved in the norm of `scaling`."""

    lower: Vector = field(kw_only=True)
    upper: Vector = field(kw_only=True)
    scaling: Vector = field(kw_only=True)
    target: float = field(kw_only=True)

    def is_solved(self, lam: float, step: Vector, residual: Vector) -> bool:
        """More accuracy is wasted once cutting the step back to the face would spoil it."""
        point = self.x + step
        outside = (point - np.clip(point, self.lower, self.upper)) * self.scaling
        spoiled = scaled_norm(outside, self.scaling)
        return scaled_norm(residual, self.scaling) <= max(self.target, spoiled)


class SubspaceMinimization:
    def __init__(self, solver: str, preconditioner: Any) -> None:
        self._choice = solver, preconditioner
        self.name = solver
        # The latest face and its solver, which may hold a factor that is still of use.
        self._latest: tuple[Array, StepSolver] | None = None

    def descend(
        self, block: Block, lam: float, point: Vector, slope: Vector, target: float
    ) -> tuple[Vector, Vector]:
        """Step from face to face until the scaled residual is within `target`."""
        diagonal, release = block.diagonal(lam), True
        for _ in range(_MAX_STEPS):
            residual = block.residual(point, slope)
            if scaled_norm(residual, diagonal) <= target:
                break
            free, leaving = classify(block.terms, point, residual)
            # After a step that was cut short, releasing coordinates at once would zigzag.
            if release or scaled_norm(residual[free], diagonal[free]) <= target / 2:
                free = np.union1d(free, leaving)
            face = _face(block, free, point[free], residual[free], diagonal[free], target)
            found = _search(block, lam, free, face, self._direction(block, free, face, lam))
            if found is None:
                break
            point = point.copy()
            point[free], image, release = found
            slope = slope + image
            if block.problem.is_exhausted:
                break
        return point, slope

    def _direction(self, block: Block, free: Array, face: Subproblem, lam: float) -> Vector:
        coordinates = block.chosen[free]
        if self._latest is None or not np.array_equal(self._latest[0], coordinates):
            self._latest = coordinates, smooth_solver(face, *self._choice)
        solver = self._latest[1]
        solver.prepare(face)
        direction = solver.solve(lam).direction
        self.name = solver.name
        if not np.isfinite(direction).all():
            raise overflow(block.problem)
        return direction


def _face(
    block: Block, free: Array, x: Vector, residual: Vector, scaling: Vector, target: float
) -> _FaceSubproblem:
    terms = select_terms(block.terms, free)
    (lower, upper), l2 = face_of(terms, x, residual), terms[1]
    hessian: Hessian = block.hessian
    if free.size < hessian.dim:
        hessian = hessian.restrict(free)
    if l2.any():
        ridge = sp.diags(np.broadcast_to(l2, x.shape), format="csr")
        hessian = sum_of([hessian, MatrixHessian(ridge)])
    metric = DiagonalMetric(block.metric[free])
    return _FaceSubproblem(
        *(x, residual, hessian, metric, None, residual, metric.dual_norm(residual)),
        **block.problem.as_block(block.chosen[free]),
        lower=lower,
        upper=upper,
        scaling=scaling,
        target=max(target / 2, _DEEPEST * scaled_norm(residual, scaling)),
    )


def _search(
    block: Block, lam: float, free: Array, face: _FaceSubproblem, direction: Vector
) -> tuple[Vector, Vector, bool] | None:
    """Backtrack along the direction, projected on the face, until the model falls.

    Returns the free coordinates, the change of the block's slope, and whether the step was whole.
    """
    l2 = select_terms(block.terms, free)[1]
    walls = np.where(direction > 0, face.upper, face.lower)
    reach = np.divide(
        walls - face.x, direction, where=direction != 0, out=np.full(free.size, np.inf)
    )
    first_wall = reach.min(where=reach > 0, initial=np.inf)
    step, length = np.zeros(block.chosen.size), 1.0
    for _ in range(_MAX_TRIALS):
        moved = np.clip(face.x + length * direction, face.lower, face.upper)
        moved = np.where(reach <= length, walls, moved)
        step[free] = own = moved - face.x
        if not own.any():
            break
        image = block.product(lam, step)
        fall, curvature = -dot(face.gradient, own), dot(step, image) + dot(own, l2 * own)
        if curvature <= 2 * (1 - _ARMIJO) * fall:
            return moved, image, length == 1
        shorter = length * max(fall / curvature if curvature > 0 else 0.0, _MOST_CUT)
        length = max(shorter, first_wall) if length > first_wall else shorter
    return None
