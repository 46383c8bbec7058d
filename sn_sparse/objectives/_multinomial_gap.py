"""The duality gap's change of slopes, where at most one column is balanced, as an intercept is."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from .._kernels import softmax
from .._kernels.jit import Array, Vector
from . import _multinomial_passes as passes
from ._balance import Block
from ._entropy import relative_entropy

# While no probability changes by more than this share, the loss's gap is near its quadratic model.
_SMALL_CHANGE = 0.1


class ColumnBlock(Block):
    """The change follows from a step for each class, so it is made anew for each range of rows."""

    part: Any

    def __init__(self, part: Any, chosen: Array) -> None:
        super().__init__(part, chosen)
        model = part.objective
        self._own, self._count, self._weights = model._own, model._classes, model._weights
        self._step = np.zeros(self._count)

    @cached_property
    def _column(self) -> Vector:
        return self._columns.times(np.ones(1))

    @cached_property
    def _coupling(self) -> Array:
        labels, self._misfits = self.part.objective._labels, np.empty(self._weights.size)

        def p(rows: slice) -> Array:
            block = self.part.probabilities(rows)
            softmax.misfits(labels[rows], self._weights[rows], block, self._misfits[rows])
            return block

        weights = self._weights * self._column**2
        return self._total(passes.class_coupling(self._own, self._count, weights, p))

    def hessian(self) -> Array:
        return passes.laplacian(self._coupling)[np.ix_(self._places, self._places)]

    def _bend_all(self, step: Vector) -> tuple[Vector, float]:
        differences = step[:, None] - step
        flows = self._coupling * differences
        return flows.sum(axis=1), float((flows * differences).sum()) / 2

    def bend(self, step: Vector) -> Vector:
        product, curvature = self._bend_all(self._padded(step))
        return np.append(product[self._places], curvature)

    def move(self, step: Vector) -> Vector:
        self._step += self._padded(step)
        return self.bend(step)[:-1]

    def _sizes(self) -> Vector:
        return 2 * self._misfits * (1 + np.ptp(self._step) * np.abs(self._column))

    def _shifts(self, rows: slice, p: Array) -> Array:
        shifts = np.empty_like(p)
        softmax.slope_changes(self._weights[rows] * self._column[rows], p, self._step, shifts)
        return shifts

    def gradient_change(self) -> Vector:
        return self.part.objective._gathered(
            lambda rows: self._shifts(rows, self.part.probabilities(rows))
        )

    def loss_gap(self, scale: float) -> float:
        if scale == 1 and not self._step.any():
            return 0.0
        if scale == 1:
            [largest] = self._model._design.team.largest(np.abs(self._column).max(initial=0.0))
            if (change := largest * float(np.ptp(self._step))) <= _SMALL_CHANGE:
                return self._bend_all(self._step)[1] / (2 - change)

        def gap(rows: slice) -> float:
            p = self.part.probabilities(rows)
            shifts = scale * self._shifts(rows, p) if self._step.any() else 0.0
            masses = self._weights[rows, None] * p
            shifts -= (1 - scale) * self.part.slopes_from(rows, p)
            return relative_entropy(masses, np.asarray(shifts), self.part.margins[rows])

        return self._model._total(sum(passes.over_ranges(self._own, self._count, gap)))[0]
