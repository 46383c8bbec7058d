"""An objective whose runs keep the team's time."""

from .._core.objective import Evaluation, Objective
from .._core.work import Work
from .._kernels.jit import Vector
from ._team import Team


class OnTeamClock(Objective):
    def __init__(self, objective: Objective, team: Team) -> None:
        self._objective, self._team, self.dim = objective, team, objective.dim

    def _evaluate(self, x: Vector, work: Work) -> Evaluation:
        self._team.share_clock(work)
        return self._objective._evaluate(x, work)
