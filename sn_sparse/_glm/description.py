"""What a linear model is, and what its fit minimizes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._kernels.jit import Array, Vector
from ..objectives import Logistic
from ..penalties import BoundedL1
from .families import LEAST_SHARE, Family
from .samples import Samples


@dataclass(frozen=True)
class Description:
    """`C * sum_i s_i loss_i + sum_j f_j (l1_ratio |w_j| + (1 - l1_ratio) w_j^2 / 2)`.

    The weights form a table. It has a row for each of `classes` and a column for each feature,
    then one for the intercept if there is one. An infinite C means no penalty.
    """

    #: Called like `objectives.Logistic`.
    loss: Callable[..., Any]
    #: "regression", "binary", "ovr" (one against the rest), "multinomial", or "pair": a softmax
    #: of two classes, whose margins -z and z are each penalized.
    scheme: str
    #: The label for which each row of the table speaks. Regression has one row, of any label.
    classes: Array
    #: The f_j, for each column of the table.
    factors: Vector
    #: The value in the intercept's column, or None for no intercept.
    constant: float | None = None
    #: Lower and upper bounds, each shaped like the table.
    bounds: tuple[Array, Array] | None = None
    #: For each row, what multiplies the s_i of its own class, and what those of the rest.
    side_weights: Array | None = None
    #: For regression, the distribution whose loss this is, if there is one.
    family: Family | None = None

    def targets(self, samples: Samples, row: int) -> tuple[Array, Vector]:
        """The targets and the s_i in the fit of this row."""
        if self.scheme in ("regression", "multinomial"):
            return samples.y, samples.weights
        own = samples.y == self.classes[row]
        factor = 1.0 if self.side_weights is None else np.where(own, *self.side_weights[row])
        return np.where(own, 1.0, -1.0), samples.weights * factor

    def objective(self, samples: Samples, rows: slice, C: float, l1_ratio: float) -> Any:
        """f and psi for these rows of the table, whose transpose holds the unknowns."""
        factors, C = (self.factors, C) if math.inf > C else (0 * self.factors, 1.0)
        y, weights = self.targets(samples, rows.start)
        offset = {} if samples.offset is None else {"offset": samples.offset[:, rows]}
        ridge, l1 = (1 - l1_ratio) * factors, np.repeat(l1_ratio * factors, self.classes[rows].size)
        f = self.loss(samples.X, y, C=C, l2=ridge, sample_weight=weights, **offset)
        ends = [end[rows].T.ravel() for end in self.bounds or ()]
        return f, BoundedL1(l1 if np.ptp(l1) else l1[0], *ends) if l1.any() or ends else None

    def on(self, columns: Array) -> "Description":
        """The model with only these columns of the table."""
        bounds = self.bounds and (self.bounds[0][:, columns], self.bounds[1][:, columns])
        return replace(self, factors=self.factors[columns], bounds=bounds)

    def null_table(self, samples: Samples) -> Array:
        """Zeros or the nearest bounds, but for a free intercept that fits y on average."""
        table = np.zeros((self.classes.size, self.factors.size))
        if self.has_free_intercept and self.family is not None:
            table[0, -1] = self.family.null_margin(samples)
        elif self.has_free_intercept and self.scheme != "regression":
            totals = np.bincount(samples.y, samples.weights, minlength=self.classes.max() + 1)
            shares = np.clip(totals[self.classes] / totals.sum(), LEAST_SHARE, 1 - LEAST_SHARE)
            logs = np.log(shares if self.scheme == "multinomial" else shares / (1 - shares))
            # An offset may account for the shares, but hardly for a certainty.
            rows = slice(None) if samples.offset is None else self.certain_rows(samples)
            table[rows, -1] = logs[rows] / (2 if self.scheme == "pair" else 1)
        return table if self.bounds is None else np.clip(table, *self.bounds)

    def certain_rows(self, samples: Samples) -> list[int]:
        """Those that see one side only. A free intercept then takes the loss to zero by itself."""
        if not self.has_free_intercept or self.scheme == "regression":
            return []
        seen = np.unique(samples.y[samples.weights > 0])
        unseen = ~np.isin(self.classes, seen) & (self.scheme == "ovr")
        return np.flatnonzero(unseen | (seen.size == 1)).tolist()

    @property
    def has_free_intercept(self) -> bool:
        return self.constant is not None and self.factors[-1] == 0

    @property
    def slope_limit(self) -> float:
        """A bound on the size of the loss's slope in a margin, with the weights of the sides."""
        if not (self.loss is Logistic or self.scheme == "multinomial"):
            return math.inf
        return 1.0 if self.side_weights is None else float(self.side_weights.max())

    @property
    def is_likelihood(self) -> bool:
        return self.family is not None or self.loss is Logistic or self.scheme == "multinomial"

    def split(self, tables: Array) -> tuple[Array, Array]:
        """The features' weights, and the intercepts."""
        if self.constant is None:
            return tables, np.zeros_like(tables[..., 0])
        return tables[..., :-1].copy(), tables[..., -1].copy()
