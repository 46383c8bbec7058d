"""The model on some of its coordinates, with the others kept where they are."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.hessian import Hessian
from ..._kernels.jit import Array, Vector
from ..._kernels.separable import (
    FREE,
    LEAVING,
    Terms,
    mark_roles,
    separable_prox,
    separable_subgradient,
)
from ..._kernels.vectors import add_product, dot
from ..preconditioner import require_positive
from ..subproblem import Subproblem
from .entries import BlockEntries
from .iterate import shifted_diagonal

_EPSILON = float(np.finfo(np.float64).eps)


def select_terms(terms: Terms, chosen: Array) -> Terms:
    l1, l2, lower, upper = (part if part.size == 1 else part[chosen] for part in terms)
    return l1, l2, lower, upper


def classify(terms: Terms, x: Vector, residual: Vector) -> tuple[Array, Array]:
    """The coordinates that are free to move both ways, and the held ones that want to leave."""
    roles = np.empty(x.size, np.uint8)
    mark_roles(terms, x, residual, roles)
    return np.flatnonzero(roles == FREE), np.flatnonzero(roles == LEAVING)


def face_of(terms: Terms, x: Vector, residual: Vector) -> tuple[Vector, Vector]:
    """The bounds within which psi is smooth, on the side that each coordinate is on or wants."""
    l1, _, lower, upper = terms
    side = np.where(l1 > 0, np.sign(np.where(x != 0, x, -residual)), 0.0)
    return np.where(side > 0, np.maximum(lower, 0.0), lower), np.where(
        side < 0, np.minimum(upper, 0.0), upper
    )


@dataclass
class Block:
    problem: Subproblem
    chosen: Array
    terms: Terms
    #: The block of the Hessian, if it is made already, and its entries, if they are worth having.
    made: Hessian | None
    entries: BlockEntries | None
    #: After this many sweeps over columns, their Gram matrix is the better form.
    most_sweeps: float = math.inf

    @cached_property
    def hessian(self) -> Hessian:
        return self.problem.hessian.restrict(self.chosen) if self.made is None else self.made

    @cached_property
    def metric(self) -> Vector:
        return self.problem.metric.diagonal[self.chosen]

    def diagonal(self, lam: float) -> Vector:
        """The diagonal of `hessian + lam B`, or a stand-in of its size."""
        own = self.hessian.diagonal() if self.entries is None else self.entries.diagonal
        if own is None:
            return shifted_diagonal(self.problem, lam)[self.chosen]
        return require_positive(own + lam * self.metric)

    def product(self, lam: float, v: Vector) -> Vector:
        """The block of `hessian + lam B` times v, counted, and only while there is time."""
        self.problem.work.check_time()
        self.problem.work.hessian_products += 1
        image = self.hessian.product(v)
        add_product(lam, self.metric, v, image)
        return image

    def subgradient(self, point: Vector, slope: Vector) -> Vector:
        """The subgradient of psi that leaves the smallest residual."""
        out = np.empty_like(point)
        separable_subgradient(self.terms, point, slope, out)
        return out

    def residual(self, point: Vector, slope: Vector) -> Vector:
        return slope + self.subgradient(point, slope)

    def reachable_norm(self, point: Vector, slope: Vector, diagonal: Vector) -> float:
        """The scaled residual, counting for each coordinate only the way to its next kink or bound.

        Otherwise one with next to no curvature would hide all the others.
        """
        landed = np.empty_like(point)
        separable_prox(self.terms, point - slope / diagonal, 1 / diagonal, landed)
        return scaled_norm((landed - point) * diagonal, diagonal)


def scaled_norm(residual: Vector, diagonal: Vector) -> float:
    """The norm in which blocks are solved: it does not depend on the units of the coordinates."""
    return math.sqrt(dot(residual, residual / diagonal))


def rounding_floor(point: Vector, diagonal: Vector) -> float:
    """The scaled residual that rounding the point leaves behind."""
    return _EPSILON * math.sqrt(dot(point, point * diagonal))
