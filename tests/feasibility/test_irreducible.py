from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.linalg import LinearOperator

import sn_sparse as sn
from sn_sparse._core.work import Work
from sn_sparse._feasibility import progress
from tests.feasibility.systems import FORMS, INF, Case, feasible, infeasible, staircase


def has_solution(case, rows):
    """By HiGHS."""
    kept = LinearConstraint(case.A[rows], case.lower[rows], case.upper[rows]) if len(rows) else None
    return milp(np.zeros(case.A.shape[1]), constraints=kept, bounds=Bounds(*case.bounds)).success


def assert_irreducible(case, result):
    case.assert_proves(result, "infeasible")
    rows = result.blamed_rows
    assert result.irreducible and set(rows) == set(np.flatnonzero(result.certificate))
    assert all(has_solution(case, np.delete(rows, k)) for k in range(min(rows.size, 40)))


def free(A, upper):
    bounds = np.outer([-INF, INF], np.ones(A.shape[1]))
    return Case(sp.csr_matrix(A), np.full(len(upper), -INF), np.array(upper, float), tuple(bounds))


@pytest.mark.parametrize("form", FORMS)
def test_one_of_three_independent_conflicts(form):
    case = free(sp.block_diag([[[1.0, 1], [-1, 0], [0, -1]]] * 3), [1, -1, -1] * 3)
    assert case.solve(FORMS[form]).blamed_rows.size == 9 and not case.solve().irreducible
    result = case.solve(FORMS[form], irreducible=True)
    assert_irreducible(case, result)
    assert result.blamed_rows.size == 3


@pytest.mark.parametrize("seed", range(6))
def test_tangled_conflicts_with_bounds_and_equalities(seed):
    A, lower, upper, bounds = feasible(seed)
    shift = np.random.default_rng(seed).normal(size=60)
    for case in Case(A, lower + shift, upper + shift, bounds), infeasible(seed, gap=3.0):
        assert_irreducible(case, case.solve(irreducible=True))


def test_a_structured_conflict():
    case = staircase(0, 8, 0.3)
    assert_irreducible(case, case.solve(irreducible=True))


def test_large_conflicts_need_no_search_for_each_row():
    cycle = free(sp.eye(500) - sp.eye(500, k=1) - sp.eye(500, k=-499), [-1] * 500)
    dense = free(np.random.default_rng(0).normal(size=(400, 100)), [-1] * 400)
    for case, size in (cycle, 500), (dense, 101):
        plain, result = case.solve(), case.solve(irreducible=True)
        assert result.irreducible and result.blamed_rows.size == size
        assert case.is_refuted_by(result.certificate) and result.nit < plain.nit + 50


def test_crossed_ends_and_empty_rows():
    def blamed(*system, **more):
        result = sn.find_feasible(*system, irreducible=True, **more)
        assert result.verdict == "infeasible" and result.irreducible
        return result.blamed_rows.tolist()

    assert blamed(np.eye(3), 1, lower=[0, 2, 2]) == [1]
    assert blamed(np.eye(3), 1, lower=[0, 2, 2], bounds=(1, 0)) == []
    assert len(blamed(sp.csr_matrix((3, 2)), -1)) == 1
    assert len(blamed(np.eye(3), -1, bounds=(0, 1))) == 1


def test_a_limit_leaves_a_valid_conflict_and_says_so(monkeypatch):
    case, now = infeasible(0), [0.0]

    def rmatvec(y):
        now[0] += 100 * (np.count_nonzero(y) == 1 and y.max() == 1)  # a row is being read
        return case.A.T @ y

    monkeypatch.setattr(progress, "Work", partial(Work, clock=lambda: now[0], started=0.0))
    operator = LinearOperator(case.A.shape, case.A.dot, rmatvec, dtype=float)
    result = case.solve(lambda A: operator, irreducible=True, max_time=10)
    case.assert_proves(result, "infeasible")
    assert not result.irreducible and "left it open" in result.message


def test_it_changes_nothing_for_a_feasible_system():
    result = feasible(0).solve(irreducible=True)
    assert (result.x == feasible(0).solve().x).all() and not result.irreducible
