"""Newton or quasi-Newton steps, for a Hessian that offers only products.

Where the Hessian changes within a step, the products of a Newton step are wasted. So the two kinds
compete: now and then the other has a short turn, and takes over if F falls more for each call.
The turns come ever more rarely while it loses, which bounds what they cost.
"""

from collections.abc import Callable

from .point import RESOLVED, Move, Point
from .quasi_newton import QuasiNewton
from .run import Run

# An iteration takes this many calls, or this share of all so far.
_LEAST_CALLS, _CALLS_SHARE = 10, 1 / 8
# Iterations before the other kind's first turn. They double with each turn that it loses.
_FIRST_WAIT = 1
# Calls for each quasi-Newton step that show its model to be poor.
_DEAR_SEARCH = 1.5
# While F's falls shrink by this factor, the run will end sooner than a search for a matrix pays.
_FAST = 0.03
# Once an iteration adds this share to F's fall, f is as good as quadratic.
_ENDGAME = 1e-11


class StepChoice:
    def __init__(
        self,
        run: Run,
        newton: Callable[[Point, float], Move | None],
        quasi_newton: QuasiNewton,
        *,
        newton_first: bool,
    ) -> None:
        self._run, self._newton, self._quasi_newton = run, newton, quasi_newton
        self._prefers_newton, self._is_settled = newton_first, False
        self._is_fast, self._last_fall = False, 0.0
        self._wait = self._until_turn = _FIRST_WAIT
        self._rate = self._fall = self._calls_per_step = 0.0

    def move(self, point: Point) -> Move | None:
        run, work = self._run, point.smooth.work
        before = work.calls
        calls = max(_LEAST_CALLS, _CALLS_SHARE * before)
        if not self._is_fast and run.finds_matrix(point):
            return self._newton(point, calls)
        self._is_settled |= self._quasi_newton.has_failed
        run.solvers.operators.probes_scales = self._is_settled
        if self._is_settled:
            return self._newton(point, max(calls, before))
        is_turn = self._until_turn <= 0 and (self._prefers_newton or self._newton_may_win(before))
        steps_before = work.inner_iterations
        if self._prefers_newton != is_turn:
            move = self._newton(point, calls)
        else:
            move = self._quasi_newton.move(point, calls)
        if move is None:
            self._is_settled = True
            return self.move(point)
        fall = move.decrease
        self._is_fast = fall < _FAST * self._last_fall and run.solvers.operators.matrix is None
        self._last_fall = fall
        self._calls_per_step = (work.calls - before) / max(work.inner_iterations - steps_before, 1)
        self._fall, rate = self._fall + fall, fall / max(work.calls - before, 1)
        self._is_settled = fall <= max(_ENDGAME, RESOLVED * point.epsilon) * self._fall
        if not is_turn:
            self._until_turn -= 1
        elif rate > self._rate:
            self._prefers_newton, self._until_turn = not self._prefers_newton, self._wait
        else:
            self._until_turn = self._wait = 2 * self._wait
        self._rate = rate
        return move

    def _newton_may_win(self, calls: int) -> bool:
        """Not while quasi-Newton steps take one call each and forget nothing, as CG would."""
        return self._calls_per_step > _DEAR_SEARCH or calls > 2 * self._quasi_newton.memory.capacity
