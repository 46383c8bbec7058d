"""Linear feasibility on sharded rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.hessian import Hessian
from .._core.work import Work
from .._feasibility import find
from .._feasibility.scaling import with_values
from .._feasibility.system import System, as_system
from .._operators.design import StoredDesign
from .._operators.gram import GramHessian
from .._operators.team import Team
from ._sharded import ShardedDesign


def find_feasible(
    A: Any, upper: Any, *, lower: Any = None, bounds: Any = None, comm: Any = None, **options: Any
) -> find.FeasibilityResult:
    """`sn_sparse.find_feasible` for the rows of all ranks, given this rank's, which may be none.

    `A`, `upper` and `lower` are for this rank's rows, and so are the result's `certificate` and
    `blamed_rows`. `bounds` and the options must be equal on all ranks. `comm` is an mpi4py
    communicator, by default that of all ranks.
    """
    team = Team.of(comm)
    with team.together():
        own = as_system(A, upper, lower, bounds)
        if (stored := own.stored) is None:
            raise TypeError("A must be a dense or sparse matrix, not an operator")
    team.agreed(stored.shape[1], "the number of columns")
    # Rows of ones are stored without values, and equilibration would skip a round for them.
    if any(team.gather(stored.values is not None)) and stored.values is None:
        stored = with_values(stored, np.ones(stored.entries))
    system = _ShardedSystem(ShardedDesign(stored, team), own.rows, own.bounds)
    return find.find_feasible(system, None, **options)


@dataclass(frozen=True)
class _ShardedSystem(System):
    design: ShardedDesign

    @property
    def stored(self) -> StoredDesign | None:
        own = self.design.own
        return own if isinstance(own, StoredDesign) else None

    def largest(self, own: float) -> float:
        return self.design.team.largest(own)[0]

    def completed(self, hessian: GramHessian) -> Hessian:
        return self.design.completed(hessian)

    def share_clock(self, work: Work) -> None:
        self.design.team.share_clock(work)
