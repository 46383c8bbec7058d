"""Approximate inverses of `hessian + lam B`. A Cholesky factor is one that happens to be exact."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from .._kernels.jit import Vector
from .._kernels.threads import in_slices
from .._kernels.vectors import invert_geometric_mean, padded
from .subproblem import Subproblem

Inverse = Callable[[Vector], Vector]


class Preconditioner(ABC):
    name: str
    #: What one application of the latest inverse costs.
    apply_cost: float = 0.0
    #: Set by one that learns from each direction and its product, and keeps them conjugate itself.
    learn: Callable[[Vector, Vector], None] | None = None

    @abstractmethod
    def build_cost(self, problem: Subproblem) -> float:
        """What `build` would cost; infinite where it cannot be done."""

    @abstractmethod
    def build(self, problem: Subproblem, lam: float) -> Inverse:
        """A function that returns new arrays. Raises LinAlgError on negative curvature."""

    def is_exact(self, problem: Subproblem) -> bool:
        """Whether a fresh inverse solves this model outright."""
        return False

    def refresh(self, problem: Subproblem, lam: float) -> float:
        """Bring the latest inverse partly up to date, where that is cheap. Returns the cost."""
        return 0.0

    def least_cost(self, problem: Subproblem) -> float:
        """A lower bound on `build_cost`, for when working that out is itself expensive."""
        return self.build_cost(problem)


class MetricInverse(Preconditioner):
    """B^-1: CG in the geometry of the metric, which is plain CG for the identity."""

    name = "none"

    def build_cost(self, problem: Subproblem) -> float:
        return 0.0

    def build(self, problem: Subproblem, lam: float) -> Inverse:
        return problem.metric.solve


class Jacobi(Preconditioner):
    def __init__(self, *, halfway: bool = False) -> None:
        self._halfway, self.name = halfway, "half-jacobi" if halfway else "jacobi"

    def build_cost(self, problem: Subproblem) -> float:
        return problem.hessian.product_cost / 2

    def build(self, problem: Subproblem, lam: float) -> Inverse:
        if (factors := jacobi_factors(problem, lam, halfway=self._halfway)) is None:
            return problem.metric.solve

        def inverse(residual: Vector) -> Vector:
            out = np.empty_like(factors)
            in_slices(np.multiply, factors, residual, out)
            return out

        return inverse


class QuasiNewtonInverse(Preconditioner):
    """The run's limited memory, which goes on learning within the solve."""

    name = "l-bfgs"

    def build_cost(self, problem: Subproblem) -> float:
        return 0.0

    def build(self, problem: Subproblem, lam: float) -> Inverse:
        whole, chosen = problem.parent or (problem, None)
        memory, size = whole.memory, whole.x.size
        assert memory is not None
        if (diagonal := whole.hessian.diagonal()) is not None:
            memory.offer_diagonal(diagonal + lam * whole.metric.diagonal)
        if chosen is None:
            self.learn = memory.add
            return memory.solve
        free = padded(np.ones(chosen.size), chosen, size) > 0
        self.learn = lambda *pair: memory.add(*(padded(v, chosen, size) for v in pair))
        return lambda residual: memory.solve(padded(residual, chosen, size), free)[chosen]


def jacobi_factors(problem: Subproblem, lam: float, *, halfway: bool) -> Vector | None:
    """The inverse diagonal, or halfway there from what one row alone would give, if it is wide.

    Most eigenvalues of a wide Hessian equal the ridge, and full Jacobi scaling scatters them. The
    geometric mean follows the columns' units in full, but only the root of their frequency.
    """
    hessian, metric = problem.hessian, problem.metric.diagonal
    if halfway and (diagonals := hessian.wide_diagonals()) is not None:
        out = np.empty(hessian.dim)
        in_slices(invert_geometric_mean, lam, metric, *diagonals, out)
        return out
    diagonal = hessian.diagonal()
    return None if diagonal is None else 1 / require_positive(diagonal + lam * metric)


def require_positive(diagonal: Vector) -> Vector:
    if (diagonal <= 0).any():
        raise np.linalg.LinAlgError("a diagonal entry is not positive")
    return diagonal
