"""A point of psi's domain, seen as an approximate solution of the model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.work import NotFinite
from ..._kernels.jit import Vector
from ..._kernels.vectors import dot
from ..model import Model, Step


@dataclass(frozen=True)
class Guess:
    point: Vector
    step: Vector
    #: The gradient of the model's smooth part, and a true subgradient of psi.
    slope: Vector
    psi_subgradient: Vector

    @classmethod
    def at(cls, model: Model, point: Vector, slope: Vector) -> "Guess":
        """With the smallest subgradient, which every built-in penalty can find."""
        assert model.psi is not None
        subgradient = model.psi.subgradient(point, slope, model.metric.diagonal)
        assert subgradient is not None
        return cls(point, point - model.x, slope, subgradient)

    @cached_property
    def residual(self) -> Vector:
        return self.slope + self.psi_subgradient

    def descends(self, model: Model) -> bool:
        """Whether the subgradient shows the descent that a line search needs."""
        curvature = dot(self.slope - model.gradient, self.step)
        return dot(self.residual, self.step) < curvature / 2

    def solves(self, model: Model, lam: float) -> bool:
        return model.is_solved(lam, self.step, self.residual) and self.descends(model)

    def as_step(self) -> Step:
        return Step(self.step, self.point, self.psi_subgradient)


def shifted_product(model: Model, lam: float, v: Vector) -> Vector:
    """(hessian + lam B) v."""
    image = model.product(v)
    model.metric.add_applied(lam, v, image)
    return image


def shifted_diagonal(model: Model, lam: float) -> Vector:
    """The diagonal of `hessian + lam B`, or a stand-in of its size."""
    diagonal = model.hessian.diagonal()
    if diagonal is None:
        return (model.curvature_scale + lam) * model.metric.diagonal
    return require_positive(diagonal + lam * model.metric.diagonal)


def require_positive(diagonal: Vector) -> Vector:
    if (diagonal <= 0).any():
        raise np.linalg.LinAlgError("a diagonal entry is not positive")
    return diagonal


def overflow(model: Model) -> Exception:
    """What to raise for an iterate that is not finite: the Hessian's fault, or else lambda's."""
    if not np.isfinite(model.gradient_curvature):
        return NotFinite()
    return np.linalg.LinAlgError("the step grows without limit")
