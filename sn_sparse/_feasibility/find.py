"""The public entry point."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from .._core.work import Work
from .._inputs.checks import as_count, as_number, as_vector
from .._kernels.jit import Array, Vector
from .._kernels.threads import thread_limit
from .._newton.options import Options
from .._newton.result import Status
from .certificate import check
from .progress import Settings
from .search import Search
from .system import System, as_system

DEFAULT_MAX_ITER = 20_000

_REASONS = {
    Status.MAX_TIME: "the time limit was reached. Raise max_time, or go on from x",
    Status.MAX_ITER: "the iteration limit was reached. Raise max_iter, or go on from x",
    Status.CALLBACK: "the callback stopped the search",
    Status.NOT_FINITE: "a violation or a product with A is NaN or overflows. Rescale the data",
    Status.STALLED: (
        "rounding error hides the answer. The system is on the edge of feasibility, or its "
        "solutions are very long. Loosen the tolerance"
    ),
}


@dataclass(frozen=True, eq=False)
class FeasibilityResult:
    """What `find_feasible` found.

    `x` is a solution, or else the least-violating point found. `certificate` is None unless the
    verdict is "infeasible". `blamed_rows` holds the rows in the conflict, or if undecided those
    violated, the most to blame first.
    """

    verdict: Literal["feasible", "infeasible", "undecided"]
    message: str
    x: Vector
    max_violation: float
    certificate: Vector | None
    blamed_rows: Array
    nit: int
    nfactor: int
    nhessp: int


def find_feasible(
    A: Any,
    upper: Any,
    *,
    lower: Any = None,
    bounds: Any = None,
    x0: Any = None,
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
        The start. By default, the point within the bounds that is nearest to 0.
    tol
        "feasible" means that no row or bound is violated by more than `tol * (1 + |its end|)`.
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
    Options(max_time=max_time, callback=callback)  # checks them
    work = Work(max_time=math.inf if max_time is None else max_time)
    limit = math.inf if max_iter in (None, math.inf) else as_count(max_iter, "max_iter")
    tol, p = as_number(tol, "tol", above=0), as_number(p, "p", at_least=2)
    with thread_limit(threads), np.errstate(all="ignore"):
        system = as_system(A, upper, lower, bounds)
        return decide(system, x0, Settings(tol, p, limit, callback, verbose), work)


def decide(system: System, x0: Any, settings: Settings, work: Work) -> FeasibilityResult:
    height, width = system.design.shape
    if width == 0:
        raise ValueError("A has no columns")
    x = np.clip(0.0, *system.bounds.uncrossed()) if x0 is None else as_vector(x0, "x0", width)
    # Crossed ends decide at once, but the least-violating point is still to be found.
    uncrossed = replace(system, rows=system.rows.uncrossed(), bounds=system.bounds.uncrossed())
    search = Search(uncrossed, x, settings, work)
    status = search.run()
    x, margins, certificate = search.x, search.margins, search.certificate
    violation, units = system.violation(x, margins), np.sqrt(search.scaling.rows)
    if certificate is None and system.crossing():
        certificate = np.zeros(height)

    verdict: Literal["feasible", "infeasible", "undecided"]
    if certificate is not None:
        verdict, detail = "infeasible", check(system, certificate).reason
        blame = np.where(system.rows.lower > system.rows.upper, np.inf, np.abs(certificate) / units)
    elif violation <= settings.tol:
        verdict, detail, blame = "feasible", "x is within the tolerance", np.zeros(0)
    else:
        verdict, detail, blame = "undecided", _REASONS[status], system.rows.excess(margins) * units
    blamed = np.flatnonzero(blame)
    return FeasibilityResult(
        verdict,
        f"{verdict.capitalize()}: {detail}.",
        x,
        violation,
        certificate,
        blamed[np.argsort(-blame[blamed], kind="stable")],
        search.iterations,
        *search.counts,
    )
