"""The choice among preconditioners of which none is the strongest on every problem.

Multigrid can lose to an incomplete factor, and a Cholesky factor, however exact, to either. So
each has a price for one solve: what it cost when last in use, or else a share of its build. The
one in use is replaced once it has overspent a rival's price by enough to pay for the change.
"""

import math
from collections.abc import Sequence

from .ladder import Ladder
from .model import Model
from .preconditioner import Inverse, Preconditioner

# Shares of a rival's build: its price before it has been tried, and the overspending that buys it.
_FIRST_PRICE, _FIRST_TRIAL = 0.6, 0.2
_MEMORY = 12  # solves


class Contest(Ladder):
    """A ladder that also goes down. The first rung is for the start, and for lack of memory."""

    def __init__(self, rungs: Sequence[Preconditioner]) -> None:
        super().__init__(rungs)
        self._prices: dict[int, float] = {}
        self._history: list[float] = []  # the cost of the latest solves on this rung
        # Of this solve: its cost before the present inverse, with it, and when to look at rivals.
        self._sunk = self._running = self._next_look = 0.0

    def begin(self, model: Model, lam: float) -> Inverse:
        self._sunk = self._running = 0.0
        if (better := self._challenge(model, lam)) is not None:
            return better
        try:
            inverse = super().begin(model, lam)
        except MemoryError:
            return self._retire(model, lam)
        if not self.is_fresh(model, lam):
            self._sunk += self.current.refresh(model, lam)
        return inverse

    def reconsider(self, model: Model, lam: float, iterations: int) -> Inverse | None:
        self._running = iterations * self._iteration_cost(model)
        due = iterations > 0 and self._sunk + self._running >= self._next_look
        try:
            better = self._challenge(model, lam) if due else None
            return better or super().reconsider(model, lam, iterations)
        except MemoryError:
            return self._retire(model, lam)

    def finish(self, model: Model, lam: float, iterations: int, digits: float) -> None:
        super().finish(model, lam, iterations, digits)
        cost = self._sunk + iterations * self._iteration_cost(model)
        self._history = [*self._history[1 - _MEMORY :], cost]

    def _affordable(self, model: Model, budget: float) -> None:
        """Rungs change only by a challenge."""

    def _build(self, level: int, model: Model, lam: float) -> Inverse:
        inverse = super()._build(level, model, lam)
        # The first build on a rung was paid for by the overspending that led to it.
        share = 1.0 if self._history or self._running else 0.4
        self._sunk += self._running + share * self.current.build_cost(model)
        self._running = 0.0
        return inverse

    def _challenge(self, model: Model, lam: float) -> Inverse | None:
        """Change to the rival that is most overdue, if any is."""
        spent, winner, self._next_look = self._sunk + self._running, None, math.inf
        for level, rung in enumerate(self.rungs):
            if level not in (0, self.level):
                limit = self._limit(model, level, rung.least_cost(model))
                if limit <= spent:
                    limit = self._limit(model, level, rung.build_cost(model))
                if limit < self._next_look:
                    winner, self._next_look = level, limit
        if winner is None or self._next_look > spent:
            return None
        recent = self._history[-3:]
        # A solve that is given up would have cost more: by how much is a guess.
        self._prices[self.level] = max(sum(recent) / max(len(recent), 1), 3 * spent)
        self._history, self._sunk, self._running, self._next_look = [], 0.0, 0.0, 0.0
        try:
            return self._build(winner, model, lam)
        except MemoryError:
            return self._retire(model, lam)

    def _limit(self, model: Model, level: int, build: float) -> float:
        """What the present solve may cost before the rival on this rung takes over."""
        if level in self._prices:
            price = self._prices[level]
            stake = price + build + self.current.build_cost(model)
        else:
            price, stake = _FIRST_PRICE * build, _FIRST_TRIAL * build
        # However badly an old factor does, a solve need cost no more than a new one.
        ceiling = self.current.build_cost(model) if self.current.is_exact(model) else math.inf
        if not (price < ceiling and stake < math.inf):
            return math.inf
        overspent = 0.0
        for cost in self._history:
            overspent = max(0.0, overspent + cost - price)
        # Every solve takes a few iterations, so a rival that costs less than those wins at once.
        return price + stake - overspent - 3 * model.iteration_cost

    def _retire(self, model: Model, lam: float) -> Inverse:
        """Give up a rung that ran out of memory, unless it is all there is."""
        if self.level == 0:
            raise
        self._prices[self.level] = math.inf
        self._history, self._next_look = [], 0.0
        return self._build(0, model, lam)
