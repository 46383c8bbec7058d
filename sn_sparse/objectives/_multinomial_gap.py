"""A duality gap for multinomial regression, also with an intercept.

The dual point is a matrix q of probabilities, and the loss's share of the gap is the divergence
of q from the model's own p. A column with no penalty needs its gradient at q to vanish. So q is p
after a Newton step in those columns alone, taken to first order, which zeroes it exactly.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.design import StoredDesign
from .._core.penalty import Penalty
from .._kernels.jit import Array, Vector
from .._kernels.vectors import dot
from ._linear_gap import unpenalized
from ._multinomial_hessian import transposed_times

if TYPE_CHECKING:
    from ._multinomial import MultinomialEvaluation

# A gap beyond this share of the value is not worth the pass over the data that it would cost.
_FAR = 1e-2


def multinomial_gap(
    point: MultinomialEvaluation, psi: Penalty | None, subgradient: Vector
) -> float | None:
    model = point.objective
    ridge, grid = model._column_ridge, model._grid
    free = ridge == 0
    by_ridge = bool(ridge.any())
    if not by_ridge:
        if psi is None:
            return None
        free = unpenalized(psi, model.dim).reshape(grid).all(axis=1)
    slope = (subgradient if by_ridge else point.gradient).reshape(grid)
    shift: Any = 0.0
    divergence = 0.0

    def ridge_share(slope: Array) -> float:
        return dot(np.einsum("jk,jk->j", slope, slope), ~free / np.where(free, 1.0, ridge)) / 2

    if free.any():
        if by_ridge and ridge_share(slope) > _FAR * point.value:
            return np.inf
        if free.sum() > 1 or (balanced := _balance(point, int(free.argmax()), slope)) is None:
            return None
        shift, divergence = balanced
        slope = slope + transposed_times(model._design, shift)
        slope[free] = 0.0
    if by_ridge:
        return divergence + ridge_share(slope)
    assert psi is not None
    if (share := psi.fenchel_gap(point.x, slope.reshape(-1))) is None:
        return None
    return max(0.0, _divergence(point, share[0] * (point.slopes + shift)) + share[1])


def _balance(point: MultinomialEvaluation, j: int, slope: Array) -> tuple[Array, float] | None:
    """The change of the slopes that zeroes column j's, and a bound on the divergence it costs."""
    model, p = point.objective, point.p
    design, pull = model._design, slope[j]
    column = design.times(np.eye(1, design.shape[1], j)[0])
    weighted = (model._weights * column)[:, None] * p
    coupling = design.total(
        transposed_times(StoredDesign.from_dense(p), column[:, None] * weighted)
    )
    np.fill_diagonal(coupling, 0.0)
    curvature = np.diag(coupling.sum(axis=1)) - coupling
    if abs(pull.sum()) > 1e-13 * design.total(np.abs(weighted).sum(keepdims=True)).item():
        return None  # psi pulls along the mean over the classes, which no q can balance
    try:
        step = np.append(np.linalg.solve(curvature[:-1, :-1], -pull[:-1]), 0.0)
    except np.linalg.LinAlgError:
        return None
    too_long = not np.ptp(step) * np.abs(column).max() < 1  # q would leave the simplex
    if model._total(too_long)[0]:
        return None
    weighted *= step - np.einsum("ic,c->i", p, step)[:, None]
    return weighted, abs(float(step @ pull))


def _divergence(point: MultinomialEvaluation, duals: Array) -> float:
    """The loss, plus its conjugate at these slopes, less their product with the margins."""
    model = point.objective
    weights = np.where(model._weights > 0, model._weights, 1.0)
    q = duals / weights[:, None]
    q[np.arange(len(q)), model._labels] += 1
    entropy = dot(weights, (q * np.log(np.maximum(q, 1e-300))).sum(axis=1))
    return point.loss + model._total(entropy - dot(duals.ravel(), point.margins.ravel()))[0]
