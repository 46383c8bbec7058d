import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import sn_sparse as sn

TARGET = np.array([0.5, 1.0, 2.0, 30.0])
BEST = np.log(TARGET)
X0 = np.zeros(4)


def fun(x, target):
    return np.sum(np.exp(x) - target * x)


def jac(x, target):
    return np.exp(x) - target


def solve(function=fun, **keywords):
    return optimize.minimize(function, X0, (TARGET,), sn.scipy_method, **{"jac": jac, **keywords})


@pytest.mark.parametrize(
    "keywords",
    [
        {"hess": lambda x, target: np.diag(np.exp(x))},
        {"hess": lambda x, target: sparse.diags(np.exp(x))},
        {"hess": lambda x, target: aslinearoperator(np.diag(np.exp(x)))},
        {"hessp": lambda x, v, target: np.exp(x) * v},
        {"hess": "2-point"},
        {"hess": optimize.BFGS()},
        {},
        {"function": lambda x, target: (fun(x, target), jac(x, target)), "jac": True},
        {"jac": None},
        {"jac": "3-point", "hess": lambda x, target: np.diag(np.exp(x))},
    ],
)
def test_every_way_to_give_derivatives(keywords):
    result = solve(**keywords)
    assert isinstance(result, optimize.OptimizeResult) and result.success
    np.testing.assert_allclose(result.x, BEST, atol=1e-5)
    np.testing.assert_allclose(result.jac, jac(result.x, TARGET), atol=1e-7)


@pytest.mark.parametrize("gradient", [jac, None])
@pytest.mark.parametrize(
    ("bounds", "lower", "upper"),
    [
        ([(0, None), (None, None), (1, 1), (None, 2)], [0, -9, 1, -9], [9, 9, 1, 2]),
        (optimize.Bounds(0.25, [1, 1, 1, np.inf]), 0.25, [1, 1, 1, 9]),
        (optimize.Bounds(ub=0.5), -9, 0.5),
        (np.tile([-0.1, 3.0], (4, 1)), -0.1, 3),
    ],
)
def test_bounds_in_both_forms(gradient, bounds, lower, upper):
    def only_inside(x, target):
        assert np.array_equal(np.clip(x, lower, upper), x) or abs(x).max() > 9
        return fun(x, target)

    result = solve(only_inside, jac=gradient, bounds=bounds)
    assert result.success
    np.testing.assert_allclose(result.x, np.clip(BEST, lower, upper), atol=1e-5)


def test_tol_bounds_the_gradient():
    loose, tight = solve(tol=1.0), solve(tol=1.0, options={"gtol": 1e-11})
    assert np.linalg.norm(loose.jac) <= 1 and np.linalg.norm(tight.jac) <= 1e-11
    assert loose.success and tight.success and loose.nit < tight.nit


def test_options(capsys):
    result = solve(options={"maxiter": 1, "disp": True, "method": "exact"})
    assert result.nit == 1 and not result.success
    assert capsys.readouterr().out
    with pytest.warns(optimize.OptimizeWarning, match="maxcor"):
        assert solve(options={"maxcor": 5}).success


def test_both_forms_of_callback():
    points, results = [], []

    def stop_at_second(intermediate_result):
        results.append(intermediate_result)
        if len(results) == 2:
            raise StopIteration

    assert solve(callback=points.append).nit == len(points)
    stopped = solve(callback=stop_at_second)
    assert not stopped.success and stopped.nit == 2
    assert np.array_equal(results[1].x, points[1]) and results[1].fun == fun(points[1], TARGET)


@pytest.mark.parametrize(("unit", "offset"), [(1e-6, 0.0), (1e4, 0.0), (1.0, 1e12)])
def test_differences_adapt_to_the_scale(unit, offset):
    result = solve(
        lambda x, target: fun(x / unit, target) + offset, jac=None, options={"maxiter": 100}
    )
    np.testing.assert_allclose(result.x / unit, BEST, atol=0.05 if offset else 1e-4)


def test_values_spent_on_differences_are_counted():
    calls = []
    result = solve(lambda x, target: calls.append(x) or fun(x, target), jac=None)
    assert result.nfev == len(calls)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"constraints": {"type": "eq", "fun": np.sum}}, "constraints"),
        ({"constraints": [optimize.NonlinearConstraint(np.sum, 0, 1)]}, "constraints"),
        ({"bounds": [(0, 1)] * 3}, "each of the 4"),
        ({"bounds": [(1, 0)] * 4}, "exceed"),
        ({"bounds": [(0, 1)] * 4, "options": {"psi": sn.penalties.L1(1)}}, "not both"),
    ],
)
def test_refusals(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        solve(**keywords)
