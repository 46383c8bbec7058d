"""The public entry point."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.work import OutOfTime
from .._inputs.checks import as_number, as_vector
from .._kernels.jit import Array, Vector
from .._kernels.threads import thread_limit
from .._newton.result import Status
from .certificate import check
from .irreducible import shrink
from .margin import Margin
from .progress import DEFAULT_MAX_ITER, Progress
from .result import REASONS, FeasibilityResult, Verdict, ranked
from .search import Search
from .system import System, as_system

# The tolerance may take this share of a margin, unless that asks for more digits than there are.
_LOST_MARGIN, _TIGHTEST = 1e-3, 1e-13


def find_feasible(
    A: Any,
    upper: Any,
    *,
    lower: Any = None,
    bounds: Any = None,
    x0: Any = None,
    margin: float = 0.0,
    irreducible: bool = False,
    tol: float = 1e-7,
    p: float = 2,
    max_iter: int | None = DEFAULT_MAX_ITER,
    max_time: float | None = None,
    threads: int | None = None,
    callback: Callable[[Any], Any] | None = None,
    verbose: bool = False,
) -> FeasibilityResult:
    """Find x with `lower <= A x <= upper` within the bounds, or prove that there is none.

    Parameters
    ----------
    A
        A dense or sparse matrix, or a `LinearOperator` with `matvec` and `rmatvec`.
    upper, lower
        A number or one for each row. Infinity or None is no limit; equal ends make an equality.
    bounds
        `(x_lower, x_upper)`, each in the same form; a `scipy.optimize.Bounds`; or, as for
        `linprog`, a `(low, high)` pair for each unknown. None leaves x free. Where two unknowns
        allow both readings, the first holds, with a warning.
    x0
        The start. By default, the point within the bounds that is nearest to 0. After a few rows
        have changed, the earlier x is a good one.
    margin
        The Euclidean distance that x must keep from the plane of each inequality and bound, but
        not of an equality. The result then speaks of the system with its planes moved inwards.
    irreducible
        Shrink a conflict until the rest of `blamed_rows` have a solution without any one of them.
    tol
        "feasible" means that no row is violated by more than `tol * (1 + |its end|)`. The bounds
        hold exactly.
    p
        The power, at least 2, of the violations in the sum that is minimized.
    max_iter, max_time, threads, callback, verbose
        As in `minimize`. The callback's `state.fun` is the sum, in equilibrated units.

    Returns
    -------
    FeasibilityResult
        Its `verdict` is "feasible" only if `max_violation` was recomputed from `x`, and
        "infeasible" only if `certificate` passed `check_certificate`. Else it is "undecided", and
        `message` says why.
    """
    progress = Progress.checked(tol, p, max_iter, max_time, callback, verbose)
    with thread_limit(threads), np.errstate(all="ignore"):
        system = as_system(A, upper, lower, bounds)
        start = None if x0 is None else as_vector(x0, "x0", system.design.shape[1])
        return keeping_margin(
            system,
            start,
            margin,
            progress,
            lambda inner, x: decide(inner, x, progress, irreducible),
        )


def keeping_margin(
    system: System,
    x: Vector | None,
    margin: Any,
    progress: Progress,
    solve: Callable[[System, Vector | None], FeasibilityResult],
) -> FeasibilityResult:
    """Solve with the planes moved inwards, more tightly if the tolerance would undo that."""
    distance = as_number(margin, "margin", at_least=0)
    if system.design.shape[1] == 0:
        raise ValueError("A has no columns")
    if distance == 0:
        return solve(system, x)
    try:
        moved = Margin(system, distance, progress.work.check_time)
    except OutOfTime:
        x = np.clip(0.0 if x is None else x, *system.bounds.uncrossed())
        message, rows = f"Undecided: {REASONS[Status.MAX_TIME]}.", ranked(np.zeros(0))
        return FeasibilityResult("undecided", message, x, np.inf, None, rows, *progress.counts)
    found = solve(moved.inner, x)
    while found.verdict == "feasible" and (lost := moved.lost_share(found.x)) > _LOST_MARGIN:
        if progress.tol <= _TIGHTEST:
            break
        progress.tol = max(found.max_violation * _LOST_MARGIN / lost / 2, _TIGHTEST)
        found = solve(moved.inner, found.x)
    return found


def decide(
    system: System, x0: Vector | None, progress: Progress, irreducible: bool
) -> FeasibilityResult:
    # Crossed ends decide at once, but the least-violating point is still to be found.
    uncrossed = replace(system, rows=system.rows.uncrossed(), bounds=system.bounds.uncrossed())
    search = Search(uncrossed, np.clip(0.0, *uncrossed.bounds) if x0 is None else x0, progress)
    return verdict_of(system, search, search.run(), progress, irreducible)


def verdict_of(
    system: System, search: Search, status: Status, progress: Progress, irreducible: bool
) -> FeasibilityResult:
    x, margins, certificate = search.x, search.margins, search.certificate
    violation, crossed = system.violation(x, margins), system.rows.lower > system.rows.upper
    is_irreducible = False
    if system.crossing() and (certificate is None or irreducible):
        certificate = np.zeros(margins.size)
        if irreducible:
            crossed, is_irreducible = _first_crossed(system, crossed), True
    elif certificate is not None and irreducible:
        certificate, is_irreducible = shrink(system, certificate, x, progress)

    verdict: Verdict
    if certificate is not None:
        verdict, detail = "infeasible", check(system, certificate).reason
        blame = np.where(crossed, np.inf, np.abs(certificate) / np.sqrt(search.scaling.rows))
        if irreducible and not is_irreducible:
            reason = "rounding error" if progress.limit is None else "a limit"
            detail += f", but {reason} left it open whether each of them is needed"
    elif violation <= progress.tol:
        verdict, detail, blame = "feasible", "x is within the tolerance", np.zeros(0)
    else:
        verdict, detail = "undecided", REASONS[status]
        blame = system.rows.excess(margins) * np.sqrt(search.scaling.rows)
    message, blamed = f"{verdict.capitalize()}: {detail}.", ranked(blame)
    return FeasibilityResult(
        verdict, message, x, violation, certificate, blamed, *progress.counts, is_irreducible
    )


def _first_crossed(system: System, crossed: Array) -> Array:
    """One such row is a conflict. Crossed bounds need none."""
    team = system.design.team
    earlier = any(team.gather(bool(crossed.any()))[: team.rank]) or system.bounds.crossing() > 0
    return crossed & (np.cumsum(crossed) == 1) & (not earlier)
