"""A linear model of any loss, from a user's data."""

from typing import Any

import numpy as np

from .._core.work import Work
from .._inputs.checks import as_vector
from .._kernels.jit import Vector
from .._operators.design import Design
from ._linear import LinearEvaluation, RowModel
from ._loss import Loss, WeightedLoss


class LinearModel(RowModel):
    """`C * sum_i s_i loss(<x_i, w> + offset_i, y_i) + l2/2 * |w|^2`.

    Parameters
    ----------
    X
        One row for each sample: dense, sparse or an operator. Its arrays are read in place where
        they can be, so do not change them while this objective is in use.
    y, loss
        A number for each row, and a `Loss`.
    C
        The weight of the loss.
    l2
        The weight of the ridge: one number, or one for each column.
    intercept
        True appends a column of ones, whose weight is the last unknown; a number appends a column
        of that value. It is not penalized, unless `l2` has an entry for it.
    sample_weight, offset
        The s_i and offset_i above.
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        loss: Loss,
        *,
        C: float = 1.0,
        l2: Any = 0.0,
        intercept: bool | float = False,
        sample_weight: Any = None,
        offset: Any = None,
    ) -> None:
        if not isinstance(loss, Loss):
            raise TypeError(f"loss must be an instance of a subclass of Loss, not {loss!r}")
        self._set_up(loss, X, y, offset, C, l2, intercept, sample_weight)

    def _set_up(self, loss: Loss, X: Any, y: Any, offset: Any, *settings: Any) -> None:
        design, ridge, weights = self._read(X, *settings)
        y = as_vector(y, "y", weights.size)
        loss, y = _read_labels(loss, y, design) if loss.binary else (loss, y)
        targets = loss._targets(y)
        self._offset = None if offset is None else as_vector(offset, "offset", weights.size)
        RowModel.__init__(self, design, WeightedLoss(loss, targets, weights), ridge)

    def _evaluate(self, x: Vector, work: Work) -> LinearEvaluation:
        self._design.team.share_clock(work)
        return super()._evaluate(x, work)


class Regression(LinearModel):
    """For a loss that has no parameters."""

    _loss: Loss

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        C: float = 1.0,
        l2: Any = 0.0,
        intercept: bool | float = False,
        sample_weight: Any = None,
        offset: Any = None,
    ) -> None:
        self._set_up(self._loss, X, y, offset, C, l2, intercept, sample_weight)


class Classification(LinearModel):
    """It has a ridge by default, without which separable data have no optimum."""

    _loss: Loss

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        C: float = 1.0,
        l2: Any = 1.0,
        intercept: bool | float = False,
        sample_weight: Any = None,
        offset: Any = None,
    ) -> None:
        self._set_up(self._loss, X, y, offset, C, l2, intercept, sample_weight)


def _read_labels(loss: Loss, labels: Vector, design: Design) -> tuple[Loss, Vector]:
    """-1 and +1 from any two labels, of which one process may hold only one."""
    high, minus_low = design.team.largest(labels.max(initial=-np.inf), -labels.min(initial=np.inf))
    others = np.count_nonzero((labels != -minus_low) & (labels != high))
    if (wider := loss._for_many_labels(-minus_low, high)) and design.team.total(others):
        return wider, labels
    if others:
        count = np.union1d(labels, [-minus_low, high]).size
        raise ValueError(f"y must hold two labels, but holds {count}")
    return loss, np.where(labels > (-minus_low if -minus_low < high else 0), 1.0, -1.0)
