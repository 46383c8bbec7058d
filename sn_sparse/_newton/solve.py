"""One run from start to verdict."""

import math
from typing import Any

import numpy as np

from .._core.metric import DiagonalMetric, Metric
from .._core.objective import Evaluation, Objective
from .._core.penalty import Penalty
from .._core.work import Work
from .._inputs.checks import as_vector
from .._kernels.jit import Vector
from .._kernels.threads import thread_count, thread_limit
from .._operators.metrics import as_metric
from .._operators.oracle import as_objective, dimension_of
from .._operators.user_penalty import as_penalty
from .._steps.choice import SolverChoice
from .diagnostics import Diagnostics
from .loop import regularized_moves
from .options import Options
from .point import Problem
from .reporter import Frame, Reporter
from .result import Outcome
from .run import Run
from .termination import Termination, bad_start
from .watchdog import searched_moves


def solve(
    oracle: Any, x0: Any = None, *, psi: Any = None, metric: Any = None, **settings: Any
) -> Outcome:
    """`minimize`, with a plain result."""
    options = Options(**settings)
    # Overflow at a trial point is an ordinary rejection. Counting the cores once spares each pass.
    with np.errstate(all="ignore"), thread_limit(thread_count()):
        outcome = _solve(oracle, x0, None if psi is None else as_penalty(psi), metric, options)
    if options.verbose:
        print(outcome.message, flush=True)
    return outcome


def caveats(oracle: Any, psi: Any) -> list[str]:
    """Signs that the problem is not the one that was meant."""
    if not isinstance(oracle, Objective):
        return []
    return oracle._caveats(None if psi is None else as_penalty(psi))


def _solve(oracle: Any, x0: Any, psi: Penalty | None, metric: Any, options: Options) -> Outcome:
    solvers = SolverChoice(options.solver, options.preconditioner, options.kept)
    solvers.memory = options.memory
    work = Work(max_time=math.inf if options.max_time is None else options.max_time)
    x = _start(oracle, x0, psi)
    smooth = as_objective(oracle, x.size)._for_run(psi)._evaluate(x, work)
    reduction = smooth.reduced(psi) if metric is None and options.is_free else None
    if reduction is not None:
        smooth, psi = reduction.start, psi and reduction.penalty(psi)
    smooth.loosest_solve = options.loosest_solve or smooth.loosest_solve
    problem = Problem(psi, _metric(metric, smooth, psi, options))
    frame = Frame(problem.metric, reduction)
    start = problem.first_point(smooth)
    if start is None:
        return _bad_start(smooth, x)

    diagnostics, stopping = Diagnostics(problem, start), options.stopping()
    stopping.begin(start, problem, solvers)
    run = Run(problem, solvers, stopping, diagnostics, exact=options.exact)
    reporter = Reporter(frame, work, options.callback, options.verbose)
    moves = (searched_moves if options.searches else regularized_moves)(run, options.rule(), start)
    max_iter = math.inf if options.max_iter is None else options.max_iter
    termination = Termination(run, start, reporter, max_iter)
    ending, point = termination.follow(moves), termination.point
    return Outcome(
        x=frame.vector(point.x),
        fun=point.value,
        jac=frame.gradient(point.smooth.gradient),
        status=ending.status,
        message=ending.message,
        grad_norm=point.grad_norm,
        gap=point.gap,
        convex=diagnostics.convex,
        trace=reporter.trace,
        work=work,
    )


def _start(oracle: Any, x0: Any, psi: Penalty | None) -> Vector:
    dim = dimension_of(oracle)
    if x0 is not None:
        x = as_vector(x0, "x0", dim)
    elif dim is not None:
        x = np.zeros(dim)
    else:
        raise ValueError("x0 is needed, since the oracle has no dim")
    if x.size == 0:
        raise ValueError("x0 must not be empty")
    if psi is None:
        return x
    psi.check_dimension(x.size)
    return psi.project(x)


def _metric(given: Any, smooth: Evaluation, psi: Penalty | None, options: Options) -> Metric:
    if given is not None or options.exact:
        return as_metric(given, smooth.x.size)
    suggested = as_metric(smooth.metric(), smooth.x.size)
    return suggested if psi is None else DiagonalMetric(psi.usable_scaling(suggested.diagonal))


def _bad_start(smooth: Evaluation, x: Vector) -> Outcome:
    ending, jac = bad_start(smooth.value), np.full(x.size, math.nan)
    return Outcome(
        x, smooth.value, jac, ending.status, ending.message, math.nan, None, True, [], smooth.work
    )
