"""Which kind of round comes next, and what is reported of each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from .. import _costs as costs
from .._core.work import NotFinite, OutOfTime, Work
from .._kernels.jit import Vector
from .._newton.options import Options
from .._newton.result import Ending, Outcome, Record, Status
from .endings import Endings
from .interior import MANNERS, InteriorPath
from .optimality import Candidate
from .path_watch import PathWatch
from .rounds import Rounds
from .sweeps import Sweeps

_HEADER = "round             F(x)  violation stationary complement  steps"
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


def is_automatic(options: Options) -> bool:
    choices = options.solver, options.preconditioner
    return options.searches and all(isinstance(c, str) and c == "auto" for c in choices)


class Run:
    """Takes plain rounds, and interior ones once those have become affordable."""

    def __init__(self, rounds: Rounds, options: Options, work: Work) -> None:
        self._rounds, self._options, self._work = rounds, options, work
        self._endings, self._start = Endings(rounds, options, work), rounds.smooth
        self._trace: list[Record] = []
        may_open = is_automatic(options) and rounds.splitting.is_piecewise
        self._manners = list(MANNERS) if may_open else []

    def outcome(self) -> ConstrainedOutcome:
        endings, ending = self._endings, None
        try:
            ending = self._sweeps() if self._are_sweeps_due() else None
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

    def _are_sweeps_due(self) -> bool:
        """On a line, interior rounds cost less."""
        splitting, curvatures = self._rounds.splitting, self._rounds.curvatures
        if not (
            is_automatic(self._options) and Sweeps.apply_to(splitting, self._start, curvatures)
        ):
            return False
        return splitting.blocks[0].design.grid.strides.size > 1

    def _sweeps(self) -> Ending | None:
        rounds, endings = self._rounds, self._endings
        sweeps = Sweeps(rounds.splitting, self._start, rounds.curvatures, rounds.units)
        latest, count = None, 0
        while not (ending := self._at_limit()) and (now := sweeps.advance(self._work)):
            is_final = endings.offer(now)
            if ending := self._report(now, "sweeps", sweeps.count - count, "none"):
                break
            if is_final:
                return endings.at_limit(Status.STALLED)
            latest, count = now, sweeps.count
            if (excess := endings.excess_gap(now)) <= 1:  # and yet the caller's rule wants more
                break
            sweeps.aim(excess)
        if ending is None and latest is not None:
            rounds.resume(latest)
        return ending

    def _is_interior_due(self) -> bool:
        """Rent or buy: plain rounds go on until they have cost as much as a few factors."""
        if not self._manners:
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
        rounds, endings = self._rounds, self._endings
        manner = self._manners.pop(0)
        path = InteriorPath(rounds.splitting, self._start, rounds.curvatures, rounds.units, manner)
        watch = PathWatch(path, endings)
        while not (ending := self._at_limit()) and not watch.is_over and path.advance(self._work):
            now = watch.look()
            ending = self._report(now, "interior", 1, path.solver_name)
            if ending := ending or endings.after_interior(now):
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
