"""One run with constraints or composed penalties, from start to verdict."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.objective import Evaluation
from .._core.work import NotFinite, OutOfTime, Work
from .._feasibility.operators import formed, forming_cost
from .._kernels.jit import Vector
from .._kernels.threads import thread_count, thread_limit
from .._newton.options import Options
from .._newton.result import Ending, Status
from .._newton.solve import _start
from .._newton.termination import bad_start
from .._operators.oracle import as_objective
from .._operators.user_penalty import as_penalty
from .constraints import LinearConstraint, rows_of
from .envelopes import PiecewiseEnvelope
from .hessian import Curvatures
from .rounds import Rounds
from .run import ConstrainedOutcome, Run, is_automatic
from .splitting import Block, Splitting, split, violation_of
from .units import find_units

_MOST_PRODUCTS = 1000
# The arguments that steer the Newton method within a round.
_OF_ROUNDS = ("method", "alpha", "h0", "q", "m_q", "solver", "preconditioner", "line_search")


def solve_constrained(
    oracle: Any, x0: Any, psi: Any, constraints: Sequence[LinearConstraint], **settings: Any
) -> ConstrainedOutcome:
    """`minimize`, with a plain result that has multipliers for the constraints alone."""
    psi = None if psi is None else as_penalty(psi)
    x = _start(oracle, x0, psi)
    rows = [rows_of(constraint, x.size) for constraint in constraints]
    f = as_objective(oracle, x.size)
    terms = f._evaluate(x, Work()).terms
    is_total = all(term.trusted or term.is_quadratic for term in terms)
    blocks = [Block(A, PiecewiseEnvelope(lower=ends.lower, upper=ends.upper)) for A, ends in rows]
    splitting = split(blocks, psi, x.size, is_total=is_total)
    outcome = solve_split(f, x, splitting, **settings)
    return replace(outcome, multipliers=outcome.multipliers[: len(rows)])


def solve_split(
    f: Any, x: Vector, splitting: Splitting, *, metric: Any = None, **settings: Any
) -> ConstrainedOutcome:
    options = Options(**settings)
    work = Work(max_time=math.inf if options.max_time is None else options.max_time)
    inner = {
        name: getattr(options, name)
        for name in _OF_ROUNDS
        if getattr(options, name) is not None or name == "preconditioner"
    }
    with np.errstate(all="ignore"), thread_limit(thread_count()):
        x = x if splitting.exact is None else splitting.exact.project(x)
        start = f._for_run(splitting.kept)._evaluate(x, work)
        if not (math.isfinite(start.value) and np.isfinite(start.gradient).all()):
            outcome = _unstarted(splitting, start, bad_start(start.value))
        else:
            try:
                splitting = _with_entries(splitting, work) if is_automatic(options) else splitting
                curvatures = Curvatures(
                    splitting.blocks, x.size, wants_matrix=not is_automatic(options)
                )
                units = find_units(splitting, start, curvatures)
                rounds = Rounds(splitting, start, curvatures, units, inner | {"metric": metric})
            except NotFinite:
                outcome = _unstarted(splitting, start, Ending(Status.NOT_FINITE, "The Hessian"))
            except OutOfTime:
                outcome = _unstarted(splitting, start, Ending(Status.MAX_TIME))
            else:
                outcome = Run(rounds, options, work).outcome()
    if options.verbose:
        print(outcome.message, flush=True)
    return outcome


def _with_entries(splitting: Splitting, work: Work) -> Splitting:
    """An operator with a short side costs fewer products to form than the rounds would take."""
    blocks = list(splitting.blocks)
    for k, block in enumerate(blocks):
        if block.stored is None and 0 < forming_cost(block.design) <= _MOST_PRODUCTS:
            blocks[k] = Block(formed(block.design, work.check_time) or block.design, block.envelope)
    return replace(splitting, blocks=blocks)


def _unstarted(splitting: Splitting, start: Evaluation, ending: Ending) -> ConstrainedOutcome:
    x, blocks = start.x, splitting.blocks
    margins = [(block.envelope, block.design.times(x)) for block in blocks]
    return ConstrainedOutcome(
        *(x, start.value, np.full(x.size, math.nan), ending.status, ending.message, math.nan),
        *(None, True, [], start.work),
        max_violation=max((violation_of(z, h.project(z)) for h, z in margins), default=0.0),
        multipliers=[np.zeros(block.design.shape[0]) for block in blocks],
        certificate=None,
    )
