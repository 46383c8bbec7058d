"""Deciding a system along central paths, once that costs less than more Newton steps would."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from .. import _costs as costs
from .._core.work import Work
from .._kernels.jit import Vector
from .._linalg.augmented import AugmentedSystem
from .central_path import CentralPath, Goal
from .presolve import Presolved
from .scaling import equilibrate
from .system import System

_USUAL_STEPS, _MOST_STEPS, _MOST_PATHS = 15, 80, 4
# A path is spent after so many nearly full steps in a row that do not halve the violation.
_IDLE_STEPS, _NEARLY_FULL = 3, 0.9
# A conflict is suspected once no solution can be within this multiple of x.
_FAR_BEYOND = 30.0
# A certificate is sought whenever the gap, over the squared violations, has fallen by this factor.
_GAP_FALL, _MOST_TRIES = 1e-5, 3
# After an ordering is given up, the next waits until this multiple has been spent.
_LATER = 8.0
# Structured systems are ordered in this fraction of the usual estimate; the others are given up.
_ORDERING_SHARE = 1 / 4
_FIRST_REACH, _SOFT_DAMPING = 3.0, 1e-12


class Paths:
    """The presolved system and its order, which are found when they first may pay."""

    def __init__(self, system: System, work: Work) -> None:
        self._system, self._work = system, work
        self._order: AugmentedSystem | None = None
        self._due = math.inf
        if (stored := system.stored) is not None and system.is_whole:
            self._due = costs.augmented_analysis(stored.entries, stored.shape) * _ORDERING_SHARE

    @cached_property
    def problem(self) -> Presolved:
        return Presolved(self._system, equilibrate(self._system))

    def are_due(self, spent: float) -> bool:
        """Whether other steps have cost as much as one of these, or where they have a cheaper
        factor of their own, as much as a whole path."""
        if spent < self._due or self._due == math.inf:
            return False
        if self._order is None:
            matrix = self.problem.matrix
            order = AugmentedSystem(matrix, most_flops=costs.augmented_flops(_LATER * spent))
            if not order.fits or not matrix.shape[1]:
                self._due = _LATER * spent if order.fill == math.inf else math.inf
                return False
            self._order, design = order, self._system.design
            self._due = costs.augmented_factor(
                order.flops, order.fill, matrix.nnz, sum(matrix.shape)
            )
            if design.gram_cost + costs.dense_factor(design.shape[1]) < self._due / 2:
                self._due *= _USUAL_STEPS
        return spent >= self._due

    def close(self) -> None:
        """They are never due again."""
        self._due = math.inf

    def follow(self, goal: Goal, reach: float) -> Iterator[CentralPath]:
        """A path at its start and after each step, until rounding error breaks it."""
        assert self._order is not None
        path = CentralPath(self.problem, self._order, goal, self._work, reach)
        for _ in range(_MOST_STEPS):
            if not np.isfinite(path.x).all():
                return
            yield path
            path.advance()


class InteriorSearch:
    """Holds the best `x` so far. `report(x, length)` hears of each step, and may raise."""

    def __init__(
        self,
        system: System,
        paths: Paths,
        tol: float,
        certify: Callable[[Vector, Vector], bool],
        report: Callable[[Vector, float], None],
    ) -> None:
        self._system, self._paths, self._problem, self._tol = system, paths, paths.problem, tol
        self._certify, self._report = certify, report
        self._has_tried_soft_rows = False

    def run(self, x: Vector) -> None:
        """A path that ends short of a proof is followed by one from its best point, with slacks
        as small as the violations that are left."""
        self.x, self._violation = x, math.inf
        for number in range(_MOST_PATHS):
            goal = Goal(self._problem.reduced(self.x))
            if number == _MOST_PATHS - 1:  # a shorter x has less rounding error in its products
                goal = Goal(np.zeros(goal.centre.size), curvatures=1.0)
            if self._seek_point(goal, 1.0 if number else _FIRST_REACH):
                return

    def _visit(self, path: CentralPath) -> tuple[Vector, float]:
        x = self._problem.point(path.x)
        violation = self._system.violation(x)
        if violation < self._violation:
            self.x, self._violation = x, violation
        self._report(x, path.length)
        return x, violation

    def _seek_point(self, goal: Goal, reach: float) -> bool:
        idle, before, suspected = 0, math.inf, _FAR_BEYOND
        for path in self._paths.follow(goal, reach):
            _, violation = self._visit(path)
            if violation <= self._tol / 2:
                return True
            if (radius := path.excluded_radius() / np.abs(path.x).max()) > suspected:
                suspected = _FAR_BEYOND * radius
                if self._seek_least_violation():
                    return True
                # Such multipliers blame more rows than they must, but they see fainter conflicts.
                if self._certify(*self._problem.multipliers(path.multipliers())):
                    return True
            idle = idle + 1 if path.length > _NEARLY_FULL and violation > before / 2 else 0
            before = violation
            if idle >= _IDLE_STEPS:
                break
        return self._violation <= self._tol

    def _seek_least_violation(self) -> bool:
        """At the least-violating point, the violations are a certificate."""
        if self._has_tried_soft_rows:
            return False
        self._has_tried_soft_rows, problem = True, self._problem
        tries, share = 0, _GAP_FALL**2
        for path in self._paths.follow(
            Goal(problem.reduced(self.x), soft=True, damping=_SOFT_DAMPING), 1.0
        ):
            x, violation = self._visit(path)
            if violation <= self._tol / 2:
                return True
            multipliers = path.multipliers(active_only=True)
            if path.complementarity <= share * np.square(multipliers[path.x.size :]).sum():
                self.x, self._violation = x, violation
                if self._certify(*problem.multipliers(multipliers)):
                    return True
                tries, share = tries + 1, _GAP_FALL * share
                if tries >= _MOST_TRIES:
                    break
        return False
