"""Direct solvers for `|y - X w|^2 / 2 + psi(w)` on dense data, each with a proof of its error.

They eliminate the intercept by centering. `terms` describe psi, and `target` is a column of y.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._core.work import NotFinite
from .._kernels.active_set import minimize_on_columns
from .._kernels.dense import add_rows
from .._kernels.jit import Vector
from .._kernels.separable import Terms, separable_gap, separable_value
from .._kernels.vectors import dot
from .._newton.stopping import allowed_gap
from .._steps.dense import cholesky
from .moments import ROUNDING, Moments
from .samples import Samples

# A factor for another ridge is kept while a step with it shrinks the gap by this much.
_FAST = 0.05
_MOST_STEPS = 12
# The multiply-adds after which the active-set method returns to Python.
_BURST = 4e9


class Solution(NamedTuple):
    weights: Vector
    value: float
    #: Infinite if the tolerance was not proved.
    gap: float
    steps: int = 1


class ActiveSet:
    """For L1 on every weight. Along a path, one factor is updated as weights come and go."""

    def __init__(self, moments: Moments, width: int) -> None:
        self._gram, self._cross, self._squares = moments.centered(width)
        self.means, self._lengths = moments.means, moments.lengths
        self._factor, self._members = np.empty((width, width)), np.empty(width, np.int64)
        self._count = 0
        #: The latest solution's target, weights and gradient.
        self._latest: tuple[int, Vector, Vector] | None = None

    def solve(self, target: int, terms: Terms, start: Vector | None, ftol: float) -> Solution:
        """With no start, it goes on from the target's latest solution, whose factor is at hand."""
        cross, lengths = self._cross[target], self._lengths[: len(self._gram)]
        if start is None and self._latest and self._latest[0] == target:
            x, gradient = self._latest[1].copy(), self._latest[2]
        else:
            x = np.clip(np.zeros(cross.size) if start is None else start, *terms[2:])
            gradient, self._count = self.gradient(target, x), 0
        change, last = np.empty(x.size), math.inf
        for steps in range(1, _MOST_STEPS + 1):  # noqa: B007
            self._count, _ = minimize_on_columns(
                *(self._gram, lengths, None, terms, gradient, x, change),
                *(self._factor, self._members, self._count, _BURST),
            )
            gradient = self.gradient(target, x)
            loss = max(self._squares[target] - dot(cross, x) + dot(gradient, x), 0.0) / 2
            penalty, (scale, gap) = separable_value(terms, x), separable_gap(terms, x, gradient)
            gap += (1 - scale) ** 2 * loss
            doubt = ROUNDING * (dot(np.abs(x), lengths) + self._lengths[x.size + target]) ** 2
            if is_done := gap <= max(allowed_gap(ftol, loss + penalty, penalty) - doubt, doubt):
                break
            self._count, last = self._count if gap <= _FAST * last else 0, gap
        self._latest, value = (target, x, gradient), loss + penalty
        is_proved = is_done and gap + doubt <= ftol * value
        return Solution(x, value, gap + doubt if is_proved else math.inf, steps)

    def gradient(self, target: int, x: Vector) -> Vector:
        add_rows(x, self._gram, gradient := -self._cross[target])
        return gradient


class ColumnFactor:
    """For a ridge or no penalty, with more samples than features."""

    def __init__(self, samples: Samples, has_intercept: bool, factors: Vector) -> None:
        self._samples, width = samples, factors.size
        moments = Moments.of(samples, has_intercept)
        self._gram, self._cross, self._squares = moments.centered(width)
        self.means, self._lengths, self._ridge = moments.means, moments.lengths, np.zeros(0)

    def solve(
        self, target: int, terms: Terms, start: Vector | None, ftol: float
    ) -> Solution | None:
        cross, ridge = self._cross[target], terms[1]
        if not np.array_equal(ridge, self._ridge):
            self._ridge, self._scales = ridge, np.sqrt(self._lengths[: cross.size] ** 2 + ridge)
            scaled = self._gram / self._scales / self._scales[:, None]
            scaled.flat[:: cross.size + 1] += ridge / self._scales**2
            self._upper, failed = lapack.dpotrf(scaled.T, overwrite_a=True)
            # The inverse's trace bounds its norm, by which it magnifies the entries' rounding.
            trace = math.inf if failed else np.square(lapack.dtrtri(self._upper)[0]).sum()
            self._growth = cross.size * trace
        if not self._growth * ROUNDING < 0.5:
            return None
        x = lapack.dpotrs(self._upper, cross / self._scales)[0] / self._scales
        size = dot(np.abs(x), self._scales) + self._lengths[x.size + target]
        value = (self._squares[target] - dot(cross, x)) / 2
        gap = self._growth * (ROUNDING * size) ** 2
        if gap <= ftol * (value - ROUNDING * size**2):
            return Solution(x, value, gap)
        for steps in 1, 2, 3:  # iterative refinement, whose first look mostly proves x as it is
            value, gap, step = self._measured(target, x)
            if gap <= ftol * value:
                return Solution(x, value, gap, steps)
            x = x - step
        return Solution(x, value, math.inf)

    def _measured(self, target: int, x: Vector) -> tuple[float, float, Vector]:
        """From the data: the value, a gap, and Newton's step. The factor is right within half."""
        samples, means = self._samples, self.means
        X, weights = samples.X, samples.weights
        residual = X @ x - samples.y.reshape(len(X), -1)[:, target]
        residual += 0.0 if samples.offset is None else samples.offset[:, target]
        residual += 0.0 if means is None else means[x.size + target] - means[: x.size] @ x
        slopes, gap = weights * residual, 0.0
        gradient = slopes @ X + self._ridge * x
        if means is not None:
            gradient -= slopes.sum() * means[: x.size]
            gap = slopes.sum() ** 2 / weights.sum() / 2
        step = lapack.dpotrs(self._upper, gradient / self._scales)[0] / self._scales
        value = (dot(slopes, residual) + dot(self._ridge * x, x)) / 2
        return value, gap + dot(gradient, step), step


class RowFactor:
    """For a ridge on every weight, with more features than samples. It solves the dual."""

    def __init__(self, samples: Samples, has_intercept: bool, factors: Vector) -> None:
        X, weights = samples.X, samples.weights
        y = samples.y.reshape(len(X), -1)
        y, self._roots = y if samples.offset is None else y - samples.offset, np.sqrt(factors)
        shares = weights / weights.sum() * has_intercept
        centers, levels = shares @ X, shares @ y
        self.means = np.append(centers, levels) if has_intercept else None
        self._rows, self._y = np.subtract(X, centers, order="C"), (y - levels).T * np.sqrt(weights)
        for scales in np.sqrt(weights)[:, None], 1 / self._roots:
            if (scales != 1).any():
                self._rows *= scales
        # NumPy's BLAS, as in the products: the idle threads of SciPy's would spin against it.
        self._kernel, self._alpha = self._rows @ self._rows.T, math.nan

    def solve(
        self, target: int, terms: Terms, start: Vector | None, ftol: float
    ) -> Solution | None:
        y, alpha = self._y[target], terms[1][0] / self._roots[0] ** 2
        if alpha != self._alpha:
            try:
                self._inverse = cholesky(self._kernel + alpha * np.eye(y.size))
            except (np.linalg.LinAlgError, NotFinite):
                return None
            self._alpha = alpha
        duals, left = np.zeros(y.size), y
        for steps in 1, 2, 3:
            duals += self._inverse(left)
            residual = y - self._rows @ (v := duals @ self._rows)
            value, left = (
                (dot(residual, residual) + alpha * dot(v, v)) / 2,
                residual - alpha * duals,
            )
            if (gap := dot(left, left) / 2) <= ftol * value:
                return Solution(v / self._roots, value, gap, steps)
        return None
