"""The sum over ranks of Hessians."""

import math
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy.linalg.lapack import dtpttr, dtrttp

from .. import _costs as costs
from .._core.hessian import DENSE_LIMIT, Hessian
from .._kernels.jit import Array, Vector
from .._operators.gram import WIDE, GramHessian
from .._operators.team import Team


class RankSumHessian(Hessian):
    """It offers what every rank's share offers, at the cost of the slowest, so all choose alike.

    A product, the diagonal and the whole matrix take one all-reduce each.
    """

    def __init__(self, own: Hessian, team: Team) -> None:
        self._own, self._team = own, team
        product_cost, matrix_cost, self.noise, opaque = team.largest(
            own.product_cost, own.matrix_cost if own.form else math.inf, own.noise, own.is_opaque
        )
        self.is_opaque = bool(opaque)
        super().__init__(own.dim, product_cost + costs.all_reduce(own.dim))
        if self.dim <= DENSE_LIMIT and matrix_cost < math.inf:
            self.form, self.matrix_cost = "dense", matrix_cost + costs.all_reduce(self.dim**2)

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
        def packed() -> Vector:
            own = self._own
            return dtrttp((own.matrix() if own.form == "dense" else own.toarray()).T)[0]

        half = dtpttr(self.dim, self._team.add_up((self.dim * (self.dim + 1) // 2,), packed))[0]
        full = np.add(half, half.T, order="C")
        np.fill_diagonal(full, half.diagonal())
        return full

    def matrix(self) -> Array:
        return self._matrix if self.form else super().matrix()

    def inexact(self, error: float) -> Hessian:
        """A share measures its error against itself, which is only a part of the whole."""
        return self._with_share(self._own.inexact(error * self._team.size))

    def _with_share(self, own: Hessian) -> Hessian:
        return RankSumHessian(own, self._team)

    def restrict(self, chosen: Array) -> Hessian:
        return RankSumHessian(self._own.restrict(chosen), self._team)


class ShardedHessian(RankSumHessian):
    """Stands for a Hessian on a `ShardedDesign`, and hides this rank's rows.

    A step solver that saw them would choose its method by their number, and so by the rank.
    """

    def __init__(self, whole: GramHessian, own: Hessian | None = None) -> None:
        design = cast(Any, whole.design)
        if own is None:
            own = whole.share_of(design.own, design.team.size)
        super().__init__(own, design.team)
        self._design, self._whole = design, whole
        self.is_wide = design.all_rows < WIDE * self.dim and bool(whole.ridge.any())

    def _with_share(self, own: Hessian) -> Hessian:
        return ShardedHessian(self._whole, own)

    def wide_diagonals(self) -> tuple[Vector, Vector] | None:
        design, whole = self._design, self._whole
        if not self.is_wide:
            return None
        mean_weight = design.total(whole.weights.sum()) / design.all_rows
        return cast(Vector, self.diagonal()), whole.ridge + mean_weight * design.mean_squares
