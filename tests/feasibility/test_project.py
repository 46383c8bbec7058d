import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import sn_sparse as sn
from tests.feasibility.systems import FORMS, INF, Case, feasible, infeasible, staircase


def project(case, point, form=lambda A: A, **options):
    A, lower, upper, bounds = case
    return sn.project(point, form(A), upper, lower=lower, bounds=bounds, **options)


def assert_nearest(case, point, result):
    """By weak duality, which holds for any multipliers."""
    case.assert_proves(result, "feasible")
    y = result.multipliers
    ends = np.where(y > 0, case.upper, np.where(y < 0, case.lower, 0))
    x = np.clip(point - case.A.T @ y, *case.bounds)
    least = np.sum((x - point) ** 2) + 2 * y @ (case.A @ x - ends)
    assert result.distance == pytest.approx(np.linalg.norm(result.x - point))
    assert result.distance**2 == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", [(60, 30), (20, 50)])
@pytest.mark.parametrize("room", [1.0, 0.0])
def test_every_kind_of_row_and_bound(shape, room, form):
    for seed in range(4):
        case = feasible(seed, *shape, room)
        point = 10.0**seed * np.random.default_rng(seed).normal(size=shape[1])
        assert_nearest(case, point, project(case, point, FORMS[form]))


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("row_size", [1e-9, 1.0, 1e6])
def test_the_simplex_in_any_units(size, row_size):
    point = np.random.default_rng(0).normal(size=200) / 10
    shift = np.max((np.cumsum(np.sort(point)[::-1]) - 1) / np.arange(1, 201))
    A, total = np.full((1, 200), row_size), size * row_size
    result = sn.project(size * point, A, total, lower=total, bounds=(0, None))
    assert result.verdict == "feasible"
    np.testing.assert_allclose(result.x / size, np.maximum(point - shift, 0), atol=1e-6)


def test_isotonic_regression():
    from sklearn.isotonic import isotonic_regression

    point = np.random.default_rng(0).normal(size=3000) + np.linspace(0, 1, 3000)
    result = sn.project(point, sp.diags([1.0, -1.0], [0, 1], (2999, 3000)), 0)
    assert result.verdict == "feasible" and 0 < result.nfactor < 50
    np.testing.assert_allclose(result.x, isotonic_regression(point), atol=1e-5)


@pytest.mark.parametrize("form", ["sparse", "operator"])
def test_a_structured_system_without_room(form):
    case = staircase(0)
    point = np.ones(case.A.shape[1])
    assert_nearest(case, point, project(case, point, FORMS[form]))


def test_a_large_operator_takes_products_only_and_fewer_from_earlier_multipliers():
    generator, n = np.random.default_rng(0), 6000
    entries = generator.normal(size=10 * n), generator.integers(n, size=10 * n)
    A, point = sp.csr_matrix((*entries, 10 * np.arange(n + 1))), generator.normal(size=n)
    case = Case(A, np.full(n, -INF), generator.random(n), (np.full(n, -1.0), np.full(n, INF)))
    cold = project(case, point, aslinearoperator)
    assert_nearest(case, point, cold)
    assert cold.nfactor == 0 and cold.nhessp < 120
    warm = project(case, point + 1e-5, aslinearoperator, multipliers=cold.multipliers)
    assert_nearest(case, point + 1e-5, warm)
    assert warm.nhessp < 0.6 * cold.nhessp


def test_a_solution_is_its_own_projection():
    result = sn.project([0.25, 7], [[1, 0]], 1, bounds=(0, 4), multipliers=[3])
    assert result.x.tolist() == [0.25, 4] and result.distance == 3 and result.nit == 0
    assert result.multipliers.tolist() == [0]
    assert sn.project([3], np.zeros((0, 1)), [], bounds=(0, 1)).x.tolist() == [1]


@pytest.mark.parametrize("form", FORMS)
def test_an_empty_polytope_gets_a_certificate(form):
    for seed in range(4):
        case = infeasible(seed)
        case.assert_proves(project(case, np.ones(30), FORMS[form]), "infeasible")
    assert sn.project([0], FORMS[form](sp.eye(1)), 1, lower=2).verdict == "infeasible"
    assert sn.project([0], FORMS[form](sp.csr_matrix((1, 1))), -1).verdict == "infeasible"


def test_limits_leave_it_undecided():
    def stop(state):
        raise StopIteration

    limits = {"time": {"max_time": 0}, "iteration": {"max_iter": 1}, "callback": {"callback": stop}}
    for word, limit in limits.items():
        result = project(feasible(0), np.full(30, 9.0), **limit)
        assert result.verdict == "undecided" and word in result.message and result.nit <= 1
    assert "rounding" in project(feasible(0, room=0), np.ones(30), tol=1e-30).message


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"point": [1]}, "point must have 2"),
        ({"point": [1, np.nan]}, "point must be finite"),
        ({"multipliers": [1, 2]}, "multipliers must have 1"),
        ({"margin": -1}, "margin"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises(ValueError, match=words):
        sn.project(**{"point": [1, 1], "A": [[1, 1]], "upper": 1} | change)


def test_products_that_are_not_finite_are_named():
    broken = aslinearoperator(np.full((2, 2), np.nan))
    result = sn.project([1, 1], broken, 0)
    assert result.verdict == "undecided" and "NaN" in result.message
