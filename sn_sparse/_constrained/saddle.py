"""The linear system of an interior round, for the changes of x and of the kinks' multipliers."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .. import _costs as costs
from .._core.work import Work
from .._kernels.jit import Vector
from .._kernels.vectors import dot, weighted_dot
from .factors import Factors, Parts
from .hessian import Layout, Smooth
from .kinks import Kinks

# With only the diagonal of H in the factor, a round is taken to need this many iterations.
_LEAST_ITERATIONS = 40
_MOST_ITERATIONS, _MOST_REFINEMENTS = 1000, 4


class Residuals(NamedTuple):
    """Norms in the run's units: of the Lagrangian's gradient, and of the rows' misses."""

    dual: float
    primal: float


class SaddleSystem:
    """`[H + ridge, D^T; D, -1 / weights]`. Rows of one entry are eliminated into the ridge.

    The factor has only the diagonal of H, until CG on it has cost as much as one with all of H.
    """

    def __init__(
        self, factors: Factors, layout: Layout, kinks: Kinks, columns: Vector, rows: Vector
    ) -> None:
        self._factors, self._layout, self._kinks = factors, layout, kinks
        self._design, self._columns, self._rows = layout.coupling, columns, rows[: layout.coupled]
        #: Of each kink's row.
        self.units = rows[kinks.rows]
        self._iterations, self._has_all, self.is_exact, self.name = 0, False, False, ""

    def norms(self, gradient: Vector, misses: Vector) -> Residuals:
        dual = math.sqrt(dot(gradient, gradient / self._columns))
        return Residuals(dual, math.sqrt(weighted_dot(misses, self.units, misses)))

    def factor(self, smooth: Smooth, weights: Vector, sigma: float, work: Work) -> None:
        """`weights` are those of the kinks."""
        layout, totals = self._layout, self._kinks.by_row(weights)
        self._smooth, self._work, self._of_kinks = smooth, work, weights
        self._weights, self._divisors = totals[: layout.coupled], np.where(totals > 0, totals, 1.0)
        self._ridge = sigma * self._columns + layout.singles.gram_diagonal(totals[layout.coupled :])
        parts = smooth.parts(self._design, self._weights, self._ridge)
        self._has_all = parts.smooth is not None and self._is_all_worthwhile(parts)
        factor = self._factors.of_all if self._has_all else self._factors.of_rows
        self._inverse = factor.saddle(parts, work)
        self.is_exact, self._iterations = parts.smooth is None or self._has_all, 0
        self.name = factor.name if self.is_exact else f"cg+{factor.name}"

    def _is_all_worthwhile(self, parts: Parts) -> bool:
        of_rows, of_all, budget = self._factors.of_rows, self._factors.of_all, math.inf
        if not self._has_all:
            product = self._smooth.hessian.product_cost + self._design.pass_cost
            each = costs.iteration(product, self._ridge.size) + of_rows.apply_cost + 3 * costs.CALL
            budget = max(self._iterations, _LEAST_ITERATIONS) * each
            budget += of_rows.price(parts, analyze=False)[0]
        return all(of_all.price(parts, analyze=analyze)[0] < budget for analyze in (False, True))

    def solve(
        self, gradient: Vector, misses: Vector, allowed: Residuals
    ) -> tuple[Vector, Vector, float]:
        """The changes of x and y, where a kink's y changes by `weight * (miss + change of z)`.

        Also the larger of the two residuals that are left, each over what is allowed.
        """
        layout, rows, count = self._layout, self._kinks.rows, self._layout.coupled
        pulls = self._kinks.by_row(self._of_kinks * misses)
        means = pulls / self._divisors
        right_side = -gradient - layout.singles.transposed_times(pulls[count:])
        x, y, error = self._refined(right_side, -means[:count], allowed)
        shifts = np.append(y / self._divisors[:count], layout.singles.times(x) + means[count:])
        return x, self._of_kinks * (shifts[rows] + (misses - means[rows])), error

    def _refined(self, a: Vector, b: Vector, allowed: Residuals) -> tuple[Vector, Vector, float]:
        x, y = self._inverse(a, b)
        if not self.is_exact:
            x, y = self._by_gradients(x, y, a - self._times(x, y), allowed.dual)
        best = x, y, math.inf
        for _ in range(_MOST_REFINEMENTS):
            first = a - self._times(x, y)
            second = np.where(self._weights > 0, b - self._design.times(x) + y / self._weights, 0.0)
            norms = dot(first, first / self._columns), dot(second, second * self._rows)
            error = max(math.sqrt(n) / limit for n, limit in zip(norms, allowed, strict=True))
            gains = error < best[2] / 2
            best = (x, y, error) if error < best[2] else best
            if error <= 1 or not (gains and self.is_exact):
                break
            dx, dy = self._inverse(first, second)
            x, y = x + dx, y + dy
        return best

    def _times(self, x: Vector, y: Vector) -> Vector:
        self._work.check_time()
        self._work.hessian_products += 1
        return self._smooth.hessian.product(x) + self._ridge * x + self._design.transposed_times(y)

    def _by_gradients(
        self, x: Vector, y: Vector, residual: Vector, allowed: float
    ) -> tuple[Vector, Vector]:
        """CG on the first equation. Each direction keeps the second, which the factor holds."""
        zeros, size = np.zeros(y.size), math.inf
        along_x, along_y = np.zeros(x.size), zeros
        for _ in range(_MOST_ITERATIONS):
            if dot(residual, residual / self._columns) <= allowed * allowed:
                break
            scaled_x, scaled_y = self._inverse(residual, zeros)
            size, before = dot(residual, scaled_x), size
            along_x, along_y = (
                scaled_x + size / before * along_x,
                scaled_y + size / before * along_y,
            )
            image = self._times(along_x, along_y)
            if not (size > 0 and (curvature := dot(along_x, image)) > 0):
                break
            t = size / curvature
            x, y, residual = x + t * along_x, y + t * along_y, residual - t * image
            self._iterations += 1
            self._work.inner_iterations += 1
        return x, y
