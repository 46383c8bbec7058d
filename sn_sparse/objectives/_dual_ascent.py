"""A first step by dual coordinate ascent, for sparse data with a ridge.

It gains within each pass over the data, and CG only between passes. So it is several times as fast
where rows are nearly independent. It ends as soon as it slows down, and Newton's method goes on.
"""

from __future__ import annotations

import math
from typing import Any, cast

import numpy as np

from .. import _costs as costs
from .._core.work import Work
from .._kernels import dual_ascent as dual
from .._kernels.jit import Array, Vector
from .._kernels.vectors import shuffle, weighted_dot
from .._linalg.memory import aligned_zeros
from .._operators.design import Design, StoredDesign, thread_share
from ._loss import WeightedLoss

# A sweep must shrink the gap by this factor, or CG does better. It runs on one thread, so CG also
# does better with more threads than this.
_SLOWEST_RATE, _MOST_THREADS = 0.75, 4
# A free intercept is held by a proximal term. With this, it makes up this share of each row's
# squared length: more would slow the rows, and less the intercept.
_INTERCEPT_SHARE = 0.15
# Sweeps aim this far inside the tolerance.
_AIM = 0.7


class DualAscent:
    """From weights of zero. The ridge is uniform, but for an intercept that may be free."""

    def __init__(
        self,
        design: Design,
        rows: WeightedLoss,
        ridge: Vector,
        constant: float,
        margins: Vector,
    ) -> None:
        self._whole, self._design = design, cast(StoredDesign, design.own)
        self._team, self._rows, self._ridge = design.team, rows, ridge
        self._free, self._strength = int(ridge.argmin()), float(ridge.max()) / design.team.size
        self._state = state = aligned_zeros((margins.size, dual.STATE_SIZE))
        form: Any = rows.loss._dual_form(rows.targets, rows.weights)
        self._is_logistic, state[:, dual.WEIGHT], state[:, dual.FIRST], state[:, dual.SECOND] = form
        squares = np.maximum(self._design.row_squares - constant**2, 0.0)
        total, height = design.total(np.array([squares.sum(), squares.size]))
        own = _INTERCEPT_SHARE * total / height if constant else 0.0
        # How far the intercept moves for a unit of a dual variable, and beyond a plain weight.
        self._pull = own / constant / self._strength if constant else 0.0
        self._extra = self._pull - constant / self._strength
        state[:, dual.REACH] = (squares + own) / self._strength
        state[:, dual.OFFSET] = state[:, dual.ANCHOR] = margins
        self._order = np.flatnonzero(rows.weights).astype(np.uint32)
        self._gaps, self._value = [math.inf] * 3, math.inf
        #: The weights, and about their duality gap.
        self.step, self.gap = np.zeros(ridge.size), math.inf

    @staticmethod
    def suits(design: Design) -> bool:
        """Whether each process has sparse rows, few threads, and no cheap factor."""
        own, width = design.own, design.shape[1]
        suits = isinstance(own, StoredDesign) and own.columns is not None
        if suits and own.shape[0]:
            iteration = costs.iteration(costs.gram_product(own.pass_cost, own.shape), width)
            suits = own.gram_cost + costs.dense_factor(width) > costs.CHEAP_GRAM_FACTOR * iteration
        return not design.total(np.array(not suits or thread_share(own.pass_cost) > _MOST_THREADS))

    @classmethod
    def of(
        cls,
        design: Design,
        rows: WeightedLoss,
        ridge: Vector,
        free_column: Vector | None,
        margins: Vector,
    ) -> DualAscent | None:
        """None where it does not apply."""
        constant = 0.0
        if free_column is not None:
            ends = free_column.max(initial=-math.inf), -free_column.min(initial=math.inf)
            constant, minus_least = design.team.largest(*ends)
            if not constant or constant != -minus_least:
                return None
        is_uniform = np.count_nonzero(ridge == ridge.max()) == ridge.size - bool(constant)
        if not (is_uniform and ridge.any()):
            return None
        if rows.loss._dual_form(rows.targets, rows.weights) is None:
            return None
        return cls(design, rows, ridge, constant, margins)

    def run(self, tolerance: float, work: Work) -> bool:
        """Sweep until the gap seems within this share of f. False if sweeps became slow first."""
        gaps = self._gaps
        while True:
            work.check_time()
            shuffle(self._order, len(gaps))
            gaps.append(gap := self._sweep(len(gaps) - 3))
            work.inner_iterations += 1
            # That was the gap halfway through the sweep.
            self.gap = gap * math.sqrt(min(1.0, gap / gaps[-2])) if 0 < gaps[-2] < math.inf else gap
            if not 0 < gap <= _SLOWEST_RATE**2 * gaps[-3] or gap == math.inf:
                return False
            if self.gap <= _AIM * tolerance * self._value:
                ridge = weighted_dot(self.step, self._ridge, self.step) / 2
                self._value = float(self._team.total(self._at_anchors()[0])) + ridge
                if self.gap <= _AIM * tolerance * self._value:
                    return True

    def _sweep(self, number: int) -> float:
        gap, imbalance = self._visit(self._order)
        self.step[self._free] -= self._pull * imbalance  # the proximal term's center follows
        return gap

    def _visit(self, order: Array) -> tuple[float, float]:
        design = self._design
        return dual.dual_sweep(
            *(design.starts, design.columns, design.values, order, self._is_logistic),
            *(self._state.reshape(-1), 1 / self._strength, self._free, self._extra, self.step),
        )

    def duals(self) -> Vector:
        """The dual point, made orthogonal to a free intercept's column."""
        duals = self._state[:, dual.DUAL].copy()
        if self._ridge[self._free] == 0:
            curvatures = self._at_anchors()[2]
            duals -= curvatures * np.divide(*self._team.total([duals.sum(), curvatures.sum()]))
        return duals

    def _at_anchors(self) -> tuple[float, Vector, Vector]:
        return self._rows.evaluate(self._state[:, dual.ANCHOR].copy())
