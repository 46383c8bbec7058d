"""What the Newton loop and the step solvers ask of the nonsmooth term psi."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._kernels.jit import Array, Vector
from .._kernels.prox import Recipe
from .._kernels.separable import Terms

# A bound this many times further away than x is large stands for none. A gap that leant on it
# would multiply the gradient's rounding error by that distance, and one without it is still valid.
_FAR_BOUND = 1e6


def reach(x: Vector) -> float:
    """The size beyond which a bound is of no use to a duality gap at x."""
    return _FAR_BOUND * float(max(x.max(), -x.min())) or np.inf


class Part(NamedTuple):
    """`h(D x)`, where h has a cheap proximal map. With no design, D is the identity."""

    h: Penalty
    design: Any = None


class Penalty(ABC):
    """A closed convex function with a cheap proximal map."""

    recipe: Recipe | None = None  # lets compiled loops apply the prox themselves
    terms: Terms | None = None  # lets solvers treat each coordinate apart

    @abstractmethod
    def value(self, x: Vector) -> float:
        """psi(x), infinite outside the domain."""

    @abstractmethod
    def prox(self, x: Vector, step: float | Vector) -> Vector:
        """The minimizer of `psi(y) + sum((y - x)**2 / step) / 2`."""

    def parts(self) -> Sequence[Part]:
        """What psi is the sum of. Unless that is psi alone, it has no `prox` of its own."""
        return [Part(self)]

    def for_shape(self, shape: tuple[int, ...]) -> Penalty:
        """The same, with whatever a user wrote in it seeing x in this shape."""
        return self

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

    def ignores(self, dim: int, count: int) -> bool:
        """Whether psi is known not to depend on the last `count` of `dim` unknowns."""
        return False

    def loose(self, x: Vector) -> Array:
        """A mask of the coordinates whose gradient `fenchel_gap` may be unable to pay for."""
        return np.ones(x.size, dtype=bool)

    def fenchel_gap(self, x: Vector, gradient: Vector) -> tuple[float, float] | None:
        """This penalty's share of a duality gap, if it has a useful one.

        Returns `(c, psi(x) + psi*(-c gradient) + c <gradient, x>)`, for the largest c in [0, 1]
        that keeps the conjugate psi* finite. Bounds beyond `reach(x)` may be left out of psi.
        """
        return None
