"""The public entry point for the nearest point."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._inputs.checks import as_vector
from .._kernels.jit import Vector
from .._kernels.threads import thread_limit
from .._newton.result import Status
from .find import decide, keeping_margin, verdict_of
from .nearest import Nearest
from .progress import DEFAULT_MAX_ITER, Progress
from .result import REASONS, FeasibilityResult, ProjectionResult, ranked
from .system import System, as_system


def project(
    point: Any,
    A: Any,
    upper: Any,
    *,
    lower: Any = None,
    bounds: Any = None,
    multipliers: Any = None,
    margin: float = 0.0,
    irreducible: bool = False,
    tol: float = 1e-7,
    max_iter: int | None = DEFAULT_MAX_ITER,
    max_time: float | None = None,
    threads: int | None = None,
    callback: Callable[[Any], Any] | None = None,
    verbose: bool = False,
) -> ProjectionResult:
    """Find the x with `lower <= A x <= upper` within the bounds that is nearest to a point.

    Parameters
    ----------
    point
        The vector from which the Euclidean distance is measured.
    multipliers
        One for each row, to start from: those of a result for a nearby point or system.
    A, upper, lower, bounds, margin, irreducible, tol
        As in `find_feasible`.
    max_iter, max_time, threads, callback, verbose
        Likewise.

    Returns
    -------
    ProjectionResult
        The fields of `find_feasible`'s result, with `distance` and `multipliers`. The verdict is
        "feasible" only if x is within the tolerance and the multipliers show that it is nearest.
        An empty polytope is "infeasible", with a certificate.
    """
    progress = Progress.checked(tol, 2, max_iter, max_time, callback, verbose)
    with thread_limit(threads), np.errstate(all="ignore"):
        system = as_system(A, upper, lower, bounds)
        height, width = system.design.shape
        point = as_vector(point, "point", width)
        y = (
            np.zeros(height)
            if multipliers is None
            else as_vector(multipliers, "multipliers", height)
        )
        y[np.isinf(system.rows.ends_met_by(y))] = 0.0

        def solve(inner: System, _: Vector | None) -> FeasibilityResult:
            return _nearest(inner, point, y, progress, irreducible)

        found = keeping_margin(system, point, margin, progress, solve)
        distance = float(np.hypot.reduce(found.x - point, initial=0.0))
        return ProjectionResult(**vars(found), distance=distance, multipliers=y)


def _nearest(
    system: System, point: Vector, y: Vector, progress: Progress, irreducible: bool
) -> FeasibilityResult:
    """The multipliers y are overwritten."""
    if system.crossing():
        y[:] = 0.0
        return decide(system, point, progress, irreducible)
    nearest = Nearest(system, point, y.copy(), progress)
    status = nearest.run()
    if nearest.search is not None and nearest.search.certificate is not None:
        y[:] = 0.0
        return verdict_of(system, nearest.search, status, progress, irreducible)
    x, y[:] = nearest.x, nearest.y
    margins = system.design.times(x)
    violation, counts = system.violation(x, margins), progress.counts
    if status == Status.CONVERGED and violation <= progress.tol:
        message = "Feasible: x is the nearest point, within the tolerance."
        return FeasibilityResult("feasible", message, x, violation, None, ranked(0 * y), *counts)
    reason = REASONS.get(status, REASONS[Status.STALLED]).replace("from x", "from the multipliers")
    blamed = ranked(system.rows.excess(margins) * np.sqrt(nearest.weights))
    return FeasibilityResult(
        "undecided", f"Undecided: {reason}.", x, violation, None, blamed, *counts
    )
