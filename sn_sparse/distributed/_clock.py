"""An objective whose runs keep the team's time."""

from copy import copy

from .._core.objective import Evaluation, Objective
from .._core.penalty import Penalty
from .._core.work import Work
from .._kernels.jit import Vector
from .._operators.sum import Summable
from ._team import Team


class OnTeamClock(Summable):
    def __init__(self, objective: Objective, team: Team) -> None:
        self._objective, self._team, self.dim = objective, team, objective.dim

    def _for_run(self, psi: Penalty | None) -> Objective:
        own = copy(self)
        own._objective = self._objective._for_run(psi)
        return own

    def _evaluate(self, x: Vector, work: Work) -> Evaluation:
        self._team.share_clock(work)
        return self._objective._evaluate(x, work)
