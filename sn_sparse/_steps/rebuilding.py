"""When to rebuild a preconditioner, and when to climb to a stronger one.

Both are rent-or-buy decisions: keep paying for iterations until they have cost about what the
build would. They rest on counts, never on the clock, so a run is reproducible.
"""

import math
from collections.abc import Sequence

from .preconditioner import Inverse, Preconditioner
from .subproblem import Subproblem

# A build that costs at most this many iterations is never worth putting off.
_CHEAP = 4.0
# Climb once one solve has cost this share of the next candidate's build.
_CLIMB = 0.6


class RebuildPolicy:
    """Preconditioners from cheap to strong, of which one is in use."""

    def __init__(
        self, candidates: Sequence[Preconditioner], *, reuse: bool = True, cheap: float = _CHEAP
    ) -> None:
        self.candidates, self._reuse, self._cheap = list(candidates), reuse, cheap
        self.level = 0
        self._inverse: Inverse | None = None
        self._built_for: tuple[Subproblem, float] | None = None
        # The digits that an iteration gained while the inverse was fresh; the cost lost since.
        self._fresh_rate = math.inf
        self._lost = self._last_loss = self._spent = 0.0

    @property
    def current(self) -> Preconditioner:
        return self.candidates[self.level]

    def is_fresh(self, subproblem: Subproblem, lam: float) -> bool:
        built_for = self._built_for
        return built_for is not None and built_for[0] is subproblem and built_for[1] == lam

    def begin(self, subproblem: Subproblem, lam: float) -> Inverse:
        """The inverse with which to begin a solve."""
        cheap = self._cheap * subproblem.iteration_cost
        if (level := self._affordable(subproblem, cheap)) is not None:
            return self._build(level, subproblem, lam)
        cost = self.current.build_cost(subproblem)
        while cost == math.inf and self.level > 0:  # the Hessian has changed its form
            self.level, self._inverse = self.level - 1, None
            cost = self.current.build_cost(subproblem)
        due = cost <= cheap or self._lost + self._last_loss >= cost
        if self._inverse is None or due or not self._reuse:
            return self._build(self.level, subproblem, lam)
        return self._inverse

    def reconsider(self, subproblem: Subproblem, lam: float, iterations: int) -> Inverse | None:
        """A better inverse, if the iterations with this one in this solve now justify it."""
        spent = iterations * self._iteration_cost(subproblem)
        if not self.is_fresh(subproblem, lam):
            rebuild = self.current.build_cost(subproblem)
            expected = 0.0 if self._fresh_rate == math.inf else 2 / self._fresh_rate
            if iterations > 2 * expected and self._lost + spent >= 1.5 * rebuild + spent / 4:
                return self._build(self.level, subproblem, lam)
        budget = max(spent / _CLIMB, (self._spent + spent) / 3)
        level = self._affordable(subproblem, budget)
        return None if level is None else self._build(level, subproblem, lam)

    def finish(self, subproblem: Subproblem, lam: float, iterations: int, digits: float) -> None:
        """Record a solve whose last `iterations` shrank the residual by `digits` powers of ten."""
        cost = self._iteration_cost(subproblem)
        self._spent += iterations * cost
        if self.is_fresh(subproblem, lam):
            self._fresh_rate = max(digits, 0.1) / iterations if iterations else math.inf
        else:
            self._last_loss = max(0.0, iterations - max(1.0, digits / self._fresh_rate)) * cost
            self._lost += self._last_loss

    def _iteration_cost(self, subproblem: Subproblem) -> float:
        return subproblem.iteration_cost + self.current.apply_cost

    def _affordable(self, subproblem: Subproblem, budget: float) -> int | None:
        """The highest candidate above this one that can be built within the budget."""
        for level in range(len(self.candidates) - 1, self.level, -1):
            candidate = self.candidates[level]
            if (
                candidate.least_cost(subproblem) <= budget
                and candidate.build_cost(subproblem) <= budget
            ):
                return level
        return None

    def _build(self, level: int, subproblem: Subproblem, lam: float) -> Inverse:
        subproblem.work.check_time()
        if level != self.level:
            self.level, self._spent = level, 0.0
        self._inverse = self._built_for = None  # frees the old one before the new one is made
        self._inverse = self.current.build(subproblem, lam)
        self._built_for = (subproblem, lam)
        self._lost = self._last_loss = 0.0
        return self._inverse
