"""Cross-validation, and the search for C and p, on LIBLINEAR's folds and grids."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from .._io.model import LOGISTIC_SOLVERS, Model
from .._kernels.jit import Vector
from .._kernels.row_summaries import shuffled_rows
from .fitting import Fitter, Setting
from .scores import score

_LARGEST_COST, _LARGEST_REGRESSION_COST = 2.0**10, 2.0**20
_EPSILON_STEPS = 20
# With -e, a sweep ends once this many values of C in a row have left the weights as they were.
_PATIENCE = 5


class CrossValidation:
    """A fold is a set of rows with no weight, so no data are copied."""

    def __init__(self, fitter: Fitter, folds: int) -> None:
        self._fitter, team, rows = fitter, fitter.team, fitter.y.size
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
        self._fold_of_row = np.empty(rows, np.int64)
        self._fold_of_row[shuffled_rows(rows)] = runs

    def scores(
        self, setting: Setting, weights: dict[tuple[int, int], Vector] | None = None
    ) -> dict[str, float]:
        """`weights` holds a start for each fold and column, and is left with the solutions."""
        fitter = self._fitter
        values = np.empty((fitter.y.size, fitter.columns))
        for fold in range(self.folds):
            held_out = self._fold_of_row == fold
            title = f"{setting.title}, fold {fold + 1}".removeprefix(", ")
            trial = replace(setting, held_out=held_out, title=title)
            starts = {}
            for column in range(fitter.columns):
                if fitter.is_regression or (sides := fitter.sides(column, trial)).all():
                    starts[column] = None if weights is None else weights.get((fold, column))
                else:  # the other folds hold only one side
                    values[held_out, column] = math.inf if sides[0] else -math.inf
            for column, solution in fitter.fit_each(trial, starts):
                values[held_out, column] = fitter.design.times(solution)[held_out]
                if weights is not None:
                    weights[fold, column] = solution
        rule = Model(fitter.solver, np.zeros((0, fitter.columns)), fitter.classes)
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
    #: For a plot: the first fold's first column of weights.
    path: list[Vector] = field(default_factory=list)

    @property
    def best(self) -> int:
        return int(np.argmin(self.scores) if self.regression else np.argmax(self.scores))

    def trial(self, position: int) -> dict[str, float]:
        cost, value = self.costs[position], self.scores[position]
        if self.regression:
            return {"cost": cost, "epsilon": self.epsilon, "mean_squared_error": value}
        return {"cost": cost, "accuracy": value / 100}


def search(fitter: Fitter, validation: CrossValidation) -> tuple[Sweep, list[Sweep]]:
    """The best sweep, and all of them."""
    sweeps: list[Sweep] = []
    for epsilon in _epsilons(fitter):
        sweeps.append(_sweep(fitter, validation, epsilon))
        best = min(sweeps, key=lambda sweep: sweep.scores[sweep.best])
        for sweep in sweeps:
            sweep.path = sweep.path if sweep is best else []
        if fitter.out_of_time:
            break
    return best, sweeps


def _sweep(fitter: Fitter, validation: CrossValidation, epsilon: float) -> Sweep:
    sweep = Sweep(epsilon, fitter.is_regression)
    weights: dict[tuple[int, int], Vector] = {}
    unchanged = 0
    for cost in _costs(fitter, epsilon):
        title = f"C = {cost:g}" + (f", p = {epsilon:g}" if sweep.regression else "")
        earlier = len(fitter.fits)
        scores = validation.scores(Setting(cost, epsilon, title=title), weights)
        line = f"log2c={math.log2(cost):7.2f}\t"
        if sweep.regression:
            value = scores["mean_squared_error"]
            fitter.console.say(f"{line}p={epsilon:7.2f}\tMean squared error={value:g}")
        else:
            value = 100 * scores["accuracy"]
            fitter.console.say(f"{line}rate={value:g}")
        sweep.costs.append(cost)
        sweep.scores.append(value)
        if fitter.options.plot is not None:
            sweep.path.append(weights.get((0, 0), np.zeros(fitter.dim)))
        # Under an L1 penalty, weights that are all zero stay so until C is large enough.
        idle = all(not fit.trace and fit.nonzeros > 1 for fit in fitter.fits[earlier:])
        unchanged = unchanged + 1 if idle and fitter.options.tolerance is not None else 0
        if unchanged == _PATIENCE or fitter.out_of_time:
            break
    return sweep


def _epsilons(fitter: Fitter) -> list[float]:
    if not fitter.is_regression:
        return [0.0]
    [largest] = fitter.team.largest(np.abs(fitter.y).max(initial=0.0))
    grid = {step * largest / _EPSILON_STEPS for step in range(_EPSILON_STEPS)}
    limit = fitter.options.epsilon or math.inf
    return sorted((epsilon for epsilon in grid if epsilon <= limit), reverse=True)


def _costs(fitter: Fitter, epsilon: float) -> Iterator[float]:
    largest = _LARGEST_REGRESSION_COST if fitter.is_regression else _LARGEST_COST
    cost = min(fitter.options.cost or _smallest_useful_cost(fitter, epsilon), largest)
    while cost <= largest:
        yield cost
        cost *= 2


def _smallest_useful_cost(fitter: Fitter, epsilon: float) -> float:
    """A power of two below which the penalty outweighs the loss."""
    with np.errstate(all="ignore"):
        bound = np.float64(1 if fitter.solver in LOGISTIC_SOLVERS else 0.5) / fitter.rows
        if fitter.is_regression:
            sizes = np.abs(fitter.y)
            own = [np.square(np.maximum(sizes - epsilon, 0)).sum(), sizes.sum()]
            loss, size = fitter.team.total(own)
            bound = loss / size / size / 800
        bound /= fitter.longest_row
    return 2.0 ** math.floor(math.log2(max(bound, 1e-300))) if bound < math.inf else math.inf
