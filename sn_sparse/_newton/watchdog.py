"""Searched steps, under a watchdog that keeps the paper's guarantee.

A searched step has a small lambda and a line search. The watchdog keeps an anchor, and the anchors
make the progress that the paper's proofs need. A searched point becomes the anchor when it does;
after a bounded number that do not, a step of Algorithm 2 moves the anchor instead. The searched
point is kept if it is the lower of the two, so the safeguard costs some time and never progress.

The count starts afresh whenever the gradient falls to a quarter of its record. That can happen
only logarithmically often, and it spares a linearly converging run the safeguard's strict solves.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from itertools import count

from .._kernels.vectors import dot
from .._steps.subproblem import Step
from .forcing import Forcing
from .line_search import search
from .loop import regularized_move
from .point import LEAST_LAM, RESOLVED, Move, Point
from .quasi_newton import QuasiNewton
from .regularization import Adaptive, natural_lam
from .run import Run
from .step_choice import StepChoice

# Searched steps allowed between anchors. It doubles while they keep beating the safeguard.
PATIENCE, MOST_PATIENCE = 20, 80
# The first lambda, as a share of the curvature along the gradient.
_FIRST_SHARE = 1e-3
# Lambda's share of the curvature along a step. Past these, moving it on would not turn the step,
# and it would take many steps to come back.
_NEGLIGIBLE_SHARE, _DOMINANT_SHARE = 1e-3, 0.9
# After a step of at least this length, lambda falls by this factor, as x does on its way inward.
_GOOD_LENGTH, _SHRINK = 0.3, 10.0
# A solve with an operator may take as many calls as the run has so far, or this many.
_LEAST_CALLS = 100
# With fewer unknowns than this, a Newton step takes hardly more calls than any other.
_FEW_UNKNOWNS = 6

_Strategy = Callable[[Point], Move | None]


def searched_moves(run: Run, rule: Adaptive, point: Point) -> Iterator[Move | None]:
    """Where searched steps get nowhere, the safeguard takes over at once, from that very point."""
    if (move := _shortcut(run, point)) is not None:
        point = move.point
        yield move
    next_move = _first_strategy(run, rule, point)
    while True:
        point = yield from _watched_moves(run, rule, point, next_move)
        yield None
        if not run.diagnostics.allow_restart():
            return
        rule.restart(point, run.problem.metric)
        if (
            move := _inward_move(run, point, is_stuck=True) or regularized_move(run, rule, point)
        ) is not None:
            point = move.point
            yield move
        next_move = _Searcher(run, rule, point).move


def _shortcut(run: Run, start: Point) -> Move | None:
    """One step of the objective's own, if it descends. The proofs hold from any start."""
    if not run.takes_quasi_newton_steps or run.problem.psi is not None:
        return None
    if (found := start.smooth.shortcut(run.stopping.error_wanted)) is None:
        return None
    if (point := run.problem.point(found[0])) is None or not point.value < start.value:
        return None
    run.solver_name = found[1]
    return Move(start, point, 0.0, "searched", point.subgradient)


def _first_strategy(run: Run, rule: Adaptive, start: Point) -> _Strategy:
    newton, psi = _Searcher(run, rule, start).move, run.problem.psi
    if not run.takes_quasi_newton_steps or (psi is not None and psi.terms is None):
        return newton
    hessian = run.solvers.operators.raw(start.smooth)
    has_matrix = run.solvers.memory_for(hessian, run.problem.metric) is None
    if (memory := run.solvers.memory) is None or hessian.dim < _FEW_UNKNOWNS:
        return newton
    start.smooth.work.operator_products = start.smooth.work.products
    return StepChoice(run, newton, QuasiNewton(run, memory), newton_first=has_matrix).move


def _watched_moves(
    run: Run, rule: Adaptive, point: Point, next_move: _Strategy
) -> Generator[Move, None, Point]:
    patience = PATIENCE
    anchor, misses, decrease, record = point, 0, 0.0, point.grad_norm
    while not run.diagnostics.is_idle:
        if misses < patience:
            if (move := next_move(point)) is None:
                break
            point, misses, decrease = move.point, misses + 1, decrease + move.decrease
            growth = point.grad_norm / anchor.grad_norm
            needed = point.grad_norm * (point.grad_norm / (4 * rule.lam(anchor.grad_norm)))
            if growth <= 4 and decrease >= needed:
                rule.h /= max(1.0, growth)
                anchor, misses, decrease = point, 0, 0.0
                move = replace(move, kind="anchored") if move.kind == "searched" else move
            if point.grad_norm <= record / 4:
                misses, record = 0, point.grad_norm
        else:
            if (move := regularized_move(run, rule, anchor)) is None:
                break
            anchor, misses, decrease = move.point, 0, decrease - move.decrease
            patience = min(2 * patience, MOST_PATIENCE)
            if decrease <= 0 or run.stopping.is_met(anchor):
                point, decrease, patience = anchor, 0.0, PATIENCE
            else:
                move = Move(
                    point, point, move.lam, "discarded", point.subgradient, move.trials, 0.0
                )
        yield move
    return point


def _inward_move(run: Run, origin: Point, *, is_stuck: bool = False) -> Move | None:
    """Shrink x for as long as F falls.

    Far out, a loss with straight tails looks piecewise linear, and Newton steps cross one piece
    at a time. The way back is along the ray.
    """
    point = origin
    while is_stuck or dot(point.subgradient, point.x) > run.diagnostics.noise(point):
        inner = run.problem.point_near(point, point.x / _SHRINK)
        if inner is None or not inner.value < point.value - RESOLVED * run.diagnostics.noise(point):
            break
        point = inner
    if point is origin:
        return None
    run.solver_name = "inward"
    return Move(origin, point, 0.0, "searched", point.subgradient)


class _Searcher:
    """Chooses lambda and the inner accuracy for searched steps, from how the last ones went."""

    def __init__(self, run: Run, rule: Adaptive, start: Point) -> None:
        self._run, self._rule = run, rule
        self._forcing = Forcing(start, run.stopping)
        self._h, self._guessed = rule.h, not rule.h
        self._moves, self._next_review, self._reviewed_value = 0, 2 * PATIENCE, start.value

    def move(self, point: Point, calls: float | None = None) -> Move | None:
        run = self._run
        self._moves += 1
        if self._moves == self._next_review:
            slow = abs(point.value) > abs(self._reviewed_value) / 2
            self._next_review, self._reviewed_value = 2 * self._moves, point.value
            if slow and (move := _inward_move(run, point)) is not None:
                self._h = 0.0
                return move
        subproblem = run.prepare(
            point, self._forcing.at(point), calls or max(_LEAST_CALLS, point.smooth.work.calls)
        )
        power = point.grad_norm**self._rule.alpha
        self._rule.start(subproblem)
        self._h = self._h or _FIRST_SHARE * natural_lam(subproblem) / power
        for trials in count(1):
            lam = max(self._h * power, LEAST_LAM)
            step = run.step(lam)
            if step is not None and (found := self._search(point, step)) is not None:
                length, landed = found
                self._adapt(lam, step, length)
                accepted = run.accept(landed)
                return Move(point, accepted, lam, "searched", landed.subgradient, trials, length)
            if run.is_stuck:
                break
            self._h = lam / power * 4.0 ** min(trials, 5)
        return None

    def _adapt(self, lam: float, step: Step, length: float) -> None:
        """Fall fast and rise slowly: on a piecewise objective most steps are cut short by a new
        piece, whatever lambda is, and a large one lets go of the pieces already found."""
        subproblem = self._run.subproblem
        curvature = -dot(subproblem.gradient, step.direction) - step.psi_slope
        pull = lam * subproblem.metric.norm(step.direction) ** 2
        guessed, self._guessed = self._guessed, False
        if guessed and length < _FIRST_SHARE**2:  # a flat start told nothing of the scale
            self._h *= _FIRST_SHARE / length
        elif length >= _GOOD_LENGTH:
            if pull > _NEGLIGIBLE_SHARE * curvature:
                self._h /= _SHRINK * max(1.0, length)
        elif subproblem.psi is not None:  # only full steps land on its zeros and bounds
            self._h *= max(2.0, 2 * _FIRST_SHARE / length)
        elif pull < _DOMINANT_SHARE * curvature:
            self._h *= 2

    def _search(self, point: Point, step: Step) -> tuple[float, Point] | None:
        run, direction = self._run, step.direction
        psi_slope = None
        if run.problem.psi is not None and step.psi_subgradient is not None:
            psi_slope = step.psi_slope
        slope = dot(point.smooth.gradient, direction) + (psi_slope or 0.0)
        if not slope < 0:
            return None
        line = point.smooth.line(direction, step.point)
        length = search(line, slope, run.diagnostics.noise(point), psi_slope)
        if length == 0 and run.diagnostics.finds_more_noise(point):
            length = search(line, slope, run.diagnostics.noise(point), psi_slope)
        if length == 0 or run.diagnostics.is_lost(point, length * direction):
            run.diagnostics.compare_with_values(point, direction)
            return None
        smooth = line.at(length)
        if psi_slope is None or length == 1:
            landed = run.problem.point(smooth, step.psi_subgradient)
        elif (subgradient := run.problem.best_psi_subgradient(smooth)) is not None:
            landed = run.problem.point(smooth, subgradient)
        else:
            return None
        return (
            None if landed is None or run.diagnostics.rejects(point, landed) else (length, landed)
        )
