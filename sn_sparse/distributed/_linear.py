"""The built-in linear models on sharded rows."""

from inspect import signature
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._core.objective import Objective
from .._inputs.checks import as_vector, as_weights
from .._operators.design_input import as_design
from ..objectives import Logistic, SquaredHinge
from ..objectives._linear import FittedModel
from ..objectives._logistic import as_signs
from ._sharded import ShardedDesign, ShardedModel
from ._team import Team


def linear_model(kind: Any, X: Any, y: Any, *, comm: Any = None, **settings: Any) -> Objective:
    """`kind(X, y, **settings)` for the rows of all ranks, given this rank's, which may be none.

    `kind` is a class such as `objectives.Logistic`. `sample_weight` and `offset` are for this
    rank's rows. The other settings must be equal on all ranks, and the ridge counts once.
    `comm` is an mpi4py communicator, by default that of all ranks.
    """
    team = Team.of(comm)
    with team.together():
        if not (isinstance(kind, type) and issubclass(kind, FittedModel)):
            raise TypeError(f"kind must be a class such as objectives.Logistic, not {kind!r}")
        if isinstance(X, LinearOperator):
            raise TypeError("X must be a dense or sparse matrix, not an operator")
        constant = float(settings.pop("intercept", False)) or None
        own = as_design(X, "X", constant_column=constant)
        y = as_vector(y, "y", own.shape[0])
    dim = team.agreed(own.shape[1], "the number of unknowns")
    if kind in (Logistic, SquaredHinge):  # a rank may have seen only one of the two labels
        labels = np.unique(np.concatenate(team.gather(np.unique(y)[:3])))
        y = as_signs(labels)[np.searchsorted(labels, y)]
    design = ShardedDesign(own, team)
    if design.all_rows == 0:
        raise ValueError("X has no rows on any rank")
    with team.together():
        l2 = settings.get("l2", signature(kind).parameters["l2"].default)
        if constant is not None and (np.ndim(l2) == 0 or np.size(l2) != dim):
            settings["l2"] = np.append(as_weights(l2, "l2", dim - 1), 0.0)
        model = kind(design, y, **settings)
    model._has_intercept = constant is not None
    return ShardedModel(model, team)
