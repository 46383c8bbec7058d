"""Unknowns of very different sizes, where a small step or gradient proves nothing."""

import numpy as np
import pytest
from scipy.optimize import nnls

import sn_sparse as sn
from sn_sparse.penalties import L1, Ball, NonNegative
from tests.problems import FORMS, classification, in_form, separable


class OwnL1:
    def value(self, x):
        return np.abs(x).sum()

    def prox(self, x, step):
        return np.sign(x) * np.maximum(np.abs(x) - step, 0)


def least_squares(A, b):
    return sn.Oracle(
        lambda x: np.sum((A @ x - b) ** 2) / 2,
        lambda x: A.T @ (A @ x - b),
        hessian=lambda x: A.T @ A,
        dim=A.shape[1],
    )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("dim", [2, 8, 30])
@pytest.mark.parametrize("start", [0.0, 1.0])
@pytest.mark.parametrize("psi", [None, NonNegative(), Ball(1e12)], ids=["free", "bounds", "ball"])
def test_columns_scaled_over_sixteen_orders(form, dim, start, psi):
    rng = np.random.default_rng(dim)
    A = rng.standard_normal((60, dim))
    b = rng.standard_normal(60) + 0.3 * A.sum(axis=1)
    best = nnls(A, b)[0] if isinstance(psi, NonNegative) else np.linalg.lstsq(A, b, rcond=None)[0]
    oracle = in_form(least_squares(A * np.logspace(-8, 8, dim), b), form)
    result = sn.minimize(oracle, np.full(dim, start), psi=psi)
    assert result.success, result.message
    assert result.fun == pytest.approx(least_squares(A, b).value(best), rel=1e-9)


@pytest.mark.parametrize(("start", "first"), [(1e12, 3.0), (0.0, 1e9)])
def test_a_distant_start_or_one_large_unknown_hides_no_error(start, first):
    centre = np.array([first, 1, 2])
    oracle = separable(
        lambda x: (x - centre) ** 4,
        lambda x: 4 * (x - centre) ** 3,
        lambda x: 12 * (x - centre) ** 2,
        dim=3,
    )
    result = sn.minimize(oracle, np.full(3, start))
    assert result.success
    np.testing.assert_allclose(result.x, centre, rtol=1e-5)


def test_an_intercept_absorbs_a_huge_target_offset():
    X, y = classification(0, columns=4, density=1)
    objectives = (sn.objectives.LeastSquares(X, y + shift, intercept=True) for shift in (0, 1e11))
    plain, shifted = (sn.minimize(objective, psi=L1([1, 1, 1, 1, 0])) for objective in objectives)
    assert shifted.success
    np.testing.assert_allclose(shifted.x[:4], plain.x[:4], atol=1e-3)


@pytest.mark.parametrize("l2", [0, 1])
@pytest.mark.parametrize("shift", [1e6, 1e8, 1.7e9])
def test_a_column_of_timestamps_is_solved(l2, shift):
    X, y = classification(0, columns=4, density=1)

    def fit(X):
        objective = sn.objectives.Logistic(X, y, l2=l2, intercept=True)
        return sn.minimize(objective, psi=L1([1, 1, 1, 1, 0]), max_iter=100)

    result = fit(X + shift * np.eye(4)[0])
    assert result.success, result.message
    assert result.fun == pytest.approx(fit(X).fun, rel=1e-6)


@pytest.mark.parametrize("mode", [{}, {"line_search": False}, {"method": "exact"}])
def test_a_prox_alone_proves_a_solution_at_zero(mode):
    A = np.random.default_rng(0).standard_normal((3, 6))
    result = sn.minimize(least_squares(A, np.zeros(3)), np.ones(6), psi=OwnL1(), **mode)
    assert result.success and not result.x.any()
