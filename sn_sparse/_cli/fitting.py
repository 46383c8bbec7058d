"""LIBLINEAR's problems as calls of the solver: one fit for each column of weights."""

import math
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
import scipy.linalg

from .._core.hessian import DENSE_LIMIT
from .._core.objective import Objective
from .._io.model import LOGISTIC_SOLVERS, REGRESSION_SOLVERS, weight_columns
from .._io.model_file import format_label
from .._kernels.jit import Array, Vector
from .._kernels.threads import in_parallel, thread_count, thread_limit
from .._linalg.memory import factor_budget
from .._newton.options import DEFAULT_MAX_ITER
from .._newton.point import Point, Problem
from .._newton.result import Outcome, Record, Status
from .._newton.solve import solve
from .._newton.stopping import DEFAULT_GAP, StoppingRule
from .._operators.design import StoredDesign
from .._operators.design_input import as_design
from .._steps.choice import SolverChoice
from ..distributed._read import Shard
from ..distributed._sharded import ShardedDesign, ShardedModel
from ..distributed._team import Team
from ..objectives import Logistic, SquaredEpsilonInsensitive, SquaredHinge
from ..penalties import L1
from .console import Console

_L1_SOLVERS, _DUAL_SOLVERS = (5, 6), (1, 7, 12)
_MESSAGES = {
    Status.MAX_ITER: "Stopped at the iteration limit; raise --max-iter.",
    Status.MAX_TIME: "Stopped at the time limit; raise --max-time.",
    Status.STALLED: "Rounding error stops the fit; -e is too small, or C or the data too large.",
    Status.NOT_FINITE: "The numbers overflow; scale the data or C down.",
}


@dataclass(frozen=True)
class Setting:
    """What cross-validation and the search vary."""

    cost: float
    epsilon: float
    #: The rows to leave out.
    held_out: Array | None = None
    #: What the line of progress starts with.
    title: str = ""


@dataclass(frozen=True)
class Fit:
    """How one solve went."""

    name: str
    success: bool
    status: str
    message: str
    objective: float
    #: A proved bound on the objective's error, if there is one.
    gap: float | None
    nonzeros: int
    hessian_products: int
    trace: list[Record]


class Fitter:
    """All fits to one data set, which share its design and one time limit."""

    def __init__(self, shard: Shard, options: Namespace, team: Team, console: Console) -> None:
        self.y, self.classes, self.team, self.console = shard.y, shard.classes, team, console
        self.options, self.solver = options, options.solver
        self.is_regression = self.solver in REGRESSION_SOLVERS
        self.columns = 1 if self.classes is None else weight_columns(self.solver, self.classes.size)
        bias = options.bias if options.bias >= 0 else None
        self._own_design = cast(StoredDesign, as_design(shard.X, "the data", constant_column=bias))
        self.design = self._own_design if team.size == 1 else ShardedDesign(self._own_design, team)
        self.dim = self.design.shape[1]
        self.rows = int(team.total(self.y.size))
        self.fits: list[Fit] = []
        self.out_of_time = False
        self._penalized = np.ones(self.dim)
        self._penalized[-1] = not options.free_bias
        self._deadline = team.now() + (math.inf if options.max_time is None else options.max_time)

    @cached_property
    def _class_weights(self) -> dict[float, float]:
        weights: dict[float, float] = {}
        for label, weight in self.options.class_weights:
            weights[label] = weights.get(label, 1.0) * weight
        return weights

    @cached_property
    def longest_row(self) -> float:
        """The largest squared norm of a row."""
        return self.team.largest(self._own_design.row_squares.max(initial=0.0))[0]

    def _targets_and_weights(self, column: int, setting: Setting) -> tuple[Vector, Vector]:
        """With many classes, the rest have the plain C whatever their own weights are."""
        kept = 1.0 if setting.held_out is None else ~setting.held_out
        if self.classes is None:
            return self.y, np.ones(self.y.size) * kept
        positive = self.y == self.classes[column]
        own = self._class_weights.get(self.classes[column], 1.0)
        other = self._class_weights.get(self.classes[1], 1.0) if self.classes.size == 2 else 1.0
        return np.where(positive, 1.0, -1.0), np.where(positive, own, other) * kept

    def sides(self, column: int, setting: Setting) -> Array:
        """How many positive and how many negative rows count in a classifier's fit."""
        signs, weights = self._targets_and_weights(column, setting)
        return self.team.total([np.count_nonzero(side * signs * weights > 0) for side in (1, -1)])

    def fit_each(
        self,
        setting: Setting,
        starts: dict[int, Vector | None],
        on_step: Callable[[int, Any], None] | None = None,
    ) -> Iterator[tuple[int, Vector]]:
        """Yield the weights of each column that has a start, after adding its record to `fits`."""

        def on_one_thread(column: int) -> tuple[Vector, Fit]:
            with thread_limit(1):
                return self._fit(column, setting, starts[column], None)

        results: Iterable[tuple[Vector, Fit]]
        if on_step is None and self._can_fit_side_by_side(len(starts)):
            results = in_parallel(on_one_thread, [(column,) for column in starts])
        else:
            results = (self._fit(column, setting, starts[column], on_step) for column in starts)
        for column, (weights, fit) in zip(starts, results, strict=True):
            self.fits.append(fit)
            self.out_of_time |= fit.status == Status.MAX_TIME.name
            yield column, weights

    def _can_fit_side_by_side(self, fits: int) -> bool:
        """A fit on each thread scales better than all threads on each fit, if memory allows."""
        threads = thread_count()
        each = 200 * (self.rows + self.dim) + 32 * min(self.dim, self.rows, DENSE_LIMIT) ** 2
        if self.solver in _L1_SOLVERS:  # it copies the data by columns
            each += 12 * self._own_design.entries
        return self.team.size == 1 and 1 < threads <= fits / 2 and threads * each < factor_budget()

    def _fit(
        self,
        column: int,
        setting: Setting,
        start: Vector | None,
        on_step: Callable[[int, Any], None] | None,
    ) -> tuple[Vector, Fit]:
        name = setting.title
        if self.classes is not None and self.columns > 1:
            name = f"{name}, class {format_label(float(self.classes[column]))}".removeprefix(", ")
        place = f"{name} ({column + 1}/{self.columns})" if self.columns > 1 else name or "fitting"
        self.console.status(place)

        def watch(state: Any) -> None:
            known = state.gap and state.gap < math.inf
            bound = f", relative error < {state.gap / state.fun:.0e}" if known else ""
            self.console.status(f"{place}: step {state.nit}, objective {state.fun:.8g}{bound}")
            if on_step is not None:
                on_step(column, state)

        objective = self._objective(column, setting)
        tolerance = self.options.tolerance
        if tolerance is None or self.solver in _DUAL_SOLVERS:  # their -e is about a dual
            ftol = tolerance and min(DEFAULT_GAP, max(tolerance * tolerance, 1e-300))
            outcome = self._solve(objective, start, callback=watch, ftol=ftol)
        else:
            share = tolerance * self._smaller_share(column, setting)
            rule = _LiblinearRule(share, objective.gradient(np.zeros(self.dim)))
            outcome = self._solve(objective, start, callback=watch, stopping_rule=rule)
        return outcome.x, Fit(
            name=name,
            success=outcome.success,
            status=outcome.status.name,
            message=_MESSAGES.get(outcome.status, outcome.message),
            objective=outcome.fun,
            gap=outcome.gap,
            nonzeros=int(np.count_nonzero(outcome.x)),
            hessian_products=outcome.work.hessian_products,
            trace=outcome.trace,
        )

    def _objective(self, column: int, setting: Setting) -> Objective:
        kind: Any = Logistic if self.solver in LOGISTIC_SOLVERS else SquaredHinge
        if self.is_regression:
            kind = partial(SquaredEpsilonInsensitive, epsilon=setting.epsilon)
        targets, weights = self._targets_and_weights(column, setting)
        ridge = 0.0 if self.solver in _L1_SOLVERS else self._penalized
        objective = kind(self.design, targets, C=setting.cost, l2=ridge, sample_weight=weights)
        return objective if self.team.size == 1 else ShardedModel(objective, self.team)

    def _solve(self, objective: Objective, start: Vector | None, **settings: Any) -> Outcome:
        psi = None
        if self.solver in _L1_SOLVERS:
            psi = L1(self._penalized if self.options.free_bias else 1.0)
        max_iter = DEFAULT_MAX_ITER if self.options.max_iter is None else self.options.max_iter
        settings = {
            "max_iter": max_iter,
            "max_time": max(self._deadline - self.team.now(), 0.0),
        } | settings
        try:
            return solve(objective, start, psi=psi, **settings)
        except OverflowError:
            raise ValueError(_MESSAGES[Status.NOT_FINITE]) from None

    def _smaller_share(self, column: int, setting: Setting) -> float:
        if self.is_regression:
            return 1.0
        signs, _ = self._targets_and_weights(column, setting)
        signs = signs if setting.held_out is None else signs[~setting.held_out]
        positive, rows = self.team.total([np.count_nonzero(signs > 0), signs.size]).tolist()
        return max(min(positive, rows - positive), 1) / rows


class _LiblinearRule(StoppingRule):
    """LIBLINEAR's -e, which has its own norms and always compares with w = 0."""

    def __init__(self, share: float, gradient_at_zero: Vector) -> None:
        self._share, self._first = share, gradient_at_zero

    def begin(self, start: Point, problem: Problem, solvers: SolverChoice) -> None:
        self._psi = problem.psi
        first = self._norm(np.zeros(self._first.size), self._first)
        self._target = self._share * first if math.isfinite(first) else 0.0

    def is_met(self, point: Point) -> str | None:
        return "-e is met" if self._norm(point.x, point.smooth.gradient) <= self._target else None

    def _norm(self, x: Vector, gradient: Vector) -> float:
        if self._psi is None:
            return float(scipy.linalg.norm(gradient, check_finite=False))
        least = self._psi.subgradient(x, gradient, np.ones(x.size))
        return float(np.abs(gradient + cast(Vector, least)).sum())
