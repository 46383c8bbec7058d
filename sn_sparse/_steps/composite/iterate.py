"""A point of psi's domain, seen as an approximate solution of the model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.work import NotFinite
from ..._kernels.jit import Vector
from ..._kernels.vectors import dot
from ..subproblem import Step, Subproblem


@dataclass(frozen=True)
class InnerIterate:
    point: Vector
    step: Vector
    #: The gradient of the model's smooth part, and a true subgradient of psi.
    slope: Vector
    psi_subgradient: Vector

    @classmethod
    def at(cls, subproblem: Subproblem, point: Vector, slope: Vector) -> "InnerIterate":
        """With the smallest subgradient, which every built-in penalty can find."""
        assert subproblem.psi is not None
        subgradient = subproblem.psi.subgradient(point, slope, subproblem.metric.diagonal)
        assert subgradient is not None
        return cls(point, point - subproblem.x, slope, subgradient)

    @cached_property
    def residual(self) -> Vector:
        return self.slope + self.psi_subgradient

    def descends(self, subproblem: Subproblem) -> bool:
        """Whether the subgradient shows the descent that a line search needs."""
        curvature = dot(self.slope - subproblem.gradient, self.step)
        return dot(self.residual, self.step) < curvature / 2

    def solves(self, subproblem: Subproblem, lam: float) -> bool:
        return subproblem.is_solved(lam, self.step, self.residual) and self.descends(subproblem)

    def as_step(self) -> Step:
        return Step(self.step, self.point, self.psi_subgradient)


def shifted_product(subproblem: Subproblem, lam: float, v: Vector) -> Vector:
    """(hessian + lam B) v."""
    image = subproblem.product(v)
    subproblem.metric.add_applied(lam, v, image)
    return image


def shifted_diagonal(subproblem: Subproblem, lam: float) -> Vector:
    """The diagonal of `hessian + lam B`, or a stand-in of its size."""
    diagonal = subproblem.hessian.diagonal()
    if diagonal is None:
        return (subproblem.curvature_scale + lam) * subproblem.metric.diagonal
    return require_positive(diagonal + lam * subproblem.metric.diagonal)


def require_positive(diagonal: Vector) -> Vector:
    if (diagonal <= 0).any():
        raise np.linalg.LinAlgError("a diagonal entry is not positive")
    return diagonal


def overflow(subproblem: Subproblem) -> Exception:
    """What to raise for an iterate that is not finite: the Hessian's fault, or else lambda's."""
    if not np.isfinite(subproblem.gradient_curvature):
        return NotFinite()
    return np.linalg.LinAlgError("the step grows without limit")
