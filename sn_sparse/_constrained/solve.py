"""One run with constraints or composed penalties, from start to verdict."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from .. import _costs as costs
from .._core.objective import Evaluation
from .._core.work import NotFinite, OutOfTime, Work
from .._kernels.jit import Vector
from .._kernels.threads import thread_count, thread_limit
from .._newton.options import Options
from .._newton.result import Ending, Outcome, Record, Status
from .._newton.solve import _start
from .._newton.termination import bad_start
from .._operators.oracle import as_objective
from .._operators.user_penalty import as_penalty
from .constraints import LinearConstraint, rows_of
from .endings import Endings
from .envelopes import PiecewiseEnvelope
from .hessian import Curvatures
from .interior import InteriorPath
from .optimality import Candidate
from .path_watch import PathWatch
from .rounds import Rounds
from .splitting import Block, Splitting, split, violation_of
from .units import find_units

_HEADER = "round             F(x)  violation stationary complement  steps"
# The arguments that steer the Newton method within a round.
_OF_ROUNDS = ("method", "alpha", "h0", "q", "m_q", "solver", "preconditioner", "line_search")
# Interior rounds come first if a factor costs under this much, or under this many iterations of CG.
_SMALL_FACTOR, _CHEAP_FACTOR = 3e7, 300.0
# Otherwise they wait until the plain rounds have cost this many factors.
_FEW_FACTORS = 5


@dataclass(frozen=True)
class ConstrainedOutcome(Outcome):
    max_violation: float
    multipliers: Sequence[Vector]
    certificate: Vector | None

    def as_scipy_result(self) -> Any:
        result = super().as_scipy_result()
        result.update(
            max_violation=self.max_violation,
            multipliers=list(self.multipliers),
            certificate=self.certificate,
        )
        return result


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
                curvatures = Curvatures(
                    splitting.blocks, x.size, wants_matrix=not _is_automatic(options)
                )
                units = find_units(splitting, start, curvatures)
                rounds = Rounds(splitting, start, curvatures, units, inner | {"metric": metric})
            except NotFinite:
                outcome = _unstarted(splitting, start, Ending(Status.NOT_FINITE, "The Hessian"))
            except OutOfTime:
                outcome = _unstarted(splitting, start, Ending(Status.MAX_TIME))
            else:
                outcome = _Run(rounds, options, work).outcome()
    if options.verbose:
        print(outcome.message, flush=True)
    return outcome


def _is_automatic(options: Options) -> bool:
    choices = options.solver, options.preconditioner
    return options.searches and all(isinstance(c, str) and c == "auto" for c in choices)


class _Run:
    """Takes plain rounds, and interior ones once those have become affordable."""

    def __init__(self, rounds: Rounds, options: Options, work: Work) -> None:
        self._rounds, self._options, self._work = rounds, options, work
        self._endings, self._start = Endings(rounds, options, work), rounds.smooth
        self._trace: list[Record] = []
        self._may_open = _is_automatic(options) and rounds.splitting.is_piecewise

    def outcome(self) -> ConstrainedOutcome:
        endings, ending = self._endings, None
        try:
            while ending is None:
                ending = self._interior_rounds() if self._is_interior_due() else self._plain_round()
        except OutOfTime:
            ending = endings.at_limit(Status.MAX_TIME)
        except NotFinite:
            ending = Ending(Status.NOT_FINITE, "The Hessian")
        with suppress(OutOfTime, NotFinite):
            ending = endings.audited(ending)
        best = endings.best
        return ConstrainedOutcome(
            x=best.x.copy(),
            fun=best.fun,
            jac=best.smooth.gradient,
            status=ending.status,
            message=ending.message,
            grad_norm=best.grad_norm,
            gap=best.gap,
            convex=ending.convex,
            trace=self._trace,
            work=self._work,
            max_violation=best.errors.violation,
            multipliers=best.multipliers,
            certificate=endings.certificate,
        )

    def _is_interior_due(self) -> bool:
        """Rent or buy: plain rounds go on until they have cost as much as a few factors."""
        if not self._may_open:
            return False
        curvatures, work = self._rounds.curvatures, self._work
        design, smooth = curvatures.coupling, curvatures.of_f(self._rounds.smooth)
        each = costs.iteration(
            smooth.hessian.product_cost + 2 * design.pass_cost, sum(design.shape)
        )
        parts = smooth.parts(design, np.ones(design.shape[0]), np.zeros(design.shape[1]))
        budget = max(_SMALL_FACTOR, each * (_CHEAP_FACTOR + work.hessian_products / _FEW_FACTORS))
        factor = curvatures.factors.of_rows
        if work.factorizations >= _FEW_FACTORS:
            budget = math.inf
        return all(factor.price(parts, analyze=analyze)[0] < budget for analyze in (False, True))

    def _plain_round(self) -> Ending | None:
        if ending := self._at_limit():
            return ending
        outcome = self._rounds.advance(self._work)
        ending = self._endings.after(outcome)
        solver = outcome.trace[-1].solver if outcome.trace else ""
        return self._report(self._rounds.latest, "round", len(outcome.trace), solver) or ending

    def _interior_rounds(self) -> Ending | None:
        self._may_open, rounds, endings = False, self._rounds, self._endings
        path = InteriorPath(rounds.splitting, self._start, rounds.curvatures, rounds.units)
        watch = PathWatch(path, endings)
        while not (ending := self._at_limit()) and not watch.is_over and path.advance(self._work):
            if ending := self._report(watch.look(), "interior", 1, path.solver_name):
                break
        if ending or (ending := endings.after_path(watch.result)):
            return ending
        if watch.result is not None:
            rounds.resume(watch.result)
        return None

    def _at_limit(self) -> Ending | None:
        self._work.check_time()
        limit = self._options.max_iter
        is_over = limit is not None and len(self._trace) >= limit
        return self._endings.at_limit(Status.MAX_ITER) if is_over else None

    def _report(self, now: Candidate, kind: str, steps: int, solver: str) -> Ending | None:
        """Ends the run if the callback asks for that."""
        work, options = self._work, self._options
        record = Record(
            nit=len(self._trace) + 1,
            fun=now.fun,
            grad_norm=now.grad_norm,
            gap=now.gap,
            max_violation=now.errors.violation,
            steps=steps,
            kind=kind,
            solver=solver,
            njev=work.gradients,
            nhessp=work.products,
            nfactor=work.factorizations,
            time=work.clock() - work.started,
        )
        self._trace.append(record)
        if options.verbose:
            errors = " ".join(f"{error:10.2e}" for error in now.errors)
            line = f"{record.nit:5d} {now.fun:16.10g} {errors} {steps:6d}  {kind}, {solver}"
            print(f"{_HEADER}\n{line}" if record.nit == 1 else line, flush=True)
        if options.callback is not None:
            try:
                options.callback(
                    SimpleNamespace(**record, x=now.x.copy(), subgradient=now.residual.copy())
                )
            except StopIteration:
                self._endings.best = now
                return Ending(Status.CALLBACK)
        return None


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
