"""Huge numbers that stand for no limit, and huge numbers that are meant."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import sn_sparse as sn
from tests.feasibility.systems import KINDS, Case, infeasible

FAR = [1e12, 1e15, 1e20]


def closed(case, far):
    lower, upper, *bounds = (np.clip(end, -far, far) for end in (*case[1:3], *case.bounds))
    return Case(case.A, lower, upper, tuple(bounds))


@pytest.mark.parametrize("far", FAR)
@pytest.mark.parametrize("form", [lambda A: A, aslinearoperator])
@pytest.mark.parametrize("verdict", KINDS)
def test_the_verdict_is_that_without_them(verdict, form, far):
    for seed in range(4):
        case = KINDS[verdict](seed)
        A, lower, upper, bounds = given = closed(case, far)
        result = given.solve(form)
        case.assert_proves(result, verdict)
        if verdict == "infeasible":
            y = result.certificate
            assert sn.check_certificate(form(A), upper, y, lower=lower, bounds=bounds)


def test_a_proof_holds_at_the_bounds_themselves_where_rounding_allows():
    for seed in range(6):
        case = closed(infeasible(seed), 1e11)
        case.assert_proves(case.solve(), "infeasible")


@pytest.mark.parametrize("far", FAR)
def test_far_ends_that_are_meant(far):
    A, bounds = [[0.3, 0.7, 0.1], [0.0, -2.1, -0.3]], (-far, [far, 1e30, 1e30])
    for share, verdict in ((0.2, "feasible"), (0.4, "infeasible")):
        result = sn.find_feasible(A, None, lower=[share * far, 0], bounds=bounds)
        assert result.verdict == verdict
    assert sn.find_feasible([[1.0]], far, bounds=(2 * far, None)).verdict == "infeasible"


def test_a_far_bound_excuses_only_what_cancels():
    assert not sn.check_certificate([[-1e-9]], -1, [1], bounds=(0, 1e12))
    nearly_opposed = [[1, -1 - 1e-8], [-1, 1]]
    assert not sn.check_certificate(nearly_opposed, [-1, 0], [1, 1], bounds=(-1e12, 1e12))


def test_an_interval_that_is_far_as_a_whole_is_meant():
    A = [[1, -1 - 1e-12], [-1, 1]]  # x = (2e12, 2e12) is a solution
    assert not sn.check_certificate(A, [-1, 0], [1, 1], bounds=(1e12, 3e12))
