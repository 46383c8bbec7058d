"""`-C` for regression on small data, where calling the solver would cost far more than a fit."""

import numpy as np

from .. import _costs as costs
from .._io.model import KINKED_SOLVERS
from .._kernels.jit import Array, Vector
from .._newton.stopping import DEFAULT_GAP, PENALTY_FACTOR
from .fitting import Fitter

# What a fit by the solver costs beside its arithmetic, in calls from Python.
_CALLS_IN_A_FIT = 40


def quick_errors(
    fitter: Fitter, fold_of_row: Array, epsilon: float, Cs: list[float]
) -> list[tuple[float, Vector]] | None:
    """For each C: the held-out rows' mean squared error, and the first fold's weights.

    None where the solver has to do it, which includes any sweep with a fit that is not proved.
    """
    if not _applies(fitter):
        return None
    from .._kernels.insensitive_path import fit_each_cost

    design, y, width = fitter.own_design, fitter.y, fitter.own_design.shape[1]
    columns = np.array([design.times(unit) for unit in np.eye(width)])
    tolerances, errors = (DEFAULT_GAP, PENALTY_FACTOR * DEFAULT_GAP), np.zeros(len(Cs))
    for fold in range(fold_of_row.max(), -1, -1):
        fitter.console.status(f"p = {epsilon:g}, fold {fold_of_row.max() + 1 - fold}")
        rest, table = fold_of_row != fold, np.empty((len(Cs), width))
        data = columns.compress(rest, axis=1), y[rest], float(epsilon), np.array(Cs)
        room = np.zeros((2, rest.sum())), np.zeros((2, width, width)), np.zeros((4, width))
        if fitter.team.now() >= fitter.deadline or not fit_each_cost(
            *data, tolerances, *room, table
        ):
            return None
        with np.errstate(all="ignore"):
            errors += np.square(table @ columns[:, ~rest] - y[~rest]).sum(axis=1)
    return list(zip((errors / y.size).tolist(), table, strict=True))


def _applies(fitter: Fitter) -> bool:
    options, (height, width) = fitter.options, fitter.own_design.shape
    if options.free_bias or options.tolerance is not None or options.max_iter is not None:
        return False
    if options.solver in KINKED_SOLVERS:
        return False
    # Two passes and a factor for each C, and the share of each in a sweep's one Gram matrix.
    work = (2 + width / 10) * height * width / costs.DENSE_SPEEDUP + width**3 / 6
    return fitter.is_regression and fitter.team.size == 1 and work <= _CALLS_IN_A_FIT * costs.CALL
