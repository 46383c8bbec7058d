"""Cross-validation, and the search for C and p, on LIBLINEAR's folds and grids."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._glm.cross_validation import held_out_margins
from .._glm.path import Path
from .._glm.problem import Fit, Problem
from .._io.model import LOGISTIC_SOLVERS, Model
from .._kernels.jit import TINY, Vector
from .._kernels.row_summaries import shuffled_rows
from .fitting import Fitter
from .quick_search import quick_errors
from .scores import score

_LARGEST_COST, _LARGEST_REGRESSION_COST = 2.0**10, 2.0**20
_EPSILON_STEPS, _SEARCH_FOLDS = 20, 5
# With -e, a sweep ends once this many values of C in a row have left the weights as they were.
_PATIENCE = 5
# Solutions to extrapolate from: C doubles, so older ones mislead. Under -e the start shows in the
# result, so each fit starts from the last, as in LIBLINEAR.
_POINTS = 3


def cross_validate(fitter: Fitter) -> dict[str, Any]:
    """-v: print the scores, and return their part of the report."""
    options, result, validation = fitter.options, fitter.console.result, _Validation(fitter)
    scores = validation.scores(fitter.problem(options.epsilon), options.cost)
    if fitter.is_regression:
        result(f"Cross Validation Mean squared error = {scores['mean_squared_error']:g}")
        correlation = scores["squared_correlation"]
        result(f"Cross Validation Squared correlation coefficient = {correlation:g}")
    else:
        result(f"Cross Validation Accuracy = {100 * scores['accuracy']:g}%")
    return {"folds": validation.folds, **scores}


class _Validation:
    """One score for the predictions of all folds together."""

    def __init__(self, fitter: Fitter) -> None:
        self._fitter, team, rows = fitter, fitter.team, fitter.y.size
        folds = fitter.options.folds or _SEARCH_FOLDS
        if fitter.rows < 2:
            raise ValueError("cross-validation needs at least two rows")
        if folds > fitter.rows:
            fitter.console.warn(f"there are only {fitter.rows} rows, so each is a fold")
        self.folds = min(folds, fitter.rows)
        positions = np.arange(rows)
        if team.size == 1:
            runs = ((positions + 1) * self.folds - 1) // rows
        else:  # dealt out in turn, so that every rank has its share of every fold
            runs = (sum(team.gather(rows)[: team.rank]) + positions) % self.folds
        self.fold_of_row = np.empty(rows, np.int64)
        self.fold_of_row[shuffled_rows(rows)] = runs

    def scores(
        self, problem: Problem, cost: float, title: str = "", paths: list[Path] | None = None
    ) -> dict[str, float]:
        """With `paths`, each fold goes on along its own."""
        fitter = self._fitter

        def fit(rest: Problem, fold: int) -> Fit:
            path = paths[fold] if paths else Path(fitter.l1_ratio, points=1)
            return fitter.fit(rest, cost, path, f"{title}, fold {fold + 1}".removeprefix(", "))

        values = held_out_margins(problem, self.fold_of_row, self.folds, fit)
        rule = Model(fitter.options.solver, np.zeros((0, values.shape[1])), fitter.classes)
        return score(
            fitter.y, rule.predict(values), regression=fitter.is_regression, total=fitter.team.total
        )


@dataclass
class Sweep:
    """The scores for one p as C doubles."""

    epsilon: float
    regression: bool
    costs: list[float] = field(default_factory=list)
    #: Accuracies in percent, or mean squared errors.
    scores: list[float] = field(default_factory=list)
    #: As the report lists them.
    trials: list[dict[str, float]] = field(default_factory=list)
    #: For a plot: the first fold's first column of weights.
    path: list[Vector] = field(default_factory=list)

    @property
    def best(self) -> int:
        return int(np.argmin(self.scores) if self.regression else np.argmax(self.scores))


def search(fitter: Fitter) -> tuple[dict[str, Any], list[Sweep]]:
    """-C: print the search, and return its part of the report and its sweeps."""
    console, validation, sweeps = fitter.console, _Validation(fitter), []
    console.say(f"Doing parameter search with {validation.folds}-fold cross validation.")
    for epsilon in _epsilons(fitter):
        sweeps.append(_sweep(fitter, validation, epsilon))
        best = min(sweeps, key=lambda sweep: sweep.scores[sweep.best])
        for sweep in sweeps:
            sweep.path = sweep.path if sweep is best else []
        if fitter.out_of_time:
            break
    cost, value = best.costs[best.best], best.scores[best.best]
    if best.regression:
        console.result(f"Best C = {cost:g} Best p = {best.epsilon:g}  CV MSE = {value:g}")
    else:
        console.result(f"Best C = {cost:g}  CV accuracy = {value:g}%")
    trials = [trial for sweep in sweeps for trial in sweep.trials]
    return {"folds": validation.folds, "best": best.trials[best.best], "trials": trials}, sweeps


def _sweep(fitter: Fitter, validation: _Validation, epsilon: float) -> Sweep:
    sweep = Sweep(epsilon, fitter.is_regression)
    largest = _LARGEST_REGRESSION_COST if fitter.is_regression else _LARGEST_COST
    costs = [min(fitter.options.cost or _smallest_useful_cost(fitter, epsilon), largest)]
    while 2 * costs[-1] <= largest:
        costs.append(2 * costs[-1])
    quick = quick_errors(fitter, validation.fold_of_row, epsilon, costs)
    trials = quick or _trials(fitter, validation, epsilon, costs)
    for cost, (value, weights) in zip(costs, trials, strict=False):
        line = f"log2c={math.log2(cost):7.2f}\t"
        if sweep.regression:
            fitter.console.say(f"{line}p={epsilon:7.2f}\tMean squared error={value:g}")
            sweep.trials.append({"cost": cost, "epsilon": epsilon, "mean_squared_error": value})
        else:
            fitter.console.say(f"{line}rate={value:g}")
            sweep.trials.append({"cost": cost, "accuracy": value / 100})
        sweep.costs.append(cost)
        sweep.scores.append(value)
        if fitter.options.plot is not None:
            sweep.path.append(weights.copy())
    return sweep


def _trials(
    fitter: Fitter, validation: _Validation, epsilon: float, costs: list[float]
) -> Iterator[tuple[float, Vector]]:
    """The score and the first fold's weights at each C, for as long as that is worthwhile."""
    problem, loose = fitter.problem(epsilon), fitter.options.tolerance is not None
    kept: Any = {}  # one for all folds, so that memory does not grow with them
    paths = [Path(fitter.l1_ratio, kept, 1 if loose else _POINTS) for _ in range(validation.folds)]
    unchanged = 0
    for cost in costs:
        title = f"C = {cost:g}" + (f", p = {epsilon:g}" if fitter.is_regression else "")
        earlier = len(fitter.fits)
        scores = validation.scores(problem, cost, title, paths)
        value = scores["mean_squared_error"] if fitter.is_regression else 100 * scores["accuracy"]
        yield value, paths[0].tables[cost][0]
        # Under an L1 penalty, weights that are all zero stay so until C is large enough.
        idle = all(not fit.trace and fit.nonzeros > 1 for fit in fitter.fits[earlier:])
        unchanged = unchanged + 1 if idle and loose else 0
        if unchanged == _PATIENCE or fitter.out_of_time:
            break


def _epsilons(fitter: Fitter) -> list[float]:
    if not fitter.is_regression:
        return [0.0]
    [largest] = fitter.team.largest(np.abs(fitter.y).max(initial=0.0))
    grid = {step * largest / _EPSILON_STEPS for step in range(_EPSILON_STEPS)}
    limit = fitter.options.epsilon or math.inf
    return sorted((epsilon for epsilon in grid if epsilon <= limit), reverse=True)


def _smallest_useful_cost(fitter: Fitter, epsilon: float) -> float:
    """A power of two below which the penalty outweighs the loss."""
    with np.errstate(all="ignore"):
        bound = np.float64(1 if fitter.options.solver in LOGISTIC_SOLVERS else 0.5) / fitter.rows
        if fitter.is_regression:
            sizes = np.abs(fitter.y)
            own = [np.square(np.maximum(sizes - epsilon, 0)).sum(), sizes.sum()]
            loss, size = fitter.team.total(own)
            bound = loss / size / size / 800  # as in LIBLINEAR
        bound /= fitter.team.largest(fitter.own_design.row_squares.max(initial=0.0))[0]
    return 2.0 ** math.floor(math.log2(max(bound, TINY))) if bound < math.inf else math.inf
