"""Primal-dual Newton steps along the central path, with Mehrotra's corrector.

A Newton step on the squared violations sees only the rows that are violated now, and on an
ill-conditioned system it finds the right ones a few at a time. Here each *side*, a finite end of
an inequality, has a slack and a multiplier whose product falls gradually, so all take part.

Steps are proximal in both x and y (Friedlander and Orban, 2012). That makes their matrix
quasi-definite, whatever the rank of A, and lets a polytope be flat or unbounded.
"""

from typing import NamedTuple

import numpy as np

from .._core.work import Work
from .._kernels.jit import TINY, Vector
from .._kernels.vectors import dot
from .._linalg.augmented import AugmentedSystem
from .._linalg.symmetric import Solve
from .presolve import Presolved

_TO_BOUNDARY = 0.99
# A multiplier counts as active from this multiple of the root of the mean product on.
_ACTIVE = 10.0


class Goal(NamedTuple):
    """Minimize `sum curvatures (x - centre)^2 / 2`, in the presolved units.

    With `soft` rows their squared violations are added, and only the bounds must hold.
    """

    centre: Vector
    curvatures: Vector | float = 0.0
    soft: bool = False
    #: The proximal weights of x, and of the multipliers of rows that must hold. Smaller ones
    #: reach distant solutions sooner, and leave the factor fewer digits.
    damping: float = 1e-7
    give: float = 1e-10


class _Step(NamedTuple):
    #: For x, and then for the rows' multipliers.
    stacked: Vector
    slacks: Vector
    duals: Vector
    #: The longest lengths that keep the slacks, and the sides' multipliers, positive.
    primal_length: float
    dual_length: float


class CentralPath:
    def __init__(
        self, problem: Presolved, order: AugmentedSystem, goal: Goal, work: Work, reach: float
    ) -> None:
        """The first slacks are `reach` times the violations of a least-squares start."""
        self._problem, self._order, self._goal, self._work = problem, order, goal, work
        lower, upper = problem.ends
        self._width, self._size = problem.matrix.shape[1], lower.size
        self._equal = np.flatnonzero(lower == upper)
        self._equal = self._equal[self._equal >= self._width]
        inequality = np.ones(self._size, bool)
        inequality[self._equal] = False
        below, above = (np.flatnonzero(np.isfinite(end) & inequality) for end in problem.ends)
        # A side says `sign * values[place] + slack = limit`.
        self._places = np.append(below, above)
        self._signs = np.append(np.full(below.size, -1.0), np.ones(above.size))
        self._limits, self._targets = np.append(-lower[below], upper[above]), lower[self._equal]
        self._give = 1.0 if goal.soft else goal.give
        self._side_give = np.where(self._places < self._width, 0.0, self._give)
        self._start(np.where(inequality, 1.0, 1e4)[self._width :], reach)

    def _start(self, weights: Vector, reach: float) -> None:
        problem, width = self._problem, self._width
        x = np.clip(self._goal.centre, *(end[:width] for end in problem.ends))
        values = problem.values(x)
        solve = self._factor(np.append(np.ones(width), weights))
        self.x = x + solve(np.clip(values, *problem.ends) - values)[:width]
        values = problem.values(self.x)
        worst = max(problem.ends.excess(values).max(), np.abs(self.x - x).max(initial=0.0) * 1e-3)
        depth = reach * (worst or 1.0)
        self._slacks = np.maximum(self._limits - self._signs * values[self._places], 0.0) + depth
        self._duals = depth * (depth / self._slacks)
        self._equal_duals = np.zeros(self._equal.size)
        self.length = 1.0

    def _by_place(self, of_sides: Vector, of_equalities: Vector | float) -> Vector:
        sums = np.bincount(self._places, of_sides, self._size).astype(np.float64, copy=False)
        sums[self._equal] = of_equalities
        return sums

    def multipliers(self, *, active_only: bool = False) -> Vector:
        """Of the bounds, and then of the rows."""
        stacked = self._by_place(self._signs * self._duals, self._equal_duals)
        if active_only:
            mean = self.complementarity / max(self._slacks.size, 1)
            stacked[np.abs(stacked) <= _ACTIVE * np.sqrt(mean)] = 0.0
        return stacked

    @property
    def complementarity(self) -> float:
        return dot(self._slacks, self._duals)

    def _combined(self, multipliers: Vector) -> Vector:
        return multipliers[: self._width] + self._problem.transposed @ multipliers[self._width :]

    def excluded_radius(self) -> float:
        """The multipliers show that no solution has all its entries below this."""
        gap = -dot(self._limits, self._duals) - dot(self._targets, self._equal_duals)
        return gap / (np.abs(self._combined(self.multipliers())).sum() + TINY)

    def advance(self) -> None:
        slacks, duals, goal = self._slacks, self._duals, self._goal
        values = self._problem.values(self.x)
        self._stationarity = self._combined(self.multipliers())
        self._stationarity += goal.curvatures * (self.x - goal.centre)
        self._side_misses = self._limits - self._signs * values[self._places] - slacks
        self._equal_misses = self._targets - values[self._equal]
        if goal.soft:
            self._side_misses += self._side_give * duals
            self._equal_misses += self._give * self._equal_duals
        self._eased = slacks + self._side_give * duals
        self._weights = np.maximum(self._by_place(duals / self._eased, 1 / self._give), 1e-100)
        self._weights[: self._width] += goal.curvatures + goal.damping
        self._solve = self._factor(self._weights)

        step = self._step(-slacks * duals)
        if slacks.size:
            mean = self.complementarity / slacks.size
            predicted = self._products(step, 1.0).mean()
            target = mean * min(1.0, predicted / mean) ** 3
            step = self._step(target - slacks * duals - step.slacks * step.duals)
        primal, dual = (min(1.0, _TO_BOUNDARY * longest) for longest in step[3:])
        if goal.soft or np.any(goal.curvatures):  # x and y then share equations
            primal = dual = min(primal, dual)
        self.x = self.x + primal * step.stacked[: self._width]
        self._slacks, self._duals = slacks + primal * step.slacks, duals + dual * step.duals
        self._equal_duals = self._equal_duals + dual * step.stacked[self._equal]
        self.length = primal

    def _products(self, step: _Step, most: float) -> Vector:
        slacks = self._slacks + min(most, step.primal_length) * step.slacks
        return slacks * (self._duals + min(most, step.dual_length) * step.duals)

    def _factor(self, weights: Vector) -> Solve:
        self._work.factorizations += 1
        of_columns, of_rows = weights[: self._width], weights[self._width :]
        return self._order.factor_whole(of_rows, of_columns, self._work.check_time)

    def _step(self, change: Vector) -> _Step:
        """The Newton step that changes the products of slacks and multipliers by so much."""
        width, weights = self._width, self._weights
        pulls = (change - self._duals * self._side_misses) / self._eased
        pull = self._by_place(self._signs * pulls, -self._equal_misses / self._give)
        right = np.append(-self._stationarity - pull[:width], -pull[width:] / weights[width:])
        stacked = self._solve(right)
        moves = np.append(stacked[:width], (stacked - pull)[width:] / weights[width:])
        duals = pulls + self._duals / self._eased * self._signs * moves[self._places]
        slacks = (change - self._slacks * duals) / self._duals
        lengths = _longest(self._slacks, slacks), _longest(self._duals, duals)
        return _Step(stacked, slacks, duals, *lengths)


def _longest(positive: Vector, direction: Vector) -> float:
    return float(1 / np.max(-direction / positive, initial=TINY))
