"""One run from start to verdict."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core.checks import as_vector
from .._core.metric import DiagonalMetric, Metric, as_metric
from .._core.objective import Evaluation, Objective
from .._core.oracle import as_objective, dimension_of
from .._core.penalty import Penalty, as_penalty
from .._core.work import NotFinite, OutOfTime, Work
from .._kernels.jit import Vector
from .._kernels.threads import thread_count, thread_limit
from .._steps.choice import solver_factory
from .audit import Audit
from .loop import regularized_moves
from .options import Options
from .point import Move, Point, Problem
from .reporter import Frame, Reporter
from .result import Ending, Outcome, Status
from .run import Run
from .watchdog import searched_moves

_NOT_CONVEX_NOTE = " The problem is not convex, so other points may be lower."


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
    make_solver = solver_factory(options.solver, options.preconditioner)
    work = Work(max_time=math.inf if options.max_time is None else options.max_time)
    x = _start(oracle, x0, psi)
    smooth = as_objective(oracle, x.size)._evaluate(x, work)
    reduction = smooth.reduced() if psi is None and metric is None and options.is_free else None
    smooth = smooth if reduction is None else reduction.start
    smooth.loosest_solve = options.loosest_solve or smooth.loosest_solve
    problem = Problem(psi, _metric(metric, smooth, psi, options))
    frame = Frame(problem.metric, reduction)
    start = problem.first_point(smooth)
    if start is None:
        return _bad_start(smooth, x)

    audit = Audit(problem, start)
    run = Run(problem, make_solver, options.stopping(start), audit, exact=options.exact)
    reporter = Reporter(frame, work, options.callback, options.verbose)
    moves = (searched_moves if options.searches else regularized_moves)(run, options.rule(), start)
    point, ending = _follow(moves, start, run, reporter, options.max_iter)
    # The paper's own subgradient need not vanish at an optimal vertex.
    if ending.status == Status.STALLED and run.stopping.is_met(sharp := problem.sharpened(point)):
        point, ending = sharp, Ending(Status.CONVERGED, run.stopping.reason(sharp))
    ending = _verdict(ending, point, run, moved=bool(reporter.trace))
    convex = audit.convex and ending.status != Status.NOT_CONVEX
    note = "" if convex or ending.status == Status.NOT_CONVEX else _NOT_CONVEX_NOTE
    return Outcome(
        x=frame.vector(point.x),
        fun=point.value,
        jac=frame.vector(point.smooth.gradient),
        status=ending.status,
        message=ending.message + note,
        grad_norm=point.grad_norm,
        gap=point.gap,
        convex=convex,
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
    what = "gradient" if math.isfinite(smooth.value) else "value"
    ending = Ending(Status.NOT_FINITE, f"The {what} at the start")
    jac = np.full(x.size, math.nan)
    return Outcome(
        x, smooth.value, jac, ending.status, ending.message, math.nan, None, True, [], smooth.work
    )


def _follow(
    moves: Iterator[Move], point: Point, run: Run, reporter: Reporter, max_iter: int | None
) -> tuple[Point, Ending]:
    """Take moves until something ends the run."""
    move = None
    try:
        while True:
            run.audit.check_minimizer(point)
            if run.stopping.is_met(point):
                raise Ending(Status.CONVERGED, run.stopping.reason(point))
            if move is not None:
                run.audit.watch(move)
            if max_iter is not None and len(reporter.trace) >= max_iter:
                raise Ending(Status.MAX_ITER)
            move = next(moves)
            point = move.point
            reporter.report(move, run.solver.name if run.solver else "")
    except Ending as ending:
        return point, ending.with_traceback(None)
    except OutOfTime:
        return point, Ending(Status.MAX_TIME)
    except NotFinite:
        return point, Ending(Status.NOT_FINITE, "The Hessian")


def _verdict(ending: Ending, point: Point, run: Run, *, moved: bool) -> Ending:
    """Look again at an ending whose true cause may be another."""
    status, audit = ending.status, run.audit
    try:
        doubtful = not audit.convex or not moved
        stationary = status in (Status.CONVERGED, Status.STALLED)
        if stationary and doubtful and audit.has_negative_curvature(point):
            return Ending(Status.NOT_CONVEX)
        if status == Status.STALLED and run.stopping.accepts_stall(point):
            return Ending(Status.CONVERGED, "only rounding error is left")
        if status in (Status.STALLED, Status.MAX_ITER, Status.NOT_FINITE):
            audit.check_runaway(point)
        if status == Status.STALLED:
            audit.check_stall(point)
    except Ending as cause:
        return cause.with_traceback(None)
    except NotFinite:
        pass
    return ending
