"""The range of penalties over which a model changes, from its derivatives at the empty model."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.work import Work
from .._kernels.jit import Array, Vector
from ..objectives import SquaredHinge
from .description import Description
from .hinge import is_kinked
from .problem import Problem
from .samples import Samples

# A ridge of this multiple of the curvature's trace leaves no weight a tenth of its free size.
_CRUSHING = 10.0
# The empty model's gradient decides the grid's digits, and its fit is small.
_FTOL = 1e-20
# Where a hinge frees its first weight, a whole segment is optimal. So its grid starts a bit before.
_BEYOND_TIE = 1.001
# Centering leaves at most this share of a constant column's curvature.
_ROUNDING = 1e-10


class EmptyModel:
    """The fit under an infinite penalty, where only the unpenalized weights have moved.

    The problem must be prepared. A strength here is `1 / C`.
    """

    def __init__(self, problem: Problem) -> None:
        model = self._model = problem.model
        self._table = table = _fit_free_columns(problem)
        height = len(table) if model.scheme == "multinomial" else 1
        self._points = [
            _evaluation(model, problem.samples, rows, table[rows].T.ravel())
            for rows in (slice(first, first + height) for first in range(0, len(table), height))
        ]
        given = table.copy()
        if model.constant is not None:
            shift = (table * problem.centers).sum(axis=1)
            given[:, -1] = model.constant * table[:, -1] - shift
        #: In the form that `Problem.fit` takes and gives.
        self.table = problem.widened(given)

    def freeing_strength(self) -> float:
        slopes = self._by_row([point.gradient for point in self._points])
        margin = _BEYOND_TIE if is_kinked(self._model.loss) else 1.0
        return margin * freeing_strength(self._model, self._table, slopes)

    def ridge_range(self) -> tuple[float, float]:
        """A strength of ridge that leaves next to nothing, and one that halves a typical weight."""
        diagonal = self._by_row([self._curvatures(point.hessian()) for point in self._points])
        curvatures = _over_factors(self._model, diagonal).max(axis=0)
        if not curvatures.any():
            return 0.0, 0.0
        return _CRUSHING * float(curvatures.sum()), float(np.median(curvatures[curvatures > 0]))

    def _curvatures(self, hessian: Any) -> Vector:
        """The diagonal, less what a free intercept absorbs: as if the columns were centered."""
        diagonal = hessian.diagonal().reshape(self._table.shape[1], -1).copy()
        height = diagonal.shape[1]
        for k in range(height) if self._model.has_free_intercept else ():
            unit = np.eye(1, diagonal.size, diagonal.size - height + k)[0]
            if (cross := hessian.product(unit)[k::height])[-1] > 0:
                left = diagonal[:, k] - cross * (cross / cross[-1])
                diagonal[:, k] = np.where(left > _ROUNDING * diagonal[:, k], left, 0.0)
        return diagonal.ravel()

    def _by_row(self, vectors: list[Vector]) -> Array:
        return np.vstack([vector.reshape(self._table.shape[1], -1).T for vector in vectors])


def freeing_strength(model: Description, table: Array, slopes: Array) -> float:
    """The strength of L1 below which a weight of the empty model moves, or 0 if none ever does."""
    lower, upper = model.bounds or (-np.inf, np.inf)
    # A step towards zero would leave the bounds, so only those away from it count.
    pulls = np.maximum(-slopes * (table < upper), slopes * (table > lower))
    return float(_over_factors(model, pulls).max(initial=0.0))


def _over_factors(model: Description, table: Array) -> Array:
    return table[:, model.factors > 0] / model.factors[model.factors > 0]


def _evaluation(model: Description, samples: Samples, rows: slice, x: Vector) -> Any:
    """The loss at x. For the hinge, half a squared one stands in, placed to have its slopes."""
    if is_kinked(model.loss):
        signs, weights = model.targets(samples, rows.start)
        margins = samples.X.times(x) + (
            0.0 if samples.offset is None else samples.offset[:, rows.start]
        )
        offset, x = signs * (signs * margins >= 1), np.zeros_like(x)
        f: Any = SquaredHinge(samples.X, signs, l2=0.0, sample_weight=weights / 2, offset=offset)
    else:
        f = model.objective(samples, rows, math.inf, 0.0)[0]
    return f._evaluate(x, Work())


def _fit_free_columns(problem: Problem) -> Array:
    """The table for the prepared design's own columns."""
    model, samples = problem.model, problem.samples
    table, free = model.null_table(samples), np.flatnonzero(model.factors == 0)
    if not free.size:
        return table
    held, offset = table * (model.factors > 0), samples.offset
    if held.any():  # by bounds that exclude zero
        margins = np.column_stack([samples.X.times(row) for row in held])
        offset = margins if offset is None else offset + margins
    bounds: Any = model.bounds and tuple(end[:, free] for end in model.bounds)
    narrow = Problem(
        replace(model, factors=model.factors[free], constant=None, bounds=bounds),
        replace(samples, X=samples.X.stored_columns(free), offset=offset),
        lambda row, f: problem.options(row, f) | {"ftol": _FTOL, "verbose": False},
        problem.threads,
    )
    table[:, free] = narrow.fit(math.inf, 0.0, table[:, free]).table
    return table
