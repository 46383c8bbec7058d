"""Users' losses and penalties, sums, and the centering of far-off columns."""

import numpy as np
import pytest
import scipy.sparse as sp

import sn_sparse as sn
from sn_sparse.objectives import LeastSquares, LinearModel, Logistic, Loss, Multinomial, Poisson
from sn_sparse.penalties import L1, Box, Elementwise
from tests.planted import judge

rng = np.random.default_rng(0)
X = rng.normal(size=(150, 4))
counts = rng.poisson(np.exp(2 + X[:, 0] / 2)).astype(float)
labels = X[:, 0] + rng.normal(size=150) > 0
FREE_LAST = L1([3, 3, 3, 3, 0])


class Squares(Loss):
    """Least squares less a constant, so that it is negative."""

    def __init__(self, slope_error=0.0, conjugate_error=0.0):
        self.errors = slope_error, conjugate_error

    def evaluate(self, z, y):
        return z * z / 2 - z * y, z - y + self.errors[0], 1.0

    def conjugate(self, u, y):
        return (u + y) ** 2 / 2 + self.errors[1]


@pytest.mark.parametrize("psi", [None, FREE_LAST])
@pytest.mark.parametrize("l2", [0, 2])
def test_a_negative_loss_with_a_conjugate_is_proved(psi, l2):
    weights = np.arange(150) % 3
    settings = {"l2": l2, "intercept": True, "sample_weight": weights, "offset": X[:, 1]}
    least = sn.minimize(LeastSquares(X, counts, **settings), psi=psi, rtol=1e-12).fun
    least -= weights @ counts**2 / 2
    result = sn.minimize(LinearModel(X, counts, Squares(), **settings), psi=psi)
    assert result.success and result.fun - least - 1e-10 <= result.gap <= -1e-7 * least


def test_a_wrong_slope_or_conjugate_proves_nothing():
    assert not sn.minimize(LinearModel(X, counts, Squares(slope_error=1), l2=1)).success
    result = sn.minimize(LinearModel(X, counts, Squares(conjugate_error=-1), l2=1))
    assert result.success and result.gap is None


def test_a_maximum_is_no_success():
    class Wave(Loss):
        def evaluate(self, z, y):
            return np.cos(z), -np.sin(z), -np.cos(z)

    assert sn.minimize(LinearModel(X, counts, Wave(), l2=1)).status == sn.Status.NOT_CONVEX


@pytest.mark.parametrize(
    ("returned", "cause"), [(counts, "slopes and curvatures"), ((0, counts[1:], 0), "150 entries")]
)
def test_a_malformed_loss_is_named(returned, cause):
    loss = Loss()
    loss.evaluate = lambda z, y: returned
    with pytest.raises((TypeError, ValueError), match=cause):
        sn.minimize(LinearModel(X, counts, loss))


@pytest.mark.parametrize(
    "name", ["LeastSquares", "Huber", "SquaredHinge", "SquaredEpsilonInsensitive"]
)
def test_an_offset_is_a_column_with_a_fixed_weight(name):
    kind, w = getattr(sn.objectives, name), np.array([1, -2, 0.5, 1])
    f = kind(X[:, :3], labels, l2=0, offset=X[:, 3])
    assert f.value(w[:3]) == pytest.approx(kind(X, labels, l2=0).value(w))


@pytest.mark.parametrize("psi", [None, FREE_LAST])
@pytest.mark.parametrize("l2", [0, 1])
def test_a_sum_of_linear_models_keeps_the_gap(psi, l2):
    f = Logistic(X, labels, l2=l2, intercept=True) + Poisson(X[::2], counts[::2], intercept=True)
    least, states = sn.minimize(f, psi=psi, rtol=1e-12).fun, []
    result = sn.minimize(f, psi=psi, callback=states.append)
    assert result.success and result.gap <= 1e-7 * least
    assert all(state.fun - least - 1e-11 <= state.gap for state in states)


def test_a_ridge_proves_a_sum_with_any_convex_term():
    other = sn.Oracle(lambda w: np.cosh(w).sum() - 1e3, np.sinh, dim=4)
    f, states = other + Logistic(X, labels), []
    result, least = sn.minimize(f, callback=states.append), sn.minimize(f, rtol=1e-12).fun
    assert result.success and result.gap <= -1e-7 * least
    assert all(state.fun - least - 1e-11 <= state.gap for state in states)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize("kind", [Logistic, LeastSquares, Multinomial])
def test_timestamps_are_centered_and_reported_as_given(form, kind):
    shift, states = 1.7e9 * np.eye(4)[0], []
    near, far = (kind(form(X + shift - s), labels, intercept=2) for s in (shift, 0))
    result = sn.minimize(far, np.full(far.dim, 1e-9), callback=states.append)
    assert result.success and result.fun == pytest.approx(sn.minimize(near).fun, rel=2e-7)
    assert far.value(result.x) == pytest.approx(result.fun, rel=1e-6)
    first = states[0]
    np.testing.assert_allclose(first.previous_x, 1e-9, rtol=1e-5)
    gradient = far.gradient(first.x)
    np.testing.assert_allclose(first.subgradient, gradient, rtol=1e-2, atol=1e-3)


def test_an_elementwise_penalty_matches_the_built_in_one():
    class Own(Elementwise):
        def value(self, x):
            return 30 * x.sum() if (x >= 0).all() else np.inf

        def prox(self, x, step):
            assert step.shape == x.shape
            return np.maximum(x - 30 * step, 0)

        def slopes(self, x):
            return np.where(x > 0, 30, -np.inf), np.full(x.size, 30)

    f = LeastSquares(X * np.logspace(3, -3, 4), counts)
    own, built_in = (sn.minimize(f, psi=psi) for psi in (Own(), L1(30) + Box(lower=0)))
    assert own.success and own.fun == pytest.approx(built_in.fun, rel=2e-7)


@pytest.mark.parametrize("seed", [2216, 2594, 2814])
def test_drift_along_a_flat_direction_widens_the_gap(seed):
    assert judge(seed).kind == "solved"


def test_drift_that_leaves_a_gap_near_the_tolerance_gets_no_false_proof():
    # At 5e11, rounding alone leaves 1e-7 of F, so the order of a sum decides whether it is proved.
    assert judge(2030).kind in ("solved", "unsolved")


def test_an_exact_fit_with_a_penalty_below_rounding_succeeds():
    assert judge(200383).kind == "solved"


def test_a_far_start_lends_an_exact_fit_no_scale():
    assert judge(300252).kind in ("solved", "unsolved")


def test_rows_that_repeat_to_twelve_digits_get_no_false_proof():
    assert judge(2825).kind in ("solved", "unsolved")


def uneven_columns(seed, height, width):
    """Sparse rows whose columns differ widely in frequency, as words do."""
    rng = np.random.default_rng(seed)
    rows, columns = np.repeat(np.arange(height), 80), width * rng.random(80 * height) ** 4
    A = sp.csr_matrix((rng.random(rows.size), (rows, columns.astype(int))), (height, width))
    return A, A @ rng.normal(size=width) + rng.normal(size=height) > 0


def assert_costs_alike(parts, whole):
    # One rule for both, since an oracle's ridge proves no gap.
    together, single = (sn.minimize(f, rtol=1e-8) for f in (parts, whole))
    assert together.success and together.fun == pytest.approx(single.fun, rel=2e-7)
    assert together.nhessp <= 1.25 * single.nhessp + 5


@pytest.mark.parametrize("shape", [(1500, 8000), (200, 8000), (3000, 100)])
def test_a_sum_with_a_diagonal_oracle_keeps_its_preconditioners(shape):
    A, y = uneven_columns(1, *shape)
    unit = sp.identity(shape[1], format="csr")
    ridge = sn.Oracle(lambda x: x @ x / 2, lambda x: x, hessian=lambda x: unit, dim=shape[1])
    assert_costs_alike(Logistic(A, y, C=100, l2=0) + ridge, Logistic(A, y, C=100))


@pytest.mark.parametrize("shape", [(1500, 8000), (200, 8000), (3000, 100)])
def test_a_sum_of_linear_models_costs_what_their_rows_do_together(shape):
    A, y = uneven_columns(2, *shape)
    first, second = (Logistic(A[k::2], y[k::2], C=100, l2=0.5) for k in (0, 1))
    assert_costs_alike(first + second, Logistic(A, y, C=100))
