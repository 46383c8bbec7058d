"""Searched steps, under a watchdog that keeps the paper's guarantee.

A searched step has a small lambda and a line search. The watchdog keeps an anchor, and the anchors
make the progress that the paper's proofs need. A searched point becomes the anchor when it does;
after `PATIENCE` that do not, a step of Algorithm 2 moves the anchor instead. The searched point is
kept if it is the lower of the two, so the safeguard costs a little time and never any progress.
"""

from collections.abc import Iterator
from itertools import count

from .._kernels.vectors import dot
from .._steps.model import Step
from .forcing import Forcing
from .line_search import search
from .loop import regularized_move
from .point import Move, Point
from .regularization import Adaptive, natural_lam
from .run import Run

PATIENCE = 20
# The first lambda, as a share of the curvature along the gradient.
_FIRST_SHARE = 1e-3


def searched_moves(run: Run, rule: Adaptive, point: Point) -> Iterator[Move]:
    searcher = _Searcher(run, rule, point)
    anchor, misses, decrease = point, 0, 0.0
    while True:
        if misses < PATIENCE:
            move = searcher.move(point)
            point, misses, decrease = move.point, misses + 1, decrease + _decrease(move)
            yield move
            growth = point.grad_norm / anchor.grad_norm
            if growth <= 4 and 4 * decrease * rule.lam(anchor.grad_norm) >= point.grad_norm**2:
                rule.h /= max(1.0, growth)
                anchor, misses, decrease = point, 0, 0.0
        else:
            move = regularized_move(run, rule, anchor)
            anchor, misses, decrease = move.point, 0, decrease - _decrease(move)
            if decrease <= 0 or run.stopping.is_met(anchor):
                point, decrease = anchor, 0.0
                yield move


def _decrease(move: Move) -> float:
    """F's fall, from values while they have digits to spare, and then by the trapezoid rule."""
    origin, point = move.origin, move.point
    if origin.value - point.value > 100 * origin.resolution:
        return origin.value - point.value
    return max(0.0, dot(origin.subgradient + point.subgradient, origin.x - point.x) / 2)


class _Searcher:
    """Chooses lambda and the inner accuracy for searched steps, from how the last ones went."""

    def __init__(self, run: Run, rule: Adaptive, start: Point) -> None:
        self._run, self._rule = run, rule
        self._forcing = Forcing(start, run.stopping)
        self._h = rule.h

    def move(self, point: Point) -> Move:
        run = self._run
        model = run.prepare(point, self._forcing.at(point))
        power = point.grad_norm**self._rule.alpha
        self._rule.start(model)
        self._h = self._h or _FIRST_SHARE * natural_lam(model) / power
        for trials in count(1):
            lam = max(self._h * power, 1e-300)
            step = run.step(lam)
            if step is not None and (found := self._search(point, step)) is not None:
                length, landed = found
                self._adapt(length)
                settled = run.settle(landed)
                return Move(point, settled, lam, "searched", landed.subgradient, trials, length)
            self._h = lam / power * 4.0 ** min(trials, 5)
        raise AssertionError("the run ends once steps are lost in rounding")

    def _adapt(self, length: float) -> None:
        if length >= 0.3:
            self._h /= 10 * max(1.0, length)
        else:
            self._h *= 2 * (1 if length > 1e-3 else 1e-3 / length)

    def _search(self, point: Point, step: Step) -> tuple[float, Point] | None:
        run, direction = self._run, step.direction
        psi_slope = None
        if run.problem.psi is not None and step.psi_subgradient is not None:
            psi_slope = dot(step.psi_subgradient, direction)
        slope = dot(point.smooth.gradient, direction) + (psi_slope or 0.0)
        if not slope < 0:
            return None
        line = point.smooth.line(direction, step.point)
        length = search(line, slope, run.audit.noise(point), psi_slope)
        if length == 0 or run.audit.is_lost(point, length * direction):
            run.audit.compare_with_values(point, direction)
            return None
        smooth = line.at(length)
        if psi_slope is None or length == 1:
            landed = run.problem.point(smooth, step.psi_subgradient)
        elif (subgradient := run.problem.best_psi_subgradient(smooth)) is not None:
            landed = run.problem.point(smooth, subgradient)
        else:
            return None
        return None if landed is None or run.audit.objects_to(point, landed) else (length, landed)
