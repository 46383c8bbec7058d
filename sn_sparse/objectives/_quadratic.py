"""The objective of a quadratic program."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.hessian import Hessian
from .._core.objective import Evaluation, Line
from .._core.work import Work
from .._inputs.checks import as_csr, as_vector, is_operator, real_array
from .._kernels.jit import Vector
from .._kernels.vectors import dot
from .._operators.hessians import MatrixHessian, OperatorHessian
from .._operators.sum import Summable

# Entries that differ from their mirror images by more than this share of the largest are no
# rounding error, even of single precision.
_ASYMMETRY = 1e-5


class Quadratic(Summable):
    """`<P x, x> / 2 + <q, x>`, for a symmetric positive semidefinite P.

    P is a dense or sparse matrix with both of its triangles, or an operator. q is zero if left out.
    """

    def __init__(self, P: Any, q: Any = None) -> None:
        if not is_operator(P):
            P = as_csr(P, "P") if sp.issparse(P) else real_array(P, "P").astype(np.float64)
        if len(P.shape) != 2 or P.shape[0] != P.shape[1] or not P.shape[0]:
            raise ValueError(f"P must be a square matrix, but has shape {P.shape}")
        self.dim = int(P.shape[0])
        self._q = (
            np.zeros(self.dim)
            if q is None
            else as_vector(real_array(q, "q").ravel(), "q", self.dim)
        )
        self._P = P if is_operator(P) else _symmetric(P)
        # Diagonal dominance proves convexity. Any other P is audited as a user's Hessian is.
        self._is_convex = not is_operator(P) and bool(
            (2 * self._P.diagonal() >= np.ravel(abs(self._P).sum(axis=1))).all()
        )

    def _times(self, v: Vector) -> Vector:
        if is_operator(self._P):
            return as_vector(self._P.matvec(v.copy()), "P @ x", self.dim, finite=False)
        return self._P @ v

    def _evaluate(self, x: Vector, work: Work) -> Evaluation:
        return _QuadraticEvaluation(self, x, work)


def _symmetric(P: Any) -> Any:
    largest = abs(P).max()
    if not np.isfinite(largest):
        raise ValueError("P must be finite, but holds NaN or infinity")
    if abs(P - P.T).max() > _ASYMMETRY * largest:
        raise ValueError("P must be symmetric; give both of its triangles")
    return as_csr((P + P.T) / 2, "P") if sp.issparse(P) else (P + P.T) / 2


class _QuadraticEvaluation(Evaluation):
    is_quadratic = True
    objective: Quadratic

    def __init__(self, objective: Quadratic, x: Vector, work: Work) -> None:
        super().__init__(objective, x, work)
        self.trusted = objective._is_convex

    @cached_property
    def image(self) -> Vector:
        return self.objective._times(self.x)

    def _value(self) -> float:
        return dot(self.image, self.x) / 2 + dot(self.objective._q, self.x)

    def _gradient(self) -> Vector:
        return self.image + self.objective._q

    def _hessian(self) -> Hessian:
        own = self.objective
        return (
            OperatorHessian(own.dim, own._times) if is_operator(own._P) else MatrixHessian(own._P)
        )

    def line(self, direction: Vector, end: Vector | None = None) -> Line:
        return _QuadraticLine(self, direction, end)


class _QuadraticLine(Line):
    tolerance = 1e-3
    origin: _QuadraticEvaluation

    def __init__(self, origin: _QuadraticEvaluation, direction: Vector, end: Vector | None) -> None:
        super().__init__(origin, direction, end)
        self._image = origin.objective._times(direction)
        self._slope, self._curvature = dot(origin.gradient, direction), dot(self._image, direction)

    def probe(self, t: float) -> tuple[float, float, float]:
        slope, curvature = self._slope, self._curvature
        return self.origin.value + t * (slope + t * curvature / 2), slope + t * curvature, curvature
