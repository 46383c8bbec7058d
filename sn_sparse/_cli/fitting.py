"""LIBLINEAR's options as a linear model, and its fits as progress and records."""

import math
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import scipy.linalg

from .._glm.description import Description
from .._glm.hinge import epsilon_insensitive, hinge
from .._glm.path import Path
from .._glm.problem import Fit, Problem
from .._glm.samples import Samples
from .._io.model import KINKED_SOLVERS, LOGISTIC_SOLVERS, weight_columns
from .._io.model_file import format_label
from .._kernels.jit import TINY, Array, Vector
from .._newton.point import Point
from .._newton.result import Record, Status
from .._newton.stopping import DEFAULT_GAP, StoppingRule
from .._operators.design_input import as_design
from .._operators.team import Team
from ..distributed._read import Shard
from ..distributed._sharded import ShardedDesign
from ..objectives import Logistic, Multinomial, SquaredEpsilonInsensitive, SquaredHinge
from .console import Console

_L1_SOLVERS, _DUAL_SOLVERS = (5, 6), (1, 3, 7, 12, 13)
_MESSAGES = {
    Status.MAX_ITER: "Stopped at the iteration limit; raise --max-iter.",
    Status.MAX_TIME: "Stopped at the time limit; raise --max-time.",
    Status.STALLED: "Rounding error stops the fit; -e is too small, or C or the data too large.",
    Status.NOT_FINITE: "The numbers overflow; scale the data or C down.",
}


class Fitter:
    """All fits to one data set, which share its design and one time limit."""

    def __init__(self, shard: Shard, options: Namespace, team: Team, console: Console) -> None:
        self.y, self.classes, self.team, self.console = shard.y, shard.classes, team, console
        self.options, self.is_regression = options, shard.classes is None
        has_many = self.classes is not None and self.classes.size > 2
        # With two classes, the binary model is the multinomial one.
        self.is_multinomial = options.multinomial and has_many
        self.l1_ratio = float(options.solver in _L1_SOLVERS)
        self.rows = int(team.total(self.y.size))
        # The bias is one more feature, so the model has no intercept.
        bias = options.bias if options.bias >= 0 else None
        self.own_design: Any = as_design(shard.X, "the data", constant_column=bias)
        self._design = self.own_design if team.size == 1 else ShardedDesign(self.own_design, team)
        #: How each solve went, as the report lists it.
        self.fits: list[Record] = []
        self.out_of_time = False
        self.on_step: Callable[[int, Any], None] | None = None
        self.deadline = team.now() + (math.inf if options.max_time is None else options.max_time)

    def problem(self, epsilon: float) -> Problem:
        options, team, classes = self.options, self.team, self.classes
        loss: Any = Logistic if options.solver in LOGISTIC_SOLVERS else SquaredHinge
        if classes is None:
            loss = partial(SquaredEpsilonInsensitive, epsilon=epsilon)
        if options.solver in KINKED_SOLVERS:
            loss = partial(epsilon_insensitive, epsilon=epsilon) if classes is None else hinge
        factors = np.ones(self._design.shape[1])
        factors[-1] = not options.free_bias
        model = Description(loss, "regression", np.zeros(1), factors)
        samples = Samples(self._design, self.y, np.ones(self.y.size), None)
        if classes is not None:
            own = np.ones(classes.size)
            for label, weight in options.class_weights:
                own[classes == label] *= weight
            # With many classes, the rest have the plain C whatever their own weights are.
            sides = np.column_stack([own, own[::-1] if own.size == 2 else np.ones(own.size)])
            fitted = classes[: weight_columns(options.solver, classes.size)]
            scheme = "ovr" if fitted.size > 1 else "binary"
            model = replace(model, scheme=scheme, classes=fitted, side_weights=sides)
            if self.is_multinomial:
                order = np.argsort(classes)
                y = order[np.searchsorted(classes, self.y, sorter=order)]
                samples, loss = (
                    Samples(self._design, y, own[y], None),
                    partial(Multinomial, n_classes=own.size),
                )
                model = Description(loss, "multinomial", np.arange(own.size), factors)
        in_order = team.size > 1 or options.checkpoint is not None
        return Problem(model, samples, in_order=in_order)

    def fit(self, problem: Problem, cost: float, path: Path, title: str = "") -> Fit:
        """Go on along the path, and add the records to `fits`."""
        options = partial(self._solve_options, problem, title)
        try:
            done = path.fit(replace(problem, options=options), cost)
        except OverflowError:
            raise ValueError(_MESSAGES[Status.NOT_FINITE]) from None
        for row, outcome in done.outcomes.items():
            self.out_of_time |= outcome.status == Status.MAX_TIME
            record = Record(
                name=self._name(title, row),
                success=outcome.success,
                status=outcome.status.name,
                message=_MESSAGES.get(outcome.status, outcome.message),
                objective=outcome.fun,
                gap=outcome.gap,
                nonzeros=int(np.count_nonzero(outcome.x)),
                hessian_products=outcome.work.hessian_products,
                trace=outcome.trace,
            )
            self.fits.append(record)
        return done

    def _name(self, title: str, row: int) -> str:
        if self.classes is None or self.classes.size <= 2 or self.is_multinomial:
            return title
        return f"{title}, class {format_label(float(self.classes[row]))}".removeprefix(", ")

    def _solve_options(self, problem: Problem, title: str, row: int, f: Any) -> dict[str, Any]:
        place, tolerance = self._name(title, row) or "fitting", self.options.tolerance
        if self.classes is not None and self.classes.size > 2 and not self.is_multinomial:
            place += f" ({row + 1}/{self.classes.size})"
        self.console.status(place)

        def watch(state: Any) -> None:
            known = state.gap and state.gap < math.inf
            bound = f", relative error < {state.gap / state.fun:.0e}" if known else ""
            self.console.status(f"{place}: step {state.nit}, objective {state.fun:.8g}{bound}")
            if self.on_step is not None:
                self.on_step(row, state)

        options: dict[str, Any] = {"callback": watch}
        if self.options.max_iter is not None:
            options["max_iter"] = self.options.max_iter
        if tolerance is None or self.options.solver in _DUAL_SOLVERS:  # their -e is about a dual
            options["ftol"] = tolerance and min(DEFAULT_GAP, max(tolerance * tolerance, TINY))
        else:
            share = tolerance * (1.0 if self.is_regression else _smaller_share(problem, row))
            first = f.gradient(np.zeros(f.dim)).reshape(problem.model.factors.size, -1)
            l1 = problem.model.factors[:, None] if self.l1_ratio else None
            options["stopping_rule"] = _LiblinearRule(share, first, l1)
        return options | {"max_time": max(self.deadline - self.team.now(), 0.0)}


def _smaller_share(problem: Problem, row: int) -> float:
    """LIBLINEAR counts the rows of each side whatever their classes' weights are."""
    samples, classes = problem.samples, problem.model.classes
    if problem.model.scheme == "multinomial":
        sides = samples.X.total(np.bincount(samples.y, samples.weights > 0, classes.size))
    else:
        sides = replace(problem, model=replace(problem.model, side_weights=None)).sides(row)
    return max(sides.min(), 1) / sides.sum()


class _LiblinearRule(StoppingRule):
    """LIBLINEAR's -e, which has its own norms and always compares with w = 0."""

    def __init__(self, share: float, gradient_at_zero: Array, l1: Array | None) -> None:
        if l1 is None:
            first = float(scipy.linalg.norm(gradient_at_zero.ravel(), check_finite=False))
        else:
            first = float(np.maximum(np.abs(gradient_at_zero) - l1, 0.0).sum())
        self._target = share * first if math.isfinite(first) else 0.0

    def begin(self, start: Point, problem: Any, solvers: Any) -> None:
        self._psi = problem.psi

    def is_met(self, point: Point) -> str | None:
        return "-e is met" if self._norm(point.x, point.smooth.gradient) <= self._target else None

    def _norm(self, x: Vector, gradient: Vector) -> float:
        if self._psi is None:
            return float(scipy.linalg.norm(gradient, check_finite=False))
        least = self._psi.subgradient(x, gradient, np.ones(x.size))
        return float(np.abs(gradient + cast(Vector, least)).sum())
