"""Linear models on sharded rows."""

from typing import Any

from .._core.objective import Objective
from .._inputs.checks import as_vector, is_operator
from .._operators.design_input import as_design
from .._operators.team import Team
from ..objectives import LinearModel, Multinomial
from ._sharded import ShardedDesign


def linear_model(kind: Any, X: Any, y: Any, *, comm: Any = None, **settings: Any) -> Objective:
    """`kind(X, y, **settings)` for the rows of all ranks, given this rank's, which may be none.

    `kind` is a class such as `objectives.Logistic` or `Multinomial`, or `LinearModel` with a
    `loss`. `sample_weight` and `offset` are for this rank's rows.
    The other settings must be equal on all ranks, and the ridge counts once.
    `comm` is an mpi4py communicator, by default that of all ranks.
    """
    team = Team.of(comm)
    with team.together():
        if not (isinstance(kind, type) and issubclass(kind, LinearModel | Multinomial)):
            raise TypeError(f"kind must be a class such as objectives.Logistic, not {kind!r}")
        if is_operator(X):
            raise TypeError("X must be a dense or sparse matrix, not an operator")
        own = as_design(X, "X")
        y = as_vector(y, "y", own.shape[0])
    team.agreed(own.shape[1] + bool(settings.get("intercept")), "the number of unknowns")
    team.agreed(settings.get("n_classes"), "n_classes")
    design = ShardedDesign(own, team)
    if design.all_rows == 0:
        raise ValueError("X has no rows on any rank")
    with team.together():  # a model makes its own sums before anything can fail on one rank
        return kind(design, y, **settings)
