"""What the Newton loop and the step solvers ask of the nonsmooth term psi."""

from abc import ABC, abstractmethod
from typing import Any

from .._kernels.jit import Vector


class Penalty(ABC):
    """A closed convex function with a cheap proximal map."""

    @abstractmethod
    def value(self, x: Vector) -> float:
        """psi(x), infinite outside the domain."""

    @abstractmethod
    def prox(self, x: Vector, step: float | Vector) -> Vector:
        """The minimizer of `psi(y) + sum((y - x)**2 / step) / 2`."""

    def check_dimension(self, dim: int) -> None:  # noqa: B027
        """Raise ValueError if this penalty cannot act on `dim` unknowns."""

    def usable_scaling(self, diagonal: Vector) -> Vector:
        """The nearest positive diagonal whose inverse `prox` accepts as its step."""
        return diagonal

    def project(self, x: Vector) -> Vector:
        """A point of the domain near x: x itself if it is inside."""
        return x

    def subgradient(self, x: Vector, gradient: Vector, scaling: Vector) -> Vector | None:
        """The psi'(x) that minimizes `sum((gradient + psi'(x))**2 / scaling)`, if it is known."""
        return None

    def fenchel_gap(self, x: Vector, gradient: Vector) -> tuple[float, float] | None:
        """This penalty's share of a duality gap, if it has a useful one.

        Returns `(c, psi(x) + psi*(-c gradient) + c <gradient, x>)`, for the largest c in [0, 1]
        that keeps the conjugate psi* finite.
        """
        return None


def as_penalty(psi: Any) -> Penalty:
    """Check the `psi` argument of `minimize`."""
    if not isinstance(psi, Penalty):
        raise TypeError(f"psi must be a penalty, not {type(psi).__name__}")
    return psi
