"""L-BFGS steps, projected on the face of a separable psi. Each costs one call.

Where f is nearly quadratic along a step, the line's minimum and the gradient there follow from the
step's two ends, and the next step starts from that point without visiting it. So the search is
exact at no cost, and on a quadratic the steps are those of conjugate gradients.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from .._kernels.jit import Array, Vector
from .._kernels.vectors import dot
from .._steps.limited_memory import LimitedMemory
from .point import RESOLVED, Move, Point
from .run import Run

# Wolfe's conditions: the share of the slope that a step must realize, and that may be left of it.
_DECREASE, _CURVATURE = 1e-4, 0.9
# The error of the trapezoid rule, over the fall, up to which a line counts as quadratic.
_QUADRATIC = 0.03
# Limits on the factor by which a length changes, and on the tries in one search.
_LEAST_CUT, _MOST_CUT, _LEAST_GROWTH, _MOST_GROWTH = 0.5, 0.1, 2.0, 10.0
_TRIES = 20


class _Base(NamedTuple):
    """A point that has been visited, or inferred."""

    x: Vector
    value: float
    gradient: Vector


class QuasiNewton:
    def __init__(self, run: Run, memory: LimitedMemory) -> None:
        self._run, self.memory = run, memory
        self._best: Point
        self._length = 1.0  # to try first: near the edge of the domain, whole steps keep failing
        self._base: _Base | None = None
        #: Set once a search fails or f looks nonconvex. Newton's method must then take over.
        self.has_failed = False

    def move(self, point: Point, calls: float) -> Move | None:
        """Steps for about so many calls, as one iteration."""
        run, work = self._run, point.smooth.work
        if self._base is None or self._best is not point:
            self._best, self._base = point, _visited(point)
        if (diagonal := run.solvers.operators.raw(point.smooth).diagonal()) is not None:
            self.memory.offer_diagonal(diagonal)
        end = work.calls + calls
        while work.calls < end and not self.has_failed:
            work.inner_iterations += 1
            before, base = self._best, self._base
            found = self._search(base)
            self.has_failed |= found is None and base.x is self._best.x
            self._base = found or _visited(self._best)
            if self._best is not before and run.stopping.is_met(self._best):
                break
        if self._best is point:
            return None
        run.solver_name = "l-bfgs"
        return Move(point, self._best, 0.0, "quasi-newton", self._best.subgradient)

    def _search(self, base: _Base) -> _Base | None:
        residual, free, lower, upper = self._face(base)
        direction = -self.memory.solve(residual, free)
        if not dot(direction, residual) < 0:
            return None
        low, high = 0.0, math.inf
        length = self._length if self.memory.count else 1 / self._run.problem.metric.norm(direction)
        for _ in range(_TRIES):
            straight = base.x + length * direction
            x = straight if free is None else np.clip(straight, lower, upper)
            step = x - base.x
            if self.has_failed or self._run.diagnostics.is_lost(self._best, step):
                break
            slope, curvature, rise, noise = dot(residual, step), math.nan, math.inf, 0.0
            if (trial := self._visit(x)) is not None:
                change = trial.smooth.gradient - base.gradient
                bend = change if free is None else change + self._ridge * step
                curvature, noise = dot(step, bend), self._run.diagnostics.noise(trial)
                rise = trial.value - base.value
                rise = rise if abs(rise) > RESOLVED * noise else slope + curvature / 2
            best = -slope / curvature if curvature > 0 else math.inf  # as a share of the step
            error = abs(rise - slope - curvature / 2) * max(1.0, min(best, 1e3)) ** 3
            if 0 < best < _MOST_GROWTH**3 and error <= _QUADRATIC * -slope * best / 2:
                inferred = base.x + best * step
                inside = free is None or ((lower <= inferred) & (inferred <= upper)).all()
                if inside and (rise > 0 or free is None or np.array_equal(x, straight)):
                    self.memory.add(step, bend)
                    self._length = 1.0
                    return _Base(
                        inferred, base.value + best * slope / 2, base.gradient + best * change
                    )
            if trial is None or not rise <= _DECREASE * slope < 0:
                high, width = length, length - low
                guess = length * (best if 0 < best < 1 else _LEAST_CUT**2)
                length = min(max(guess, low + _MOST_CUT * width), low + _LEAST_CUT * width)
            elif slope + curvature < _CURVATURE * slope and high == math.inf:
                low, length = length, length * min(max(best, _LEAST_GROWTH), _MOST_GROWTH)
            else:
                self.memory.add(step, bend)
                self._length = min(1.0, _LEAST_GROWTH * length)
                return _visited(trial)
        return None

    def _face(self, base: _Base) -> tuple[Vector, Array | None, Vector, Vector]:
        """The least subgradient, the coordinates that may move, and how far."""
        psi, x = self._run.problem.psi, base.x
        if psi is None:
            return base.gradient, None, x, x
        from .._steps.composite.block import face_of

        assert psi.terms is not None
        self._ridge = psi.terms[1]
        residual = base.gradient + cast(Vector, psi.subgradient(x, base.gradient, x))
        lower, upper = face_of(psi.terms, x, residual)
        return (
            residual,
            (residual != 0) | ((lower < x) & (x < upper) & ((x != 0) | (psi.terms[0] == 0))),
            lower,
            upper,
        )

    def _visit(self, x: Vector) -> Point | None:
        """Evaluate a point, and keep it if it is the lowest so far."""
        best, diagnostics = self._best, self._run.diagnostics
        best.smooth.work.check_time()
        if (trial := self._run.problem.first_point(best.smooth.moved_to(x))) is None:
            return None
        step, rise, noise = x - best.x, trial.value - best.value, diagnostics.noise(best)
        least, most = dot(best.subgradient, step), dot(trial.subgradient, step)
        if max(least - rise, rise - most) > RESOLVED * noise and not best.smooth.trusted:
            diagnostics.rejects(best, trial)
            self.has_failed = True
        elif rise < -noise or (rise <= noise and least + most < 0):
            self._best = trial
        return trial


def _visited(point: Point) -> _Base:
    return _Base(point.x, point.value, point.smooth.gradient)
