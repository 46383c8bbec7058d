"""What the classifiers share: labels, class weights, one fit and its decision function."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from .._glm.description import Description
from .._glm.problem import Fit, Problem
from .._glm.samples import Samples
from .._glm.trail import total_gap
from .._inputs.checks import as_offset, as_weights
from .._kernels.jit import Array, Vector
from ._base import LinearEstimator, sample_weights
from ._settings import inverse, problem_of
from ._targets import read_labels


@dataclass(repr=False, eq=False, kw_only=True)
class LinearClassifier(ClassifierMixin, LinearEstimator):
    class_weight: Any = None
    intercept_scaling: float = 1
    random_state: Any = None

    def decision_function(self, X: Any, *, offset: Any = None) -> Array:
        """`X @ coef_.T + intercept_ + offset`: a vector for two classes, else a column a class."""
        scores = self._margins(X, offset)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any, *, offset: Any = None) -> Array:
        """The class with the largest decision function, for each sample."""
        scores = self.decision_function(X, offset=offset)
        return self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(1)]

    # The default serves a model whose `coef_`, `intercept_` and `classes_` were set by hand.
    _scheme = "multinomial"
    _no_minimum = (
        "the classes are separable, so with no penalty the likelihood has no maximum and the "
        "coefficients' size is arbitrary. Use a finite C."
    )

    def _describe(self, y: Array, weights: Vector, factors: Vector) -> tuple[Description, Any, Any]:
        """The model, its targets and its weights, given the classes' own `factors`."""
        raise NotImplementedError

    def _encode(self, y: Array) -> tuple[Array, Array]:
        """The classes, and each label's position among them."""
        check_classification_targets(y)
        return np.unique(y, return_inverse=True)

    def _read(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, *, reset: bool = True
    ) -> tuple[Problem, Array]:
        X = self._features(X, reset=reset)
        classes, y = self._encode(read_labels(self, y, X.shape[0]))
        if not reset and classes.tolist() != self.classes_.tolist():
            raise ValueError(f"y must hold the classes of the fit, {self.classes_}, not {classes}")
        weights = sample_weights(sample_weight, y.size)
        totals = _class_totals(y, weights, classes.size)
        factors = _class_weights(self.class_weight, classes, totals)
        if len(present := classes[totals * factors > 0].tolist()) < 2:
            raise ValueError(
                "a fit needs samples of at least 2 classes with a weight above zero, but the data "
                + (f"contains only one class: {present[0]!r}" if present else "contains none")
            )
        model, y, weights = self._describe(y, weights, factors)
        offset = None if offset is None else as_offset(offset, (y.size, model.classes.size))
        return problem_of(self, model, Samples(X, y, weights, offset), self.tol), classes

    def _fit(self, problem: Problem, classes: Array, C: float, l1_ratio: float, start: Any) -> Fit:
        fit = problem.prepared(C, l1_ratio).fit(C, l1_ratio, start)
        self._adopt(self._rounded(problem, fit.table), classes, problem.model)
        self.gap_ = self._gap(total_gap(fit), C, problem)
        return fit

    def _set_alpha(self, alpha: float) -> None:
        self.C = float(inverse(alpha))

    def _gap(self, solved: float | None, C: float, problem: Problem) -> float | None:
        return solved and solved * (2 if problem.model.scheme == "pair" else 1)  # solved at half

    def _rounded(self, problem: Problem, tables: Array) -> Array:
        return problem.samples.rounded(tables)

    def _adopt(self, table: Array, classes: Array, model: Description) -> None:
        self.classes_, self._scheme = classes, model.scheme
        self.coef_, intercept = model.split(table)
        self.intercept_: Any = intercept


def _class_totals(y: Array, weights: Vector, count: int) -> Any:
    if y.dtype.kind == "f":  # shares of the second class
        return np.array([weights @ (1 - y), weights @ y])
    return np.bincount(y, weights, minlength=count)


def _class_weights(given: Any, classes: Array, totals: Vector) -> Vector:
    if given is None:
        return np.ones(classes.size)
    if isinstance(given, str) and given == "balanced":
        return totals.sum() / (np.count_nonzero(totals) * np.where(totals > 0, totals, np.inf))
    by_class = compute_class_weight(given, classes=classes, y=classes)
    return as_weights(by_class, "class_weight", classes.size)
