"""Linear support vector classification."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .._glm.description import Description
from .._glm.hinge import hinge
from .._glm.problem import Problem
from .._kernels.jit import Array, Vector
from ..objectives import SquaredHinge
from ._base import outcomes_of, warn_of_failures
from ._classifier import LinearClassifier
from ._settings import choice, inverse, l1_share, loss_weight, penalty_terms


@dataclass(repr=False, eq=False)
class LinearSVC(LinearClassifier):
    """A drop-in for scikit-learn's `LinearSVC`, which fits each class against the rest.

    It minimizes `C * sum_i s_i max(0, 1 - y_i z_i)^2` plus the penalty, which as in LIBLINEAR
    includes the intercept, on a column of `intercept_scaling`. An `l1_ratio` that is given
    overrules `penalty`. With `loss="hinge"` the square is left out. `dual` and `random_state` have
    no effect. The manual's page on regression has the parameters that all estimators add.
    """

    penalty: str = "l2"
    loss: str = "squared_hinge"
    _: KW_ONLY
    C: float = 1.0
    l1_ratio: float | None = None
    dual: Any = "auto"
    multi_class: str = "ovr"
    fit_intercept: bool = True
    warm_start: bool = False

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> Any:
        """Fit the model. `offset` is added to the decision function, and has its shape."""
        alpha, l1_ratio = self._penalty()
        problem, classes = self._read(X, y, sample_weight, offset)
        start = self._previous(problem.model.classes.size)
        fit = self._fit(problem, classes, inverse(alpha), l1_ratio, start)
        self._report(fit.iterations, [self.gap_])
        warn_of_failures(self, outcomes_of([fit]))
        return self

    _default_score = "accuracy"

    def _penalty(self) -> tuple[float, float]:
        penalty = choice(self.penalty, "penalty", ("l1", "l2", "elasticnet"))
        ratio = l1_share(penalty if self.l1_ratio is None else "auto", self.l1_ratio)
        return inverse(loss_weight(penalty, self.C, None)), ratio

    def _describe(self, y: Array, weights: Vector, factors: Vector) -> tuple[Description, Any, Any]:
        if choice(self.multi_class, "multi_class", ("ovr", "crammer_singer")) != "ovr":
            raise ValueError("multi_class='crammer_singer' is not supported; use 'ovr'")
        is_plain = choice(self.loss, "loss", ("squared_hinge", "hinge")) == "hinge"
        loss: Any = hinge if is_plain else SquaredHinge
        if factors.size == 2:
            terms = penalty_terms(self, rows=1, like_liblinear=True)
            return (
                Description(loss, "binary", np.array([1]), *terms),
                y,
                weights * factors[y],
            )
        # As in LIBLINEAR, a class's weight counts only in its own fit.
        sides = np.column_stack([factors, np.ones(factors.size)])
        terms = penalty_terms(self, rows=factors.size, like_liblinear=True)
        return Description(loss, "ovr", np.arange(factors.size), *terms, sides), y, weights

    def _report(self, iterations: list[int], gaps: list[Any]) -> None:
        self.n_iter_, self.gap_ = max(iterations), gaps[0]

    def _rounded(self, problem: Problem, tables: Array) -> Array:
        return tables  # scikit-learn's are float64 for all data

    def _adopt(self, table: Array, classes: Array, model: Description) -> None:
        super()._adopt(table, classes, model)
        self.intercept_ = 0.0 if model.constant is None else self.intercept_

    def _rate(self, margins: Array, model: Description, y: Array, weights: Vector) -> Vector:
        guesses = margins.argmax(axis=1) if model.scheme == "ovr" else margins[:, 0] > 0
        return np.average(guesses == y, axis=1, weights=weights)
