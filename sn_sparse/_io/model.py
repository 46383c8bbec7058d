"""A linear model as LIBLINEAR stores it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._kernels.jit import Array, Vector

SOLVER_NAMES = {
    0: "L2R_LR",
    1: "L2R_L2LOSS_SVC_DUAL",
    2: "L2R_L2LOSS_SVC",
    3: "L2R_L1LOSS_SVC_DUAL",
    4: "MCSVM_CS",
    5: "L1R_L2LOSS_SVC",
    6: "L1R_LR",
    7: "L2R_LR_DUAL",
    11: "L2R_L2LOSS_SVR",
    12: "L2R_L2LOSS_SVR_DUAL",
    13: "L2R_L1LOSS_SVR_DUAL",
    21: "ONECLASS_SVM",
}
LOGISTIC_SOLVERS = (0, 6, 7)
REGRESSION_SOLVERS = (11, 12, 13)
KINKED_SOLVERS = (3, 13)
CRAMMER_SINGER, ONE_CLASS = 4, 21
MAX_CLASSES = 2**20


def has_labels(solver: int) -> bool:
    return solver not in (*REGRESSION_SOLVERS, ONE_CLASS)


def weight_columns(solver: int, n_classes: int) -> int:
    """Two classes share one weight vector, except under Crammer and Singer."""
    shared = not has_labels(solver) or (n_classes == 2 and solver != CRAMMER_SINGER)
    return 1 if shared else n_classes


def label_order(first_appearances: dict[float, int]) -> Vector:
    """LIBLINEAR's order of classes: by first appearance, except that +1 comes before -1."""
    labels = sorted(first_appearances, key=first_appearances.__getitem__)
    return np.array([1.0, -1.0] if labels == [-1.0, 1.0] else labels)


@dataclass(frozen=True, eq=False)
class Model:
    """The contents of a model file.

    `weights` has a row per feature, then one for the bias if `bias >= 0`. It has a column per
    class, or one column for regression and for two classes, where positive means `labels[0]`.
    A vector stands for one column.
    """

    solver: int  # the number given to -s
    weights: Array
    labels: Array | None = None  # None for regression and one-class models
    bias: float = -1.0  # the value of an extra constant feature, if it is not negative
    index_base: int = 1  # that of the training file
    rho: float = 0.0  # the threshold of a one-class model
    multinomial: bool = False  # whether the probabilities are a softmax

    def __post_init__(self) -> None:
        if self.solver not in SOLVER_NAMES:
            raise ValueError(f"there is no solver type {self.solver!r}")
        if self.index_base not in (0, 1):
            raise ValueError(f"the index base must be 0 or 1, not {self.index_base!r}")
        if has_labels(self.solver) != (self.labels is not None):
            raise ValueError("a classifier must have labels, and other models must not")
        if self.multinomial and not (self.has_probabilities and self.n_classes > 2):
            raise ValueError("a multinomial model must be logistic, with more than two classes")
        weights = np.ascontiguousarray(self.weights, np.float64)
        object.__setattr__(self, "weights", weights[:, None] if weights.ndim == 1 else weights)
        numbers: list[Any] = [weights, self.bias, self.rho]
        if self.labels is not None:
            labels = np.asarray(self.labels, np.float64)
            if labels.ndim != 1 or not 0 < labels.size == np.unique(labels).size <= MAX_CLASSES:
                raise ValueError(f"the labels must be from 1 to {MAX_CLASSES} different numbers")
            object.__setattr__(self, "labels", labels)
            numbers.append(labels)
        columns = weight_columns(self.solver, self.n_classes)
        if self.weights.shape[1:] != (columns,) or self.n_features < 0:
            raise ValueError(f"weights of shape {weights.shape} do not suit {columns} column(s)")
        if not all(np.isfinite(part).all() for part in numbers):
            raise ValueError("a model must hold only finite numbers")

    @property
    def n_features(self) -> int:
        return len(self.weights) - int(self.bias >= 0)

    @property
    def n_classes(self) -> int:
        return 2 if self.labels is None else len(self.labels)

    @property
    def is_regression(self) -> bool:
        return self.solver in REGRESSION_SOLVERS

    @property
    def has_probabilities(self) -> bool:
        return self.solver in LOGISTIC_SOLVERS

    def decision_values(self, X: Any) -> Array:
        """One row per row of `X`, which has no bias column, and a column per column of weights."""
        values = X @ self.weights[: self.n_features]
        if self.bias >= 0:
            values += self.bias * self.weights[-1]
        if np.isnan(values).any():
            raise ValueError("the decision values overflow; the data or the weights are too large")
        return values - self.rho

    def predict(self, decision_values: Array) -> Vector:
        """A label, or the regression value, for each row of decision values."""
        first = decision_values[:, 0]
        if self.labels is None:
            return first if self.is_regression else np.where(first > 0, 1.0, -1.0)
        if self.n_classes == 2:
            return np.where(first > 0, self.labels[0], self.labels[1])
        return self.labels[decision_values.argmax(axis=1)]

    def probabilities(self, decision_values: Array) -> Array:
        """A column per label: a softmax, or each class's sigmoid scaled to a sum of 1."""
        if not self.has_probabilities:
            raise ValueError(
                "only logistic regression (-s 0, 6 or 7) gives probabilities, "
                f"and this model is -s {self.solver}"
            )
        if self.n_classes == 2:
            decision_values = decision_values * [1.0, -1.0]
        # In logarithms, so that a row which every class rejects does not become 0 / 0.
        with np.errstate(under="ignore", over="ignore"):
            logs = np.nan_to_num(decision_values)
            logs = logs if self.multinomial else -np.logaddexp(0.0, -logs)
            shares = np.exp(logs - logs.max(axis=1, keepdims=True))
        return shares / shares.sum(axis=1, keepdims=True)
