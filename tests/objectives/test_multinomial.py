import numpy as np
import pytest
import scipy.sparse as sp
from scipy import optimize, special

import sn_sparse as sn
from sn_sparse._core.work import Work
from sn_sparse.objectives import Multinomial


def make_data(count, height=90, width=7):
    generator = np.random.default_rng(count)
    X = generator.normal(size=(height, width)) * (generator.random((height, width)) < 0.6)
    return X, np.arange(height) % count, generator


@pytest.mark.parametrize("count", [2, 3, 4, 7, 13])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_matrix])
def test_derivatives_against_their_formulas(count, form):
    X, y, generator = make_data(count)
    weights, offset = generator.integers(0, 3, y.size), generator.normal(size=(y.size, count))
    f = Multinomial(form(X), y, C=2, l2=0.5, intercept=3, sample_weight=weights, offset=offset)
    A, ridge = np.column_stack([X, np.full(y.size, 3)]), np.repeat([0.5] * 7 + [0], count)
    x, v = generator.normal(size=(2, f.dim))
    logs = special.log_softmax(A @ x.reshape(8, count) + offset, axis=1)
    p, onehot = np.exp(logs), np.eye(count)[y]
    assert f.value(x) == pytest.approx(ridge @ x**2 / 2 - 2 * weights @ (logs * onehot).sum(1))
    gradient = 2 * (A.T * weights) @ (p - onehot)
    np.testing.assert_allclose(f.gradient(x), gradient.ravel() + ridge * x, atol=1e-11)
    matrix = np.diag(ridge) + 2 * sum(
        w * np.kron(np.outer(a, a), np.diag(q) - np.outer(q, q))
        for w, a, q in zip(weights, A, p, strict=True)
    )
    hessian, chosen = f.hessian(x), np.array([1, 2 * count, 2 * count + 1, f.dim - 1])
    np.testing.assert_allclose(hessian @ v, matrix @ v, atol=1e-10)
    np.testing.assert_allclose(hessian.diagonal(), matrix.diagonal(), atol=1e-10)
    np.testing.assert_allclose(hessian.toarray(), matrix, atol=1e-10)
    block = matrix[np.ix_(chosen, chosen)]
    np.testing.assert_allclose(hessian.restrict(chosen) @ v[:4], block @ v[:4], atol=1e-10)
    value, slope, curvature = f._evaluate(x - v / 2, Work()).line(v).probe(0.5)
    assert (value, slope, curvature) == pytest.approx(
        (f.value(x), f.gradient(x) @ v, v @ matrix @ v)
    )


def test_a_nearly_zero_loss_keeps_its_digits():
    f = Multinomial(np.eye(3), [0, 1, 2], l2=0)
    x = 100 * np.eye(3).ravel()
    assert f.value(x) == pytest.approx(6 * np.exp(-100), rel=1e-12, abs=0)
    assert f.gradient(x)[0] == pytest.approx(-2 * np.exp(-100), rel=1e-12, abs=0)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize(("l1", "l2"), [(0, 1), (1, 1), (1, 0)])
def test_the_gap_bounds_the_error(intercept, l1, l2):
    X, y, generator = make_data(3)
    f = Multinomial(X, y, l2=l2, intercept=intercept)
    psi = sn.penalties.L1(np.repeat([l1] * 7 + [0] * intercept, 3))
    best = sn.minimize(f, psi=psi, rtol=1e-11)
    for distance in np.logspace(-5, -1.5, 30):
        x = best.x * (1 + distance * generator.normal(size=f.dim))
        point = f._evaluate(x, Work())
        gap = point.gap(psi, point.gradient + psi.subgradient(x, point.gradient, x))
        assert point.value + psi.value(x) - best.fun - 1e-12 <= gap <= 1e3 * distance


@pytest.mark.parametrize("options", [{}, {"solver": "cg"}, {"solver": "cholesky"}], ids=str)
def test_every_solver_reaches_scipys_optimum(options):
    f = Multinomial(*make_data(5)[:2], intercept=True)
    expected = optimize.minimize(f.value, np.zeros(f.dim), jac=f.gradient, tol=1e-10).fun
    result = sn.minimize(f, **options)
    assert result.success and result.fun - result.gap - 1e-9 <= expected <= result.fun + 1e-9


@pytest.mark.parametrize("l1", [0, 1])
def test_dense_data_with_an_intercept_are_not_copied(l1):
    X, y, _ = make_data(4, 4000, 40)
    f = Multinomial(X.astype(np.float32) + 3, y, intercept=True)
    appended = np.column_stack([X.astype(np.float32) + 3, np.ones(y.size)])
    psi = sn.penalties.L1(np.repeat([1, 0], [160, 4])) if l1 else None
    result = sn.minimize(f, psi=psi)
    expected = sn.minimize(Multinomial(appended, y, l2=np.append(np.ones(40), 0)), psi=psi)
    assert result.success and result.fun == pytest.approx(expected.fun, rel=2e-7)
    assert "values" not in vars(f._design)


def test_threads_and_wide_counts():
    X = sp.random(1500, 3000, 0.02, "csr", random_state=0, data_rvs=np.ones)
    f = Multinomial(X, np.arange(1500) % 6, intercept=True)
    one, two = (sn.minimize(f, threads=threads) for threads in (1, 2))
    assert one.success and two.success and one.fun == pytest.approx(two.fun, rel=2e-7)


@pytest.mark.parametrize(
    ("y", "options", "cause"),
    [
        ([1, 1, 1], {}, "two labels"),
        ([0, 1, 3], {"n_classes": 3}, "from 0 to 2"),
        ([0, 0.5, 1], {"n_classes": 3}, "whole numbers"),
        ([0, 1, 2], {"offset": np.zeros(3)}, "offset"),
    ],
)
def test_bad_input(y, options, cause):
    with pytest.raises(ValueError, match=cause):
        Multinomial(np.eye(3), y, **options)
