"""The quick form of `benchmarks.shapes`, with counted work in place of time."""

from contextlib import suppress

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import optimize, special

pytest.importorskip("sklearn")

from benchmarks.shape_cells import SHAPES, cells
from benchmarks.shapes import ERROR, fit_ours, peak_memory
from sn_sparse._glm.problem import Problem
from sn_sparse._operators.design import StoredDesign
from sn_sparse._operators.design_input import as_design
from sn_sparse.objectives._multinomial_passes import pass_cost

# Every shape, and every penalty and strength, comes up.
CELLS = [cell for k, cell in enumerate(cells()) if k % 6 in (k // 6 % 6, (k // 6 + 3) % 6)]


def counted(problem, monkeypatch):
    """The objective, the passes over the data, and the inner iterations."""
    works, fits, over_rows, fit = [], [], StoredDesign.over_rows, Problem.fit

    def noted(design, task, work=0, overhead=0):
        works.append(work or design.pass_cost)
        return over_rows(design, task, work, overhead)

    with monkeypatch.context() as patch:
        patch.setattr(StoredDesign, "over_rows", noted)
        patch.setattr(Problem, "fit", lambda *a, **k: fits.append(fit(*a, **k)) or fits[-1])
        solution = fit_ours(problem, 1, tol=ERROR**0.5)
    design = as_design(problem.X, "X")
    one = design.pass_cost if problem.classes == 2 else pass_cost(design, problem.classes)
    inner = fits[-1].outcomes[0].work.inner_iterations
    return problem.value(*solution), sum(works) / one, inner


def after_quasi_newton(problem, passes):
    """The least objective that L-BFGS-B sees in so many passes. L1 weights are split by sign."""
    X, ones, is_binary = problem.X, np.ones((problem.y.size, 1)), problem.classes == 2
    if problem.intercept != "no":
        X = sp.hstack([X, ones], "csr") if sp.issparse(X) else np.hstack([X, ones])
    X, members = X.astype(float), np.eye(problem.classes)[problem.y]
    factors = np.ones((X.shape[1], 1))
    factors[-1] = problem.intercept != "free"
    l1, l2 = problem.l1_ratio * factors, (1 - problem.l1_ratio) * factors
    signs = np.array([1, -1] if problem.l1_ratio else [1])[:, None, None]
    shape, values = (signs.size, X.shape[1], problem.classes - is_binary), []

    def value_and_gradient(flat):
        parts, weights = flat.reshape(shape), problem.C * problem.row_weights[:, None]
        W = (signs * parts).sum(axis=0)
        logs = special.log_softmax(np.pad(X @ W, ((0, 0), (int(is_binary), 0))), axis=1)
        gradient = X.T @ (weights * (np.exp(logs) - members))[:, is_binary:] + l2 * W
        values.append((l2 * W**2).sum() / 2 + (l1 * parts).sum() - (weights * members * logs).sum())
        if 2 * len(values) >= passes:
            raise StopIteration
        return values[-1], (signs * gradient + l1).ravel()

    bounds, tight = optimize.Bounds(0 if problem.l1_ratio else -np.inf), {"ftol": 0, "gtol": 0}
    with suppress(StopIteration):
        optimize.minimize(
            value_and_gradient, np.zeros(shape).ravel(), jac=True, bounds=bounds, options=tight
        )
    return min(values)


@pytest.mark.parametrize("cell", CELLS, ids=str)
def test_no_cliff(cell, monkeypatch):
    size = 0.06 if SHAPES[cell.shape].classes == 100 else 0.02
    small, large = cell.problem(size), cell.problem(10 * size)
    value, passes, inner = counted(small, monkeypatch)
    # A third, since the peer's own work beside its passes is not counted.
    assert value <= after_quasi_newton(small, passes / 3) / (1 + ERROR)
    _, more_passes, more_inner = counted(large, monkeypatch)
    assert more_passes <= 2 * passes + 100 and more_inner <= 3 * inner + 200
    weights = 8 * large.X.shape[1] * (1 if large.classes == 2 else large.classes)
    allowed = 6 * large.bytes + 32 * (weights + large.y.size * large.classes) + 16e6
    assert peak_memory(lambda: fit_ours(large, 1, tol=ERROR**0.5)) <= allowed
