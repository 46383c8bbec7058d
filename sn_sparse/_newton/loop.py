"""Algorithms 1 and 2 of the paper."""

from collections.abc import Iterator
from itertools import count

from .._kernels.vectors import dot
from .point import Move, Point
from .regularization import Adaptive
from .run import Run


def regularized_moves(run: Run, rule: Adaptive, point: Point) -> Iterator[Move | None]:
    while not run.diagnostics.is_idle and (move := regularized_move(run, rule, point)) is not None:
        yield move
        point = move.point
    yield None


def regularized_move(run: Run, rule: Adaptive, point: Point) -> Move | None:
    """One iteration: raise lambda until the step passes the paper's test, or is lost."""
    rule.start(run.prepare(point))
    for trials in count(1):
        lam = rule.lam(point.grad_norm)
        trial = run.trial_point(lam)
        if run.is_stuck:
            break
        if trial is not None:
            if not rule.tested or passes_test(point, trial, lam):
                rule.accept(trial.grad_norm / point.grad_norm)
                return Move(point, run.accept(trial), lam, "regularized", trial.subgradient, trials)
            if run.stopping.is_met(trial):
                return Move(point, trial, lam, "untested", trial.subgradient, trials)
        rule.reject()
    return None


def passes_test(point: Point, trial: Point, lam: float) -> bool:
    """<F'(x+), x - x+> >= |F'(x+)|^2 / (4 lam), on the true gradient."""
    progress = dot(trial.subgradient, point.x - trial.x)
    return progress >= trial.grad_norm * (trial.grad_norm / (4 * lam))
