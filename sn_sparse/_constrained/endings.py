"""Every way that a run with constraints or composed penalties can end."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.work import Work
from .._feasibility.find import find_feasible
from .._kernels.jit import Vector
from .._kernels.vectors import dot
from .._newton.options import Options
from .._newton.result import Ending, Outcome, Status
from .._newton.stopping import DEFAULT_GAP
from .audit import has_negative_curvature, wrong_gradient
from .hessian import is_quadratic
from .optimality import AIM, TOLERANCE, Candidate
from .rounds import Rounds

# Rounds that may follow the first one within the tolerance, and rounds that may gain nothing.
_MOST_POLISH, _MOST_IDLE = 4, 25
# After twice this many rounds, feasibility is in doubt if so many do not halve the violation.
_DOUBT, _INTERIOR_DOUBT = 3, 8
# A search for a certificate may take this many steps, and a quarter of the run's own.
_FIRST_SEARCH = 30
# x is on its way to infinity after this many rounds in a row have each made it so much longer,
# and it is this many times as long as when they began.
_RUNAWAY_ROUNDS, _GROWTH, _FAR = 6, 3.0, 1e9
# Its ray is then followed for these lengths, and may leave the constraints at this angle.
_AHEAD, _ASKEW = (1e2, 1e4), 1e-10


class Endings:
    """Follows the rounds. `best` is the result so far."""

    def __init__(self, rounds: Rounds, options: Options, work: Work) -> None:
        self._rounds, self._options, self._work = rounds, options, work
        self.best = self._start = self._previous = rounds.latest
        self.certificate: Vector | None = None
        ftol = options.ftol or TOLERANCE.complementarity
        self._tolerance = TOLERANCE._replace(complementarity=ftol)
        if options.ftol is not None:  # an objective's error goes with the gradient's square
            stationarity = max(TOLERANCE.stationarity, min(ftol, 1e-3))
            self._tolerance = self._tolerance._replace(stationarity=stationarity)
        self._is_default = (options.ftol, options.rtol, options.atol, options.stopping_rule) == (
            None,
        ) * 4
        self._is_feasible = not rounds.splitting.has_constraints
        self._violations: list[float] = []
        self._runaway: list[float] = []
        self._record, self._idle, self._polished = math.inf, 0, 0
        self._steps = self._next_search = 0
        self._reason: str | None = None

    def after(self, outcome: Outcome) -> Ending | None:
        now, before = self._rounds.latest, self._previous
        self._previous, self._steps = now, self._steps + len(outcome.trace) + 1
        length = float(np.abs(now.x).max())
        grows = length > _GROWTH * np.abs(before.x).max() and now.fun < before.fun
        self._runaway = [*self._runaway, length] if grows else []
        distance = now.errors.over(AIM)
        gains = distance < self._record / 2
        self._idle -= grows
        self._record, self._idle = (distance, 0) if gains else (self._record, self._idle + 1)
        is_final = len(self._runaway) <= 1 and self.offer(now)
        self.best = now if self._reason is None else self.best
        if self._reason is not None:
            self._polished += 1
            if is_final or self._polished > _MOST_POLISH or self._idle > 1:
                return self.at_limit(Status.STALLED)
            return None
        if outcome.status == Status.NOT_FINITE and not outcome.trace:
            return self._infeasible(last=True) or Ending(
                outcome.status, "The value or the gradient next to x"
            )
        return self._without_solution(now, before)

    def offer(self, now: Candidate) -> bool:
        """Keep a point if it is the best so far. Returns whether the run needs no better one."""
        reason, distance = self._why_optimal(now), now.errors.over(AIM)
        if self._reason is None or (reason and distance <= self.best.errors.over(AIM)):
            self.best, self._reason = now, reason
        return reason is not None and self._is_final(now)

    def _is_final(self, now: Candidate) -> bool:
        if not self._is_default or now.errors.over(AIM) <= 1:
            return True
        error = now.errors.complementarity * now.scale if now.model_gap is None else now.model_gap
        return not self._rounds.splitting.has_constraints and error <= DEFAULT_GAP * now.stake

    @property
    def has_success(self) -> bool:
        return self._reason is not None

    def audited(self, ending: Ending) -> Ending:
        """Look at a user's f where the run has come to rest."""
        end = self.best.smooth
        if end.trusted or ending.status not in (Status.CONVERGED, Status.STALLED):
            return ending
        if not is_quadratic(end) and (evidence := wrong_gradient(end, self._start.x)):
            return Ending(Status.BAD_GRADIENT, evidence)
        if not has_negative_curvature(end):
            return ending
        is_saddle = self._rounds.is_saddle(self.best)
        return replace(Ending(Status.NOT_CONVEX) if is_saddle else ending, convex=False)

    def accepts(self, now: Candidate) -> bool:
        return self._why_optimal(now) is not None

    def after_interior(self, now: Candidate) -> Ending | None:
        self._steps += 1
        return self._infeasible(last=False) if self._is_in_doubt(now, _INTERIOR_DOUBT) else None

    def _is_in_doubt(self, now: Candidate, rounds: int) -> bool:
        violations = self._violations
        violations.append(now.errors.violation)
        return len(violations) > 2 * rounds and violations[-1] > violations[-1 - rounds] / 2

    def after_path(self, end: Candidate | None) -> Ending | None:
        if end is not None and (reason := self._why_optimal(end)):
            self.best, self._reason = end, reason
        if self._reason is not None:
            return self.at_limit(Status.STALLED)
        return self._infeasible(last=True)

    def at_limit(self, status: Status) -> Ending:
        """A limit that cuts short only the last digits takes nothing from a success."""
        return Ending(status) if self._reason is None else Ending(Status.CONVERGED, self._reason)

    def excess_gap(self, now: Candidate) -> float:
        """How many times too large the gap is."""
        if not now.model_gap:
            return math.inf if now.model_gap is None else 0.0
        return float(np.divide(now.model_gap, (self._options.ftol or DEFAULT_GAP) * now.stake))

    def _why_optimal(self, now: Candidate) -> str | None:
        options, errors = self._options, now.errors
        if not errors.violation <= TOLERANCE.violation:
            return None
        self._is_feasible = True
        norm = math.sqrt(dot(now.residual, now.residual))
        if options.stopping_rule is not None:
            return options.stopping_rule.is_met(now)  # type: ignore[arg-type]
        if options.rtol is not None or options.atol is not None:
            target = (options.atol or 0.0) + (options.rtol or 0.0) * self._start.grad_norm
            slack = now.slack <= max(TOLERANCE.complementarity * now.scale, 0.0)
            is_met = slack and norm <= target
            return f"the gradient norm, {norm:.2e}, is within the tolerance" if is_met else None
        if now.gap is not None and self.excess_gap(now) <= 1:
            return f"the objective is proved to be within {now.gap:.2e} of its minimum"
        if self.excess_gap(now) <= 1:
            return f"by Newton's model, the objective is within {now.model_gap:.2e} of its minimum"
        if errors.over(self._tolerance) <= 1:
            return (
                f"the violation is {errors.violation:.1e}, and the relative errors are "
                f"{errors.stationarity:.1e} in stationarity and {errors.complementarity:.1e} in "
                "complementarity"
            )
        return None

    def _without_solution(self, now: Candidate, before: Candidate) -> Ending | None:
        in_doubt, runaway = self._is_in_doubt(now, _DOUBT), self._runaway
        is_far = len(runaway) >= _RUNAWAY_ROUNDS and runaway[-1] > _FAR * runaway[0]
        is_far = is_far and self._falls_for_ever(now, now.x - before.x)
        last = is_far or self._idle > _MOST_IDLE
        if (last or in_doubt) and (ending := self._infeasible(last=last)):
            return ending
        if is_far and self._is_feasible:
            return Ending(Status.UNBOUNDED, f"F kept falling up to a distance of {runaway[-1]:.1e}")
        return Ending(Status.STALLED) if last else None

    def _falls_for_ever(self, now: Candidate, step: Vector) -> bool:
        """Whether F still falls far out on this ray, and no row or bound stands in its way."""
        splitting, units, values = self._rounds.splitting, self._rounds.units, [now.fun]
        length = math.sqrt(dot(step, units.columns * step))
        for t in _AHEAD:
            x = now.x + t * step
            inside = x if splitting.exact is None else splitting.exact.project(x)
            misses = [(x - inside) * np.sqrt(units.columns)]
            value = now.smooth.moved_to(inside).value
            value += 0.0 if splitting.kept is None else splitting.kept.value(inside)
            for block, rows in zip(splitting.blocks, units.rows, strict=True):
                z = block.design.times(inside)
                nearest = block.envelope.project(z)
                misses.append((z - nearest) * np.sqrt(rows))
                value += block.envelope.value(nearest)
            if not np.abs(np.concatenate(misses)).max() <= _ASKEW * t * length:
                return False
            values.append(value)
        return values[-1] == -math.inf or bool((np.diff(values) < 0).all())

    def _infeasible(self, *, last: bool) -> Ending | None:
        """Ask `find_feasible`, for a share of the run's work unless this is the last chance."""
        if self._is_feasible or not (last or self._steps >= self._next_search):
            return None
        self._next_search = 4 * self._steps
        if (system := self._rounds.splitting.linear_system()) is None:
            return None
        (design, ends), bounds = system
        work = self._work
        limit: Any = {} if last else {"max_iter": _FIRST_SEARCH + self._steps // 4}
        found = find_feasible(
            design,
            ends.upper,
            lower=ends.lower,
            bounds=tuple(bounds),
            x0=None if last else self.best.x,
            max_time=None if work.max_time == math.inf else work.time_left,
            **limit,
        )
        work.factorizations += found.nfactor
        self._is_feasible, self.certificate = found.verdict == "feasible", found.certificate
        if found.certificate is None:
            return None
        return Ending(Status.INFEASIBLE, found.message.partition(": ")[2].rstrip("."))
