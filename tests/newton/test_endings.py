"""Each way that a run can end, on problems whose truth is known."""

import time

import numpy as np
import pytest
import scipy.optimize
from scipy.sparse.linalg import LinearOperator

import sn_sparse as sn
from sn_sparse import Status
from tests.linalg.matrices import star
from tests.problems import FORMS, PlainLogistic, classification, in_form, quadratic, separable

pytestmark = pytest.mark.parametrize(
    "mode",
    [{}, {"line_search": False}, {"method": "exact"}],
    ids=["default", "unsearched", "exact"],
)
every_form = pytest.mark.parametrize("form", FORMS)


def barrier(outside):
    return separable(
        lambda x: np.where(x > 0, 100 * x - np.log(x), outside),
        lambda x: 100 - 1 / x,
        lambda x: x**-2.0,
    )


KNOWN_MINIMA = {
    "barrier": (barrier(np.inf), 0.5, 0.01),
    "barrier with NaN": (barrier(np.nan), 0.5, 0.01),
    "zero Hessian at the start": (
        separable(lambda x: x**4 - 4 * x, lambda x: 4 * x**3 - 4, lambda x: 12 * x**2),
        0.0,
        1.0,
    ),
    "distant start": (
        separable(lambda x: np.exp(x) - 2 * x, lambda x: np.exp(x) - 2, np.exp),
        80.0,
        np.log(2),
    ),
    "flat start": (
        separable(lambda x: np.exp(x) - 2 * x, lambda x: np.exp(x) - 2, np.exp),
        -500.0,
        np.log(2),
    ),
    "nearly linear": (
        separable(
            lambda x: np.hypot(1, x - 3),
            lambda x: (x - 3) / np.hypot(1, x - 3),
            lambda x: np.hypot(1, x - 3) ** -3,
        ),
        1e6,
        3.0,
    ),
}


@every_form
@pytest.mark.parametrize("name", KNOWN_MINIMA)
def test_awkward_scalar_problems(mode, form, name):
    oracle, start, minimizer = KNOWN_MINIMA[name]
    result = sn.minimize(in_form(oracle, form), [start], **mode)
    assert result.success, result.message
    assert result.x[0] == pytest.approx(minimizer, rel=1e-7)


@every_form
@pytest.mark.parametrize("centre", [0.0, 2.0])
@pytest.mark.parametrize("shift", [0.0, 1e12])
def test_quartic(mode, form, centre, shift):
    oracle = separable(
        lambda x: (x - centre) ** 4,
        lambda x: 4 * (x - centre) ** 3,
        lambda x: 12 * (x - centre) ** 2,
        dim=5,
    )
    result = sn.minimize(in_form(oracle, form, shift=shift), np.linspace(-1, 3, 5), **mode)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, centre, atol=1e-4)


@every_form
@pytest.mark.parametrize("consistent", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_rank_deficient_least_squares(mode, form, consistent, seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((40, 8)) @ rng.standard_normal((8, 20))
    b = A @ rng.standard_normal(20) if consistent else rng.standard_normal(40)
    oracle = sn.Oracle(
        lambda x: np.sum((A @ x - b) ** 2) / 2,
        lambda x: A.T @ (A @ x - b),
        hessian=lambda x: A.T @ A,
        dim=20,
    )
    result = sn.minimize(in_form(oracle, form), **mode)
    assert result.success and result.convex, result.message
    np.testing.assert_allclose(A @ result.x, A @ np.linalg.lstsq(A, b, rcond=1e-10)[0], atol=1e-7)
    assert np.abs(result.x).max() < 100


@pytest.mark.parametrize("form", ["dense", "sparse", "hessp"])
@pytest.mark.parametrize("seed", range(3))
def test_badly_scaled_unknowns_give_no_false_success(mode, form, seed):
    X, y = classification(seed, columns=9, density=1)
    plain = PlainLogistic(X * np.logspace(-8, 8, 9), y, l2=0.0)
    result = sn.minimize(in_form(plain, form), max_iter=300, **mode)
    error = result.fun / plain.value(plain.minimizer()) - 1
    assert not result.success or error < 1e-9
    assert result.success or mode, result.message


@every_form
def test_an_optimal_start_returns_at_once(mode, form):
    plain = PlainLogistic(*classification(0))
    rounded = sn.minimize(in_form(plain, form), plain.minimizer(), **mode)
    exact = sn.minimize(in_form(quadratic(np.eye(3), np.ones(3)), form), np.ones(3), **mode)
    assert (rounded.success, rounded.nit, exact.success, exact.nit) == (True, 0, True, 0)


def test_an_oversized_hessian_gives_no_false_success(mode):
    oracle = separable(lambda x: x**2 / 2, lambda x: x, lambda x: np.full(x.size, 1e14), dim=2)
    result = sn.minimize(oracle, [1.0, 2.0], max_iter=200, **mode)
    assert not result.success or np.abs(result.x).max() < 1e-5


def rank_deficient_with_a_slope():
    root = np.random.default_rng(0).standard_normal((3, 5))
    return quadratic(root.T @ root, np.ones(5))


@every_form
@pytest.mark.parametrize(
    "oracle",
    [
        quadratic(np.zeros((2, 2)), np.ones(2)),
        quadratic(np.diag([1.0, 0.0]), np.ones(2)),
        rank_deficient_with_a_slope(),
        separable(lambda x: -np.log(x), lambda x: -1 / x, lambda x: x**-2.0),
        quadratic(-np.eye(2), np.ones(2)),
    ],
    ids=["linear", "one flat axis", "flat subspace", "logarithm", "concave"],
)
def test_unbounded(mode, form, oracle):
    result = sn.minimize(in_form(oracle, form), np.ones(oracle.dim), **mode)
    assert result.status == Status.UNBOUNDED, result.message
    assert not result.success and np.isfinite(result.x).all() and result.nit < 400


@pytest.mark.parametrize(
    "spoil",
    [np.negative, lambda g: 3 * g, lambda g: g + 0.5, lambda g: np.append(g[:-1], 0.3 * g[-1] + 1)],
    ids=["sign", "factor", "offset", "one entry"],
)
def test_a_wrong_gradient_is_named(mode, spoil):
    plain = PlainLogistic(*classification(0))
    oracle = sn.Oracle(plain.value, lambda x: spoil(plain.gradient(x)), hessian=plain.hessian)
    result = sn.minimize(oracle, np.ones(plain.dim), **mode)
    assert result.status == Status.BAD_GRADIENT, result.message
    assert "check_derivatives" in result.message


@every_form
def test_an_unreachable_tolerance_stalls(mode, form):
    plain = PlainLogistic(*classification(0))
    result = sn.minimize(in_form(plain, form), rtol=1e-30, **mode)
    assert result.status == Status.STALLED, result.message
    assert result.nit < 80
    np.testing.assert_allclose(result.x, plain.minimizer(), atol=1e-10)


def test_a_kink_is_no_success(mode):
    oracle = sn.Oracle(
        lambda x: 10 * abs(x[0] - x[1]) + (x[0] + x[1] - 20) ** 2 / 100,
        lambda x: 10 * np.sign(x[0] - x[1] + 1e-300) * np.array([1, -1]) + (x[0] + x[1] - 20) / 50,
        hessian=lambda x: np.full((2, 2), 1 / 50),
    )
    result = sn.minimize(oracle, [1.0, 0.3], max_iter=500, **mode)
    assert not result.success or result.fun < 1e-6


@every_form
def test_negative_curvature_is_reported_and_never_climbed(mode, form):
    rosenbrock = sn.Oracle(
        scipy.optimize.rosen, scipy.optimize.rosen_der, hessian=scipy.optimize.rosen_hess, dim=2
    )
    result = sn.minimize(in_form(rosenbrock, form), [0.0, 3.0], **mode)
    assert result.success and not result.convex and "not convex" in result.message
    assert (np.diff([record.fun for record in result.trace]) <= 1e-12).all()
    np.testing.assert_allclose(result.x, 1, atol=1e-6)


@pytest.mark.parametrize("form", ["dense", "sparse"])
@pytest.mark.parametrize("start", [[1.0, 0.0], [0.0, 0.0]])
def test_a_saddle_is_no_success(mode, form, start):
    saddle = quadratic(np.diag([1.0, -1.0]), np.zeros(2))
    assert sn.minimize(in_form(saddle, form), start, **mode).status == Status.NOT_CONVEX


@pytest.mark.parametrize("spoiled", ["value", "gradient", "hessian", "hessp"])
@pytest.mark.parametrize("good_calls", [0, 2])
def test_nan_is_no_success(mode, spoiled, good_calls):
    plain = PlainLogistic(*classification(0))
    functions = {"value": plain.value, "gradient": plain.gradient}
    if spoiled == "hessp":
        functions["hessp"] = lambda x, v: plain.hessian(x) @ v
    else:
        functions["hessian"] = plain.hessian
    healthy, factors = functions[spoiled], iter([1.0] * good_calls)
    functions[spoiled] = lambda *arguments: healthy(*arguments) * next(factors, np.nan)
    result = sn.minimize(sn.Oracle(**functions), np.ones(plain.dim), **mode)
    assert result.status == Status.NOT_FINITE, result.message
    assert np.isfinite(result.x).all()


def stop(state):
    if state.nit == 2:
        raise StopIteration


@pytest.mark.parametrize(
    ("limit", "status", "iterations"),
    [
        ({"max_iter": 0}, Status.MAX_ITER, 0),
        ({"max_iter": 2}, Status.MAX_ITER, 2),
        ({"max_time": 0}, Status.MAX_TIME, 0),
        ({"callback": stop}, Status.CALLBACK, 2),
    ],
)
def test_at_a_limit_fun_is_the_value_at_x(mode, limit, status, iterations):
    X, y = classification(0)
    result = sn.minimize(sn.objectives.Logistic(X, y, C=50), **limit, **mode)
    assert (result.status, result.success, result.nit) == (status, False, iterations)
    assert result.fun == pytest.approx(PlainLogistic(X, y, C=50).value(result.x), rel=1e-13)


def test_max_time_holds_inside_an_inner_solve(mode):
    spectrum, products = np.logspace(0, 8, 5000), []

    def slow_product(v):
        products.append(time.sleep(0.1 if len(products) > 3 else 0))
        return spectrum * v.ravel()

    oracle = sn.Oracle(
        lambda x: (spectrum * x) @ x / 2 - x.sum(),
        lambda x: spectrum * x - 1,
        hessian=lambda x: LinearOperator((5000, 5000), slow_product, dtype=float),
    )
    result = sn.minimize(
        oracle, np.zeros(5000), h0=1e-12, max_time=0.25, preconditioner=None, **mode
    )
    assert result.status == Status.MAX_TIME
    assert len(products) <= 7


def test_rounding_error_after_convergence_is_no_stall(mode):
    oracle = sn.gallery.GraphPLaplacian(star(600), mass=1e-3)
    result = sn.minimize(oracle, solver="cg", preconditioner="ic", **mode)
    assert result.success, result.message
    np.testing.assert_allclose(oracle.gradient(result.x), 0, atol=1e-7)


def test_an_optimal_vertex_is_a_success(mode):
    oracle = quadratic(np.eye(3), np.array([-3.0, 2, 9]))
    result = sn.minimize(oracle, np.full(3, 0.3), psi=sn.penalties.Box(0, 1), **mode)
    assert result.success and result.x.tolist() == [0, 1, 1]


@pytest.mark.parametrize(("upper", "status"), [(np.inf, Status.UNBOUNDED), (5, Status.CONVERGED)])
def test_separable_data_has_a_minimizer_only_if_psi_stops_it(mode, upper, status):
    objective = sn.objectives.Logistic([[1.0], [-1.0]], [1, -1], l2=0)
    assert sn.minimize(objective, psi=sn.penalties.Box(0, upper), **mode).status == status
