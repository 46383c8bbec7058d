"""Least squares on many rows, as the same function on no more rows than columns."""

import math

import numpy as np
from scipy.linalg.lapack import dpstrf

from .. import _costs as costs
from .._core.hessian import DENSE_LIMIT
from .._kernels.vectors import dot
from .._operators.design import StoredDesign
from ..objectives._linear import StoredRows
from ..objectives._loss import WeightedLoss
from .moments import ROUNDING

# With the columns scaled to length 1, the pivots that count as zero.
_LEAST_PIVOT = 4e-15
# It must leave this many times fewer rows.
_LEAST_SAVING = 2


def condensing_cost(rows: StoredRows) -> float:
    height, width = rows.design.shape
    if not rows.weighted.loss._is_squared or width > min(DENSE_LIMIT, height / _LEAST_SAVING):
        return math.inf
    return rows.design.gram_cost + 4 * costs.dense_factor(width)


def condensed(rows: StoredRows) -> tuple[StoredRows, float]:
    """The rows of a Cholesky factor of `[A, y]^T W [A, y]`, and a share by which they may be off.

    That is a share of the square of `|y| + sum_j |x_j| |a_j|`.
    """
    weights, y = rows.weighted.weights, rows.weighted.targets
    y = y if rows.offset is None else y - rows.offset
    cross = rows.design.transposed_times(weights * y)[:, None]
    gram = np.block([[rows.design.gram(weights), cross], [cross.T, dot(y, weights * y)]])
    norms = np.sqrt(gram.diagonal())
    scales = np.where(norms > 0, norms, 1.0)
    upper, pivots, rank, _ = dpstrf(gram / scales / scales[:, None], tol=_LEAST_PIVOT)
    rank = max(rank, 1)
    factor = np.triu(upper[:rank])[:, np.argsort(pivots)] * norms
    few = WeightedLoss(rows.weighted.loss, factor[:, -1].copy(), np.ones(rank))
    return StoredRows(StoredDesign.from_dense(factor[:, :-1]), few, None, rows.ridge), ROUNDING
