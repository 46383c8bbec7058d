"""A point of psi's domain, seen as an approximate solution of the model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.work import NotFinite
from ..._kernels.jit import Vector
from ..._kernels.vectors import dot
from ..preconditioner import require_positive
from ..subproblem import Step, Subproblem


@dataclass(frozen=True)
class InnerIterate:
    point: Vector
    step: Vector
    #: The gradient of the model's smooth part, and a true subgradient of psi.
    slope: Vector
    psi_subgradient: Vector

    @classmethod
    def at(cls, problem: Subproblem, point: Vector, slope: Vector) -> "InnerIterate":
        """With the smallest subgradient, which every built-in penalty can find."""
        assert problem.psi is not None
        subgradient = problem.psi.subgradient(point, slope, problem.metric.diagonal)
        assert subgradient is not None
        return cls(point, point - problem.x, slope, subgradient)

    @cached_property
    def residual(self) -> Vector:
        return self.slope + self.psi_subgradient

    def descends(self, problem: Subproblem) -> bool:
        """Whether the subgradient shows the descent that a line search needs."""
        curvature = dot(self.slope - problem.gradient, self.step)
        return dot(self.residual, self.step) < curvature / 2

    def solves(self, problem: Subproblem, lam: float) -> bool:
        return problem.is_solved(lam, self.step, self.residual) and self.descends(problem)

    def as_step(self) -> Step:
        return Step(self.step, self.point, self.psi_subgradient)


def shifted_product(problem: Subproblem, lam: float, v: Vector) -> Vector:
    """(hessian + lam B) v."""
    image = problem.product(v)
    problem.metric.add_applied(lam, v, image)
    return image


def shifted_diagonal(problem: Subproblem, lam: float) -> Vector:
    """The diagonal of `hessian + lam B`, or a stand-in of its size."""
    diagonal = problem.hessian.diagonal()
    if diagonal is None:
        return (problem.curvature_scale + lam) * problem.metric.diagonal
    return require_positive(diagonal + lam * problem.metric.diagonal)


def overflow(problem: Subproblem) -> Exception:
    """What to raise for an iterate that is not finite: the Hessian's fault, or else lambda's."""
    if not np.isfinite(problem.gradient_curvature):
        return NotFinite()
    return np.linalg.LinAlgError("the step grows without limit")
