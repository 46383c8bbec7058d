"""The polytope, the soft maximum, least squares and sums, against their formulas."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from scipy.special import logsumexp

import sn_sparse as sn
from sn_sparse.objectives import LeastSquares, Logistic, PolytopeFeasibility, SoftMaximum, Sum
from tests.problems import PlainLogistic, classification, quadratic

A, _ = classification(0, rows=60, columns=12)
b = np.random.default_rng(1).standard_normal(60)
CASES = {
    "polytope 2": (PolytopeFeasibility, lambda x: np.sum(np.maximum(A @ x - b, 0) ** 2)),
    "polytope 3": (
        lambda A, b: PolytopeFeasibility(A, b, p=3),
        lambda x: np.sum(np.maximum(A @ x - b, 0) ** 3),
    ),
    "polytope 2.5": (
        lambda A, b: PolytopeFeasibility(A, b, p=2.5),
        lambda x: np.sum(np.maximum(A @ x - b, 0) ** 2.5),
    ),
    "soft maximum": (
        lambda A, b: SoftMaximum(A, b, 0.3),
        lambda x: 0.3 * logsumexp((A @ x - b) / 0.3),
    ),
    "least squares": (LeastSquares, lambda x: np.sum((A @ x - b) ** 2) / 2),
    "sum": (
        lambda A, b: SoftMaximum(A, b, 1) + LeastSquares(A, b) + quadratic(np.eye(12), np.ones(12)),
        lambda x: logsumexp(A @ x - b) + np.sum((A @ x - b) ** 2) / 2 + x @ x / 2 - x.sum(),
    ),
}


def differences(function, x):
    return np.array([function(x + h) - function(x - h) for h in 1e-6 * np.eye(x.size)]) / 2e-6


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("layout", [np.array, sp.csr_array, aslinearoperator])
def test_derivatives_and_minimum(name, layout):
    make, formula = CASES[name]
    objective, x = make(layout(A), b), np.random.default_rng(2).standard_normal(12)
    hessian, expected = objective.hessian(x), differences(objective.gradient, x)
    assert objective.value(x) == pytest.approx(formula(x), rel=1e-13)
    np.testing.assert_allclose(objective.gradient(x), differences(formula, x), atol=1e-5)
    np.testing.assert_allclose(hessian @ np.eye(12), expected, atol=1e-5)
    chosen = np.array([1, 4, 5])
    block = hessian.restrict(chosen) @ np.eye(3)
    np.testing.assert_allclose(block, expected[np.ix_(chosen, chosen)], atol=1e-5)
    if layout is not aslinearoperator:
        np.testing.assert_allclose(hessian.toarray(), expected, atol=1e-5)
        np.testing.assert_allclose(hessian.diagonal(), expected.diagonal(), atol=1e-5)
    result = sn.minimize(objective, x)
    assert result.success, result.message
    np.testing.assert_allclose(differences(formula, result.x), 0, atol=1e-5)


def test_a_sharp_soft_maximum_does_not_overflow():
    objective = SoftMaximum(A, b, 1e-6)
    assert objective.value(np.full(12, 1e3)) == pytest.approx((A @ np.full(12, 1e3) - b).max())


def test_a_sum_of_halves_is_the_whole():
    X, y = classification(3)
    halves = Sum(Logistic(X[:50], y[:50], l2=0.25), Logistic(X[50:], y[50:], l2=0.75))
    np.testing.assert_allclose(sn.minimize(halves).x, PlainLogistic(X, y).minimizer(), atol=1e-7)
    with pytest.raises(ValueError, match="one dim"):
        halves + LeastSquares(A, b)


def test_a_large_banded_least_squares_problem_stays_sparse():
    size = 50_000
    steps = sp.diags([1.0, -1.0], [0, 1], shape=(size, size))
    truth = np.random.default_rng(0).standard_normal(size)
    result = sn.minimize(LeastSquares(steps, steps @ truth))
    assert result.success, result.message
    np.testing.assert_allclose(result.x, truth, atol=1e-6)
