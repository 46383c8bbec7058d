"""The search for the nearest point: ascent on the dual, and a central path once that costs less."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .. import _costs as costs
from .._core.work import OutOfTime
from .._kernels.jit import Vector
from .._kernels.multipliers import misses_of
from .._kernels.vectors import dot, weighted_dot
from .._newton.result import Status
from .central_path import Goal
from .dual_ascent import DualAscent
from .interior import Paths
from .operators import formed, forming_cost
from .progress import Progress, StepLog, Stopped
from .scaling import Scaling, row_weights
from .search import Search
from .system import System

_STEPS = 10  # in one iteration
_STEP_CALLS = 3  # what a step's bookkeeping costs, in calls with no product
# A path is taken once the ascent has cost as much as so many of its steps.
_PATH_STEPS = 4
# Feasibility is in doubt if doubling the iterations, from so many on, does not gain this factor.
_FIRST_DOUBT, _LEAST_GAIN = 2, 4.0
# Progress is a new low of the misses, or a rise of the dual by a share. The ascent has met rounding
# error once its iterations are a multiple, and so many more, of those up to the latest progress.
_PATIENCE, _LEAST_PATIENCE, _RISE = 2, 20, 1e-9
_ROUNDING = 1e-14
# A path that fails is followed by one with less give. Once its point is proved near enough, it has
# so many more steps to leave multipliers on the rows at their ends alone.
_GIVES, _REACH, _MORE_STEPS = (1e-10, 1e-13), 30.0, 10


class Nearest:
    """Holds the best `x` and multipliers `y` so far, and the `search` for any solution, if made."""

    def __init__(self, system: System, point: Vector, y: Vector, progress: Progress) -> None:
        self._system, self._point, self._progress = system, point, progress
        self.x, self.y = system.within_bounds(point), y
        self.search: Search | None = None
        self.weights, self._is_near_enough = np.ones(y.size), False
        self._has_followed_path, self._failure = False, Status.STALLED
        self._paths, self._steps = Paths(system, progress.work), 0
        self._steps_until_forming = math.inf if system.stored else forming_cost(system.design) / 2

    def run(self) -> Status:
        """`CONVERGED` if x is the nearest point, or if the search has a certificate."""
        system, progress = self._system, self._progress
        if not system.rows.excess(system.design.times(self.x)).any():
            self.y = np.zeros(self.y.size)
            return Status.CONVERGED
        try:
            self.weights = row_weights(system, progress.work.check_time)
            self._ascend_or_follow()
        except OutOfTime:
            progress.limit = Status.MAX_TIME
        except Stopped:
            pass
        if self._is_near_enough or self._is_refuted:
            return Status.CONVERGED
        return self._failure if progress.limit is None else progress.limit

    @property
    def _is_refuted(self) -> bool:
        return self.search is not None and self.search.certificate is not None

    def _scaling(self) -> Scaling:
        return Scaling(self.weights, *np.ones((2, self.x.size)))

    def _ascend_or_follow(self) -> None:
        progress = self._progress
        ascent = DualAscent(self._system, self._point, self.y, self.weights)
        log = StepLog(progress, self._system, self._scaling, self.x, "dual")
        history, record, recorded, bound = [], math.inf, 0, -math.inf
        while progress.may_go_on():
            is_moving = self._ascend(ascent)
            if not log.goes_on(self.x) or self._is_near_enough:
                return
            history.append(weighted_dot(ascent.misses, self.weights, ascent.misses))
            count = len(history)
            if history[-1] < record:
                record, recorded = history[-1], count
            if not self._has_followed_path and ascent.value > bound + _RISE * abs(ascent.value):
                bound, recorded = ascent.value, count
            is_stuck = not is_moving or count > _PATIENCE * recorded + _LEAST_PATIENCE
            if is_stuck and self._is_proved(self.x, self.y):
                self._is_near_enough = True
                return
            is_due = self._path_is_due(is_stuck)
            is_slow = count >= 2 * _FIRST_DOUBT and record > history[count // 2 - 1] / _LEAST_GAIN
            if is_stuck or is_due or is_slow:
                self._seek_any_solution()
            if is_due:
                with suppress(MemoryError):
                    self._follow_path()
            if is_stuck or self._is_near_enough:
                return

    def _ascend(self, ascent: DualAscent) -> bool:
        """One iteration. Returns False if no step gains anything."""
        work, failures = self._progress.work, 0
        for _ in range(_STEPS):
            work.check_time()
            if self._is_settled(ascent.x, ascent.misses, ascent.worst, ascent.margins):
                ascent.refresh()
                if self._is_settled(ascent.x, ascent.misses, ascent.worst, ascent.margins):
                    self._is_near_enough = True
            else:
                failures = 0 if ascent.advance() else failures + 1
                work.hessian_products, self._steps = work.hessian_products + 1, self._steps + 1
            if ascent.worst < math.inf:
                self.x, self.y = ascent.x, ascent.y
            if self._is_near_enough or failures > 1:
                break
        return failures <= 1

    def _is_settled(self, x: Vector, misses: Vector, worst: float, margins: Vector) -> bool:
        """Whether ends that are moved within the tolerance make the multipliers exact. Short rows
        would meet it anywhere, so their planes must also be near, beside the size of x."""
        tol = self._progress.tol / 2
        if not worst <= tol:
            return False
        size = max(np.abs(x).max(), np.abs(self._point).max()) / np.sqrt(self.weights)
        return bool((np.abs(misses) <= tol * (np.abs(margins) + size)).all())

    def _is_proved(self, x: Vector, y: Vector) -> bool:
        """Whether x is a solution, and duality shows that none is nearer by the share `tol`."""
        system, tol = self._system, self._progress.tol
        margins, unclipped = system.design.times(x), self._point - system.design.transposed_times(y)
        best, away = system.within_bounds(unclipped), x - self._point
        gap = dot(x - best, (x + best) / 2 - unclipped) + dot(
            y, system.rows.ends_met_by(y) - margins
        )
        return system.violation(x, margins) <= tol and gap <= tol * dot(away, away)

    def _path_is_due(self, is_stuck: bool) -> bool:
        work, design = self._progress.work, self._system.design
        if self._steps >= self._steps_until_forming or (
            is_stuck and self._steps_until_forming < math.inf
        ):
            self._steps_until_forming = math.inf
            self._system = replace(self._system, design=formed(design, work.check_time) or design)
            self._paths = Paths(self._system, work)
        step = 2 * design.pass_cost + _STEP_CALLS * costs.iteration(0.0, sum(design.shape))
        return self._paths.are_due(math.inf if is_stuck else self._steps * step / _PATH_STEPS)

    def _seek_any_solution(self) -> None:
        """Without one, the dual rises for ever."""
        if self.search is None:
            self.search = Search(
                self._system, self._system.within_bounds(self._point), self._progress
            )
            if self.search.run() == Status.NOT_FINITE:
                self._failure = Status.NOT_FINITE
        if self._is_refuted or not self._progress.may_go_on():
            raise Stopped

    def _follow_path(self) -> None:
        paths, problem = self._paths, self._paths.problem
        paths.close()
        self._has_followed_path = True
        log = StepLog(self._progress, self._system, self._scaling, self.x, "interior")
        squares = np.square(problem.column_units)
        unit = float(np.exp(np.log(squares).mean()))
        for give in _GIVES:
            goal, more = Goal(problem.reduced(self._point), squares / unit, damping=0, give=give), 0
            for path in paths.follow(goal, _REACH):
                x, y = problem.point(path.x), unit * problem.multipliers(path.multipliers())[0]
                if (pressing := self._pressing(x, y)) is not None:
                    self.x, self.y, self._is_near_enough, more = x, pressing, True, _MORE_STEPS
                elif self._is_proved(x, y):
                    self.x, self.y, self._is_near_enough = x, y, True
                log.report(x, path.length)
                if (more := more + self._is_near_enough) > _MORE_STEPS:
                    break
            if self._is_near_enough:
                return

    def _pressing(self, x: Vector, y: Vector) -> Vector | None:
        """The multipliers of the rows whose ends x meets, if those alone account for it."""
        system, tol = self._system, self._progress.tol
        margins, ends = system.design.times(x), system.rows.ends_met_by(y)
        y = np.where(np.abs(margins - ends) <= tol / 2 * (1 + np.abs(margins)), y, 0.0)
        error = np.abs(x - system.within_bounds(self._point - system.design.transposed_times(y)))
        allowed = tol * np.abs(x - self._point).max() + _ROUNDING * np.abs(x).max()
        if error.max() <= allowed and self._is_settled(
            x, *misses_of(*system.rows, margins, y), margins
        ):
            return y
        return None
