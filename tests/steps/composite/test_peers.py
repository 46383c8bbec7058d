"""Whole runs, against independent solvers and proved optima."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import optimize
from scipy.sparse.linalg import aslinearoperator, spsolve

import sn_sparse as sn
from sn_sparse.gallery import Obstacle
from sn_sparse.objectives import LeastSquares, Logistic
from sn_sparse.penalties import L1, Ball, Box, ElasticNet, GroupLasso, NonNegative, Simplex
from tests.problems import proved_optima

SOLVERS = ("auto", "prox", "cg", "cholesky")


def regression(rows, columns, density=1.0):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < density)
    return A, A @ (rng.normal(size=columns) * (rng.random(columns) < 0.2)) + rng.normal(size=rows)


def solved(*arguments, **settings):
    result = sn.minimize(*arguments, **settings)
    assert result.success, result.message
    return result


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("l1_ratio", [1.0, 0.5])
@pytest.mark.parametrize("shape", [(200, 30, 1.0), (100, 400, 1.0), (500, 800, 0.05)])
def test_lasso_and_elastic_net_agree_with_scikit_learn(shape, l1_ratio, solver):
    linear_model = pytest.importorskip("sklearn.linear_model")
    A, b = regression(*shape)
    weight = 0.1 * abs(A.T @ b).max()
    peer = linear_model.ElasticNet(
        weight / len(b), l1_ratio=l1_ratio, fit_intercept=False, tol=1e-13, max_iter=10**5
    ).fit(A, b)
    psi = ElasticNet(weight * l1_ratio, weight * (1 - l1_ratio))
    f = LeastSquares(A if shape[2] == 1 else sp.csr_matrix(A), b)
    result = solved(f, psi=psi, solver=solver)
    error = result.fun - f.value(peer.coef_) - psi.value(peer.coef_)
    assert error - 1e-13 * result.fun <= result.gap <= 1e-6 * result.fun
    x = solved(f, psi=psi, solver=solver, rtol=1e-10).x
    np.testing.assert_allclose(x, peer.coef_, atol=1e-7)
    assert np.array_equal(x == 0, peer.coef_ == 0)


@pytest.mark.parametrize("wrap", [np.array, sp.csr_matrix, aslinearoperator])
def test_a_free_intercept_beside_unscaled_columns(wrap):
    linear_model = pytest.importorskip("sklearn.linear_model")
    A, b = regression(300, 40)
    A = (A + 20) * np.logspace(-1, 2, 40)
    peer = linear_model.Lasso(0.1, tol=1e-13, max_iter=10**5).fit(A, b)
    f = LeastSquares(wrap(np.column_stack([A, np.ones(300)])), b)
    psi = L1(np.append(np.full(40, 30.0), 0))
    expected = np.append(peer.coef_, peer.intercept_)
    assert solved(f, psi=psi).fun == pytest.approx(f.value(expected) + psi.value(expected), 1e-8)


@pytest.mark.parametrize("solver", SOLVERS)
def test_bounds_agree_with_scipy_and_are_exact(solver):
    A, b = regression(80, 50)
    expected = optimize.nnls(A, b)[0]
    x = solved(LeastSquares(A, b), -np.ones(50), psi=NonNegative(), solver=solver).x
    np.testing.assert_allclose(x, expected, atol=1e-6)
    assert np.array_equal(x == 0, expected == 0)

    lower, upper = np.tile([-0.1, -np.inf], 25), np.linspace(0.01, 0.7, 50)
    peer = optimize.lsq_linear(A, b, (lower, upper), method="bvls", tol=1e-14)
    x = solved(LeastSquares(A, b), psi=Box(lower, upper), solver=solver).x
    np.testing.assert_allclose(x, peer.x, atol=1e-6)
    assert np.array_equal(1 * (x == upper) - (x == lower), peer.active_mask)


def test_ill_conditioned_nnls_agrees_with_scipy():
    grid = np.linspace(0, 1, 200)
    A = np.exp(-((grid[:, None] - grid[::2]) ** 2) / 0.005)
    b = A[:, [20, 27, 70]].sum(axis=1) + 0.01 * np.random.default_rng(0).normal(size=200)
    result = solved(LeastSquares(A, b), psi=NonNegative())
    assert result.fun == pytest.approx(optimize.nnls(A, b, maxiter=10**4)[1] ** 2 / 2, rel=1e-7)


@pytest.mark.parametrize("kind", ["groups", "simplex", "ball"])
def test_cones_agree_with_clarabel(kind):
    clarabel = pytest.importorskip("clarabel")
    A, b = regression(40, 24)
    A *= np.logspace(-1, 1, 24)
    groups, eye, extra = np.arange(24).reshape(6, 4), np.eye(24), []
    # Clarabel asks that `right - rows @ z` lie in the cones.
    if kind == "groups":  # z ends with a bound on each group's norm
        psi, extra = GroupLasso(groups, 15), np.full(6, 15.0)
        rows = -np.eye(30)[np.column_stack([24 + np.arange(6), groups]).ravel()]
        right, cones = np.zeros(30), [clarabel.SecondOrderConeT(5)] * 6
    else:
        right = np.append(0.5, np.zeros(24))
        rows = np.vstack([np.full(24, kind == "simplex"), -eye])
        psi, cones = {
            "simplex": (Simplex(0.5), [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(24)]),
            "ball": (Ball(0.5), [clarabel.SecondOrderConeT(25)]),
        }[kind]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    square, linear = sp.csc_matrix(np.triu(np.pad(A.T @ A, (0, len(extra))))), [*-A.T @ b, *extra]
    peer = clarabel.DefaultSolver(
        square, linear, sp.csc_matrix(rows), right, cones, settings
    ).solve()
    result = solved(LeastSquares(A, b), np.ones(24), psi=psi)
    assert result.fun == pytest.approx(peer.obj_val + b @ b / 2, rel=1e-6)
    np.testing.assert_allclose(result.x, peer.x[:24], atol=1e-3)
    assert np.array_equal(result.x == 0, np.abs(peer.x[:24]) < 1e-4)


@pytest.mark.parametrize(
    "settings", [*({"solver": solver} for solver in SOLVERS), {"preconditioner": "amg"}]
)
def test_obstacle_meets_its_optimality_conditions(settings):
    problem = Obstacle(40)
    x = solved(problem, psi=problem.psi, **settings).x
    free, gradient = x > problem.lower, problem.gradient(x)
    assert (x >= problem.lower).all() and 0 < (~free).sum() < x.size / 2
    assert gradient[~free].min() > 0
    assert abs(spsolve(problem.hessian(x)[free][:, free], gradient[free])).max() < 1e-7


def test_obstacle_sweeps_grow_slower_than_the_side():
    def sweeps(problem):
        return sum(
            record.inner_iterations for record in solved(problem, psi=problem.psi, rtol=1e-6).trace
        )

    assert sweeps(Obstacle(160)) < 3.5 * sweeps(Obstacle(40))


def test_every_proved_optimum_is_reached(shared_data):
    for name, X, y, C, optimum in proved_optima(shared_data, "l1"):
        for solver in ("auto", "prox") if X.nnz < 100_000 else ("auto",):
            result = solved(Logistic(X, y, C=C, l2=0), psi=L1(1), solver=solver)
            value = C * np.logaddexp(0, -y * (X @ result.x)).sum() + abs(result.x).sum()
            assert value == pytest.approx(optimum, rel=1e-6), name
