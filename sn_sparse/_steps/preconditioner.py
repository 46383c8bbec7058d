"""Approximate inverses of `hessian + lam B`. A Cholesky factor is one that happens to be exact."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from .._kernels.jit import Vector
from .._kernels.threads import in_slices
from .subproblem import Subproblem

Inverse = Callable[[Vector], Vector]


class Preconditioner(ABC):
    """Costs count the multiply-adds of a sparse pass, as `Hessian.product_cost` does."""

    name: str
    #: What one application of the latest inverse costs.
    apply_cost: float = 0.0

    @abstractmethod
    def build_cost(self, subproblem: Subproblem) -> float:
        """What `build` would cost; infinite where it cannot be done."""

    @abstractmethod
    def build(self, subproblem: Subproblem, lam: float) -> Inverse:
        """A function that returns new arrays. Raises LinAlgError on negative curvature."""

    def is_exact(self, subproblem: Subproblem) -> bool:
        """Whether a fresh inverse solves this model outright."""
        return False

    def refresh(self, subproblem: Subproblem, lam: float) -> float:
        """Bring the latest inverse partly up to date, where that is cheap. Returns the cost."""
        return 0.0

    def least_cost(self, subproblem: Subproblem) -> float:
        """A lower bound on `build_cost`, for when working that out is itself expensive."""
        return self.build_cost(subproblem)


class MetricInverse(Preconditioner):
    """B^-1: CG in the geometry of the metric, which is plain CG for the identity."""

    name = "none"

    def build_cost(self, subproblem: Subproblem) -> float:
        return 0.0

    def build(self, subproblem: Subproblem, lam: float) -> Inverse:
        return subproblem.metric.solve


class Jacobi(Preconditioner):
    name = "jacobi"

    def build_cost(self, subproblem: Subproblem) -> float:
        return subproblem.hessian.product_cost / 2

    def build(self, subproblem: Subproblem, lam: float) -> Inverse:
        diagonal = subproblem.hessian.diagonal()
        if diagonal is None:
            return subproblem.metric.solve
        return divide_by(diagonal + lam * subproblem.metric.diagonal)


def divide_by(diagonal: Vector) -> Inverse:
    if (diagonal <= 0).any():
        raise np.linalg.LinAlgError("a diagonal entry is not positive")
    return multiply_by(1 / diagonal)


def multiply_by(factors: Vector) -> Inverse:
    def inverse(residual: Vector) -> Vector:
        out = np.empty_like(factors)
        in_slices(np.multiply, factors, residual, out)
        return out

    return inverse
