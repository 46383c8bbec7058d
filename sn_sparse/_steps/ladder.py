"""When to rebuild a preconditioner, and when to climb to a stronger one.

Both are rent-or-buy decisions: keep paying for iterations until they have cost about what the
build would. They rest on counts, never on the clock, so a run is reproducible.
"""

import math
from collections.abc import Sequence

from .model import Model
from .preconditioner import Inverse, Preconditioner

# A build that costs at most this many iterations is never worth putting off.
_CHEAP = 4.0
# Climb once one solve has cost this share of the next rung's build.
_CLIMB = 0.6


class Ladder:
    """Preconditioners from cheap to strong, of which one is in use."""

    def __init__(
        self, rungs: Sequence[Preconditioner], *, reuse: bool = True, cheap: float = _CHEAP
    ) -> None:
        self.rungs, self._reuse, self._cheap = list(rungs), reuse, cheap
        self.level = 0
        self._inverse: Inverse | None = None
        self._built_for: tuple[Model, float] | None = None
        # The digits that an iteration gained while the inverse was fresh; the cost lost since.
        self._fresh_rate = math.inf
        self._lost = self._last_loss = self._spent = 0.0

    @property
    def current(self) -> Preconditioner:
        return self.rungs[self.level]

    def is_fresh(self, model: Model, lam: float) -> bool:
        built_for = self._built_for
        return built_for is not None and built_for[0] is model and built_for[1] == lam

    def begin(self, model: Model, lam: float) -> Inverse:
        """The inverse with which to begin a solve."""
        cheap = self._cheap * model.iteration_cost
        if (level := self._affordable(model, cheap)) is not None:
            return self._build(level, model, lam)
        cost = self.current.build_cost(model)
        while cost == math.inf and self.level > 0:  # the Hessian has changed its form
            self.level, self._inverse = self.level - 1, None
            cost = self.current.build_cost(model)
        due = cost <= cheap or self._lost + self._last_loss >= cost
        if self._inverse is None or due or not self._reuse:
            return self._build(self.level, model, lam)
        return self._inverse

    def reconsider(self, model: Model, lam: float, iterations: int) -> Inverse | None:
        """A better inverse, if the iterations with this one in this solve now justify it."""
        spent = iterations * self._iteration_cost(model)
        if not self.is_fresh(model, lam):
            rebuild = self.current.build_cost(model)
            expected = 0.0 if self._fresh_rate == math.inf else 2 / self._fresh_rate
            if iterations > 2 * expected and self._lost + spent >= 1.5 * rebuild + spent / 4:
                return self._build(self.level, model, lam)
        budget = max(spent / _CLIMB, (self._spent + spent) / 3)
        level = self._affordable(model, budget)
        return None if level is None else self._build(level, model, lam)

    def finish(self, model: Model, lam: float, iterations: int, digits: float) -> None:
        """Record a solve whose last `iterations` shrank the residual by `digits` powers of ten."""
        cost = self._iteration_cost(model)
        self._spent += iterations * cost
        if self.is_fresh(model, lam):
            self._fresh_rate = max(digits, 0.1) / iterations if iterations else math.inf
        else:
            self._last_loss = max(0.0, iterations - max(1.0, digits / self._fresh_rate)) * cost
            self._lost += self._last_loss

    def _iteration_cost(self, model: Model) -> float:
        return model.iteration_cost + self.current.apply_cost

    def _affordable(self, model: Model, budget: float) -> int | None:
        """The highest rung above this one that can be built within the budget."""
        for level in range(len(self.rungs) - 1, self.level, -1):
            rung = self.rungs[level]
            if rung.least_cost(model) <= budget and rung.build_cost(model) <= budget:
                return level
        return None

    def _build(self, level: int, model: Model, lam: float) -> Inverse:
        model.work.check_time()
        if level != self.level:
            self.level, self._spent = level, 0.0
        self._inverse = self._built_for = None  # frees the old one before the new one is made
        self._inverse = self.current.build(model, lam)
        self._built_for = (model, lam)
        self._lost = self._last_loss = 0.0
        return self._inverse
