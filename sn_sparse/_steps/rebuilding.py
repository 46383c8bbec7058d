"""When to rebuild a preconditioner, and when to climb to a stronger one.

Both are rent-or-buy decisions: keep paying for iterations until they have cost about what the
build would. They rest on counts, never on the clock, so a run is reproducible.
"""

import math
import weakref
from collections.abc import Sequence

from .preconditioner import Inverse, Preconditioner
from .subproblem import Subproblem

# A build that costs at most this many iterations is never worth putting off.
_CHEAP = 4.0
# Climb once one solve has cost this share of the next candidate's build, or all this multiple.
_CLIMB, _CLIMB_IN_ALL = 0.6, 3.0
# Within a solve, part of which is needed anyway, rebuild once this share of it has cost a build.
_LOST_SHARE = 0.5


class RebuildPolicy:
    """Preconditioners from cheap to strong, of which one is in use."""

    def __init__(
        self, candidates: Sequence[Preconditioner], *, reuse: bool = True, cheap: float = _CHEAP
    ) -> None:
        self.candidates, self._reuse, self._cheap = list(candidates), reuse, cheap
        self.level = 0
        self._inverse: Inverse | None = None
        # A strong reference would keep an old Hessian in memory.
        self._built_for: tuple[weakref.ref[Subproblem], float] | None = None
        # The digits that an iteration gained while the inverse was fresh; the cost lost since.
        self._fresh_rate = math.inf
        self._lost = self._last_loss = self._spent = 0.0

    @property
    def current(self) -> Preconditioner:
        return self.candidates[self.level]

    def is_fresh(self, problem: Subproblem, lam: float) -> bool:
        built_for = self._built_for
        return built_for is not None and built_for[0]() is problem and built_for[1] == lam

    def begin(self, problem: Subproblem, lam: float) -> Inverse:
        """The inverse with which to begin a solve."""
        cheap = self._cheap * problem.iteration_cost
        if (level := self._affordable(problem, cheap)) is not None:
            return self._build(level, problem, lam)
        cost = self.current.build_cost(problem)
        while cost == math.inf and self.level > 0:  # the Hessian has changed its form
            self.level, self._inverse = self.level - 1, None
            cost = self.current.build_cost(problem)
        due = cost <= cheap or self._lost + self._last_loss >= cost
        if self._inverse is None or due or not self._reuse:
            return self._build(self.level, problem, lam)
        return self._inverse

    def reconsider(self, problem: Subproblem, lam: float, iterations: int) -> Inverse | None:
        """A better inverse, if the iterations with this one in this solve now justify it."""
        spent = iterations * self._iteration_cost(problem)
        if not self.is_fresh(problem, lam):
            rebuild = self.current.build_cost(problem)
            expected = 0.0 if self._fresh_rate == math.inf else 2 / self._fresh_rate
            if iterations > 2 * expected and _LOST_SHARE * spent + self._lost * 2 / 3 >= rebuild:
                return self._build(self.level, problem, lam)
        budget = max(spent / _CLIMB, (self._spent + spent) / _CLIMB_IN_ALL)
        level = self._affordable(problem, budget)
        return None if level is None else self._build(level, problem, lam)

    def finish(self, problem: Subproblem, lam: float, iterations: int, digits: float) -> None:
        """Record a solve whose last `iterations` shrank the residual by `digits` powers of ten."""
        cost = self._iteration_cost(problem)
        self._spent += iterations * cost
        if self.is_fresh(problem, lam):
            self._fresh_rate = max(digits, 0.1) / iterations if iterations else math.inf
        else:
            self._last_loss = max(0.0, iterations - max(1.0, digits / self._fresh_rate)) * cost
            self._lost += self._last_loss

    def _iteration_cost(self, problem: Subproblem) -> float:
        return problem.iteration_cost + self.current.apply_cost

    def _affordable(self, problem: Subproblem, budget: float) -> int | None:
        """The highest candidate above this one that can be built within the budget."""
        for level in range(len(self.candidates) - 1, self.level, -1):
            candidate = self.candidates[level]
            if candidate.least_cost(problem) <= budget and candidate.build_cost(problem) <= budget:
                return level
        return None

    def _build(self, level: int, problem: Subproblem, lam: float) -> Inverse:
        problem.work.check_time()
        if level != self.level:
            self.level, self._spent = level, 0.0
        self._inverse = self._built_for = None  # frees the old one before the new one is made
        try:
            self._inverse = self.current.build(problem, lam)
        except MemoryError:
            if level == 0:
                raise
            return self._retire(problem, lam)
        self._built_for = (weakref.ref(problem), lam)
        self._lost = self._last_loss = 0.0
        return self._inverse

    def _retire(self, problem: Subproblem, lam: float) -> Inverse:
        """Give up the candidate that ran out of memory, and the stronger ones."""
        del self.candidates[self.level :]
        return self._build(0, problem, lam)
