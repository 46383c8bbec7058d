"""The sum over ranks of Hessians."""

import math
from functools import cached_property

import numpy as np

from .._core.hessian import DENSE_LIMIT, Hessian
from .._kernels.jit import Array, Vector
from ._team import Team


class RankSumHessian(Hessian):
    """It offers what every rank's share offers, at the cost of the slowest, so all choose alike.

    A product, the diagonal and the whole matrix take one all-reduce each.
    """

    def __init__(self, own: Hessian, team: Team) -> None:
        self._own, self._team = own, team
        product_cost, matrix_cost, self.noise = team.largest(
            own.product_cost, own.matrix_cost if own.form else math.inf, own.noise
        )
        super().__init__(own.dim, product_cost + _sending_cost(own.dim))
        if self.dim <= DENSE_LIMIT and matrix_cost < math.inf:
            self.form, self.matrix_cost = "dense", matrix_cost + _sending_cost(self.dim**2)

    def product(self, v: Vector) -> Vector:
        return self._team.add_up(v.shape, lambda: self._own.product(v), v)

    @cached_property
    def _diagonal(self) -> Vector | None:
        def own() -> Vector | float:
            diagonal = self._own.diagonal()
            return math.nan if diagonal is None else diagonal

        total = self._team.add_up((self.dim,), own)
        return None if np.isnan(total).all() else total

    def diagonal(self) -> Vector | None:
        return self._diagonal

    @cached_property
    def _matrix(self) -> Array:
        lower = np.tri(self.dim, dtype=bool)
        half = self._team.add_up((int(lower.sum()),), lambda: self._own.toarray()[lower])
        full = np.empty(self.shape)
        full[lower] = full.T[lower] = half
        return full

    def matrix(self) -> Array:
        return self._matrix if self.form else super().matrix()

    def coarse(self, error: float) -> Hessian:
        """A share measures its error against itself, which is only a part of the whole."""
        return self._with_share(self._own.coarse(error * self._team.size))

    def _with_share(self, own: Hessian) -> Hessian:
        return RankSumHessian(own, self._team)

    def restrict(self, chosen: Array) -> Hessian:
        return RankSumHessian(self._own.restrict(chosen), self._team)


def _sending_cost(numbers: int) -> float:
    """An all-reduce, in multiply-adds of a sparse pass."""
    return 20_000.0 + 4.0 * numbers
