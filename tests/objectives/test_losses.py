"""Squared hinge, squared epsilon-insensitive, Huber and Poisson, against their formulas."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from scipy.special import huber, kl_div

import sn_sparse as sn
from sn_sparse.objectives import Huber, Poisson, SquaredEpsilonInsensitive, SquaredHinge

LOSSES = {
    SquaredHinge: ({}, lambda z, y: np.maximum(1 - y * z, 0) ** 2),
    SquaredEpsilonInsensitive: (
        {"epsilon": 0.4},
        lambda z, y: np.maximum(np.abs(z - y) - 0.4, 0) ** 2,
    ),
    Huber: ({"delta": 0.7}, lambda z, y: huber(0.7, z - y)),
    Poisson: ({}, lambda z, y: kl_div(y, np.exp(z))),
}
every_loss = pytest.mark.parametrize("kind", LOSSES)


def problem(kind, l2, seed=0):
    """The objective, and its value by the formula."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(80, 6)) * (rng.random((80, 6)) < 0.6)
    y = rng.poisson(np.exp(X @ rng.normal(size=6) / 2)).astype(float)
    y = np.where(y > 0, 1.0, -1.0) if kind is SquaredHinge else y
    weights = rng.integers(0, 3, 80)
    settings, formula = LOSSES[kind]
    objective = kind(sp.csr_matrix(X), y, C=0.5, l2=l2, sample_weight=weights, **settings)
    return objective, lambda w: 0.5 * weights @ formula(X @ w, y) + l2 * w @ w / 2


@every_loss
@pytest.mark.parametrize("seed", range(3))
def test_value_and_derivatives(kind, seed):
    objective, value = problem(kind, 0.3, seed)
    w, v = np.random.default_rng(seed).normal(size=(2, 6)) / 2
    ahead, behind = w + 1e-6 * v, w - 1e-6 * v
    assert objective.value(w) == pytest.approx(value(w), rel=1e-13)
    assert objective.gradient(w) @ v == pytest.approx((value(ahead) - value(behind)) / 2e-6, 1e-6)
    change = (objective.gradient(ahead) - objective.gradient(behind)) / 2e-6
    np.testing.assert_allclose(objective.hessian(w) @ v, change, rtol=1e-6)


@every_loss
@pytest.mark.parametrize("l2", [0, 1])
def test_smooth_fits_match_bfgs(kind, l2):
    objective, value = problem(kind, l2)
    result = sn.minimize(objective)
    assert result.success
    assert result.fun == pytest.approx(scipy.optimize.minimize(value, np.zeros(6)).fun, rel=2e-7)


@every_loss
def test_every_duality_gap_bounds_the_true_error(kind):
    objective, value = problem(kind, 0)
    split = scipy.optimize.minimize(
        lambda u: value(u[:6] - u[6:]) + 3 * u.sum(),
        np.zeros(12),
        bounds=[(0, None)] * 12,
        tol=1e-14,
    )
    result = sn.minimize(objective, psi=sn.penalties.L1(3))
    assert result.success and result.gap <= 1e-7 * result.fun
    assert result.fun == pytest.approx(split.fun, rel=2e-7)
    assert all(record.fun - split.fun <= record.gap + 1e-12 for record in result.trace)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_a_poisson_intercept_finds_the_rate_at_any_scale(scale):
    counts, exposure = scale * np.array([3.0, 0, 7, 2]), np.array([1.0, 2, 3, 4])
    result = sn.minimize(Poisson(np.ones((4, 1)), counts, offset=np.log(exposure)))
    assert result.success
    assert np.exp(result.x[0]) == pytest.approx(1.2 * scale, rel=1e-6)


def test_counts_that_are_all_zero_have_no_fit():
    with pytest.warns(UserWarning, match="no finite optimum"):
        result = sn.minimize(Poisson(np.ones((4, 1)), np.zeros(4)))
    assert not result.success and "every count is zero" in result.message


def test_huber_starts_where_it_has_no_curvature():
    result = sn.minimize(Huber(np.ones((5, 1)), [1e6 - 1, 1e6, 1e6 + 1, 1e9, -5], delta=0.5))
    assert result.success and result.x[0] == pytest.approx(1e6, abs=1e-2)


@pytest.mark.parametrize(
    ("kind", "y", "settings", "cause"),
    [
        (Poisson, [1, -1, 0], {}, "negative"),
        (Huber, [1, 2, 3], {"delta": 0}, "delta"),
        (SquaredEpsilonInsensitive, [1, 2, 3], {"epsilon": -1}, "epsilon"),
        (SquaredHinge, [1, 2, 3], {}, "two labels"),
    ],
)
def test_bad_arguments(kind, y, settings, cause):
    with pytest.raises(ValueError, match=cause):
        kind(np.eye(3), y, **settings)
