"""Making more of Hessians that offer only products: their scales, and the matrix behind them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.hessian import Hessian
from .._core.objective import DOUBLE, Evaluation
from .._kernels.jit import Vector
from .._operators.hessians import MatrixHessian, OperatorHessian
from .._operators.scale_probe import ScaleProbe

# A recovered matrix with this relative error is the Hessian; with more, it is an approximation.
_EXACT = 1e-11
# A matrix serves another searched step if it predicted the last change of the gradient to within
# this share of the new gradient.
_STILL_GOOD = 0.1
# Below this order, a dense matrix costs no more products than the search for a sparse one.
_LEAST_ORDER = 30
#: Up to this order, CG solves with an operator outright at little cost.
FEW_UNKNOWNS = 100


class OperatorHessians:
    """Follows one run. A search for the matrix may cost as many calls as have been spent."""

    def __init__(self, *, seeks_matrix: bool) -> None:
        self._seeks_matrix, self.scale_probe = seeks_matrix, ScaleProbe()
        self._recovery: Any = None
        self._raw: tuple[Evaluation, Hessian] | None = None
        self._next_try = 0.0
        #: Off while quasi-Newton steps find the scales at no cost.
        self.probes_scales = True
        #: The latest recovered matrix, and the latest point at which it was of use.
        self.matrix: sp.csr_matrix | None = None
        self._latest: tuple[Vector, Vector] | None = None
        self._recovered_at: Vector | None = None

    def raw(self, smooth: Evaluation) -> Hessian:
        """The Hessian as the objective gives it. It is kept for `at`, which may follow."""
        if self._raw is None or self._raw[0] is not smooth:
            self._raw = smooth, smooth.hessian()
        return self._raw[1]

    def at(self, smooth: Evaluation, *, rough: bool = False) -> Hessian:
        """The Hessian, with all that is known of it. If `rough`, an approximation will do."""
        hessian, work, self._raw = self.raw(smooth), smooth.work, None
        if not hessian.is_opaque:
            return hessian
        work.operator_products = work.operator_products or 0

        def product(v: Vector) -> Vector:
            work.check_time()
            work.operator_products = (work.operator_products or 0) + 1
            return hessian.product(v)

        if not (self._recovered_at is smooth.x or (rough and self._still_predicts(smooth))):
            self._recover(hessian, product, smooth)
        self._latest, matrix = (smooth.x, smooth.gradient), self.matrix
        error = 0.0 if matrix is None else self._recovery.error

        probes = self.probes_scales or not rough

        def diagonal() -> Vector | None:
            if (given := hessian.diagonal()) is not None:
                return given
            if matrix is not None:
                return matrix.diagonal()
            return self.scale_probe.diagonal(product, hessian.dim) if probes else None

        known: Hessian
        if matrix is not None and (rough or error <= max(_EXACT, hessian.noise)):
            known = MatrixHessian(matrix)
            known.noise = max(hessian.noise, error)
        else:
            approximation = hessian.approximation if matrix is None else lambda: matrix
            known = OperatorHessian(hessian.dim, product, diagonal, approximation)
            known.noise, known.product_cost = hessian.noise, hessian.product_cost
        known.near_null_space = hessian.near_null_space
        return known

    def is_iterative(self, smooth: Evaluation) -> bool:
        """Whether the run is on an operator of which no matrix is known or cheap."""
        is_operator = smooth.work.operator_products is not None
        return is_operator and self.matrix is None and smooth.x.size > FEW_UNKNOWNS

    def is_due(self, hessian: Hessian, calls: float) -> bool:
        """Whether `at` would now look for a matrix."""
        if hessian.sparsity is None and not (self._seeks_matrix and hessian.dim >= _LEAST_ORDER):
            return False
        if self._recovery is None:
            from .._linalg.recovery import Recovery  # only operators need its kernels

            self._recovery = Recovery(hessian.dim, hessian.sparsity)
        cost = self._recovery.cost(max(hessian.noise, DOUBLE))
        expected = self.matrix is not None or (hessian.sparsity is not None and not self._next_try)
        return cost < math.inf and (expected or calls >= max(cost, self._next_try))

    def _recover(
        self, hessian: Hessian, product: Callable[[Vector], Vector], smooth: Evaluation
    ) -> None:
        calls, noise = smooth.work.calls, max(hessian.noise, DOUBLE)
        if self.is_due(hessian, calls):
            budget = max(calls, 2 * self._recovery.cost(noise))
            self.matrix = self._recovery.recover(product, noise, budget)
            self._recovered_at = smooth.x
            self._next_try = 2 * smooth.work.calls if self.matrix is None else self._next_try
        else:
            self.matrix = None

    def _still_predicts(self, smooth: Evaluation) -> bool:
        if self.matrix is None or self._latest is None:
            return False
        (x, gradient), weights = self._latest, 1 / np.maximum(self.matrix.diagonal(), 1e-300)
        change = smooth.gradient - gradient
        miss = change - self.matrix @ (smooth.x - x)
        size = min(np.sum(weights * v * v) for v in (smooth.gradient, change))
        return bool(np.sum(weights * miss * miss) <= _STILL_GOOD**2 * size)
