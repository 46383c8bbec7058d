"""The paper's soft maximum objective."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _costs as costs
from .._core.hessian import DENSE_LIMIT, Hessian
from .._core.objective import Evaluation, Line
from .._core.work import Work
from .._inputs.checks import as_number, as_vector
from .._kernels.jit import Array, Vector
from .._kernels.vectors import combine, dot, weighted_dot
from .._operators.design_input import as_design
from .._operators.gram import GramHessian
from .._operators.sum import Summable

# Smaller shares count for nothing, and their products would be slow subnormal numbers.
_LEAST_EXPONENT = -300


class SoftMaximum(Summable):
    """`mu * log sum_i exp((<a_i, x> - b_i) / mu)`. A is dense, sparse or an operator."""

    def __init__(self, A: Any, b: Any, mu: float) -> None:
        self._design = as_design(A, "A")
        if 0 in self._design.shape:
            raise ValueError(f"A must not be empty, but has shape {self._design.shape}")
        self.dim = self._design.shape[1]
        self._b = as_vector(b, "b", self._design.shape[0])
        self._mu = as_number(mu, "mu", above=0)

    def _evaluate(self, x: Vector, work: Work) -> Evaluation:
        return _Evaluation(self, x, work)


def _soften(margins: Vector, mu: float) -> tuple[float, Vector]:
    """The soft maximum, and each margin's share in it."""
    largest = margins.max()
    exponents = (margins - largest) / mu
    shares = np.exp(exponents, where=exponents > _LEAST_EXPONENT, out=np.zeros_like(margins))
    total = shares.sum()
    return float(largest + mu * np.log(total)), shares / total


class _Evaluation(Evaluation):
    objective: SoftMaximum

    def __init__(self, objective: SoftMaximum, x: Vector, work: Work) -> None:
        super().__init__(objective, x, work)
        self.margins = objective._design.times(x) - objective._b
        self._soft, self._shares = _soften(self.margins, objective._mu)

    def _value(self) -> float:
        return self._soft

    def _gradient(self) -> Vector:
        return self.objective._design.transposed_times(self._shares)

    def _hessian(self) -> Hessian:
        mu = self.objective._mu
        gram = GramHessian(self.objective._design, self._shares / mu, np.zeros(self.x.size))
        return _Covariance(gram, self.gradient / np.sqrt(mu))

    def line(self, direction: Vector, end: Vector | None = None) -> Line:
        return _Line(self, direction, end)

    def metric(self) -> Vector | None:
        return self.objective._design.column_units()


class _Covariance(Hessian):
    """A Gram matrix less the outer product of `mean` with itself."""

    def __init__(self, gram: GramHessian, mean: Vector) -> None:
        super().__init__(gram.dim, gram.product_cost)
        self._gram, self._mean = gram, mean
        if gram.form and gram.dim <= DENSE_LIMIT:
            self.form, self.matrix_cost = "dense", gram.matrix_cost + costs.DENSE_COPY * gram.dim**2
        # Its weights change by orders of magnitude within a step, which quasi-Newton steps suit.
        self.is_opaque = self.form is None

    def product(self, v: Vector) -> Vector:
        out = self._gram.product(v)
        combine(-dot(self._mean, v), self._mean, 1.0, out)
        return out

    def diagonal(self) -> Vector | None:
        diagonal = self._gram.diagonal()
        return None if diagonal is None else np.maximum(diagonal - self._mean**2, 0.0)

    @cached_property
    def _matrix(self) -> Array:
        return self._gram.toarray() - np.outer(self._mean, self._mean)

    def matrix(self) -> Any:
        return self._matrix if self.form else super().matrix()

    def approximation(self) -> sp.csr_matrix | None:
        return self._gram.approximation()

    def restrict(self, chosen: Array) -> Hessian:
        return _Covariance(self._gram.restrict(chosen), self._mean[chosen])


class _Line(Line):
    tolerance = 1e-2
    origin: _Evaluation

    @cached_property
    def _change(self) -> Vector:
        return self.origin.objective._design.times(self.direction)

    def probe(self, t: float) -> tuple[float, float, float]:
        mu = self.origin.objective._mu
        value, shares = _soften(self.origin.margins + t * self._change, mu)
        slope = dot(shares, self._change)
        spread = self._change - slope
        return value, slope, weighted_dot(spread, shares, spread) / mu
