"""The choice among preconditioners of which none is the strongest on every problem.

Multigrid can lose to an incomplete factor, and a Cholesky factor, however exact, to either. So
each has a price for one solve: what it cost when last in use, or else a share of its build. The
one in use is replaced once it has overspent a rival's price by enough to pay for the change.
"""

import math
from collections.abc import Sequence

from .preconditioner import Inverse, Preconditioner
from .rebuilding import RebuildPolicy
from .subproblem import Subproblem

# Shares of a rival's build: its price before it has been tried, and the overspending that buys it.
_FIRST_PRICE, _FIRST_TRIAL = 0.6, 0.2
# Solves that are remembered, and that set a price.
_MEMORY, _RECENT = 12, 3
_UNFINISHED, _FEW_ITERATIONS = 3.0, 3


class SwitchingPolicy(RebuildPolicy):
    """It also goes back. The first candidate is for the start, and for lack of memory."""

    def __init__(self, candidates: Sequence[Preconditioner]) -> None:
        super().__init__(candidates)
        self._prices: dict[int, float] = {}
        self._history: list[float] = []  # the cost of the latest solves on this candidate
        # Of this solve: its cost before the present inverse, with it, and when to look at rivals.
        self._sunk = self._running = self._next_look = 0.0

    def begin(self, problem: Subproblem, lam: float) -> Inverse:
        self._sunk = self._running = 0.0
        if (better := self._challenge(problem, lam)) is not None:
            return better
        inverse = super().begin(problem, lam)
        if not self.is_fresh(problem, lam):
            self._sunk += self.current.refresh(problem, lam)
        return inverse

    def reconsider(self, problem: Subproblem, lam: float, iterations: int) -> Inverse | None:
        self._running = iterations * self._iteration_cost(problem)
        due = iterations > 0 and self._sunk + self._running >= self._next_look
        better = self._challenge(problem, lam) if due else None
        return better or super().reconsider(problem, lam, iterations)

    def finish(self, problem: Subproblem, lam: float, iterations: int, digits: float) -> None:
        super().finish(problem, lam, iterations, digits)
        cost = self._sunk + iterations * self._iteration_cost(problem)
        self._history = [*self._history[1 - _MEMORY :], cost]

    def _affordable(self, problem: Subproblem, budget: float) -> None:
        """Candidates change only by a challenge."""

    def _build(self, level: int, problem: Subproblem, lam: float) -> Inverse:
        inverse = super()._build(level, problem, lam)
        # The first build on a candidate was paid for by the overspending that led to it.
        share = 1.0 if self._history or self._running else 1 - _FIRST_PRICE
        self._sunk += self._running + share * self.current.build_cost(problem)
        self._running = 0.0
        return inverse

    def _challenge(self, problem: Subproblem, lam: float) -> Inverse | None:
        """Change to the rival that is most overdue, if any is."""
        spent, winner, self._next_look = self._sunk + self._running, None, math.inf
        # Even the price of a rival needs the matrix, which a Gram Hessian has yet to form.
        if self.level == 0 and problem.hessian.gram and spent < problem.hessian.matrix_cost:
            self._next_look = problem.hessian.matrix_cost
            return None
        for level, candidate in enumerate(self.candidates):
            if level not in (0, self.level):
                limit = self._limit(problem, level, candidate.least_cost(problem))
                if limit <= spent:
                    limit = self._limit(problem, level, candidate.build_cost(problem))
                if limit < self._next_look:
                    winner, self._next_look = level, limit
        if winner is None or self._next_look > spent:
            return None
        recent = self._history[-_RECENT:]
        # A solve that is given up would have cost more: by how much is a guess.
        self._prices[self.level] = max(sum(recent) / max(len(recent), 1), _UNFINISHED * spent)
        self._history, self._sunk, self._running, self._next_look = [], 0.0, 0.0, 0.0
        return self._build(winner, problem, lam)

    def _limit(self, problem: Subproblem, level: int, build: float) -> float:
        """What the present solve may cost before the rival on this candidate takes over."""
        if level in self._prices:
            price = self._prices[level]
            stake = price + build + self.current.build_cost(problem)
        else:
            price, stake = _FIRST_PRICE * build, _FIRST_TRIAL * build
        # However badly an old factor does, a solve need cost no more than a new one.
        ceiling = self.current.build_cost(problem) if self.current.is_exact(problem) else math.inf
        if not (price < ceiling and stake < math.inf):
            return math.inf
        overspent = 0.0
        for cost in self._history:
            overspent = max(0.0, overspent + cost - price)
        # Every solve takes a few iterations, so a rival that costs less than those wins at once.
        return price + stake - overspent - _FEW_ITERATIONS * problem.iteration_cost

    def _retire(self, problem: Subproblem, lam: float) -> Inverse:
        """Here the others may still serve."""
        self._prices[self.level] = math.inf
        self._history, self._next_look = [], 0.0
        return self._build(0, problem, lam)
