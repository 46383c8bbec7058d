"""`success` means solved, and solved problems get it."""

from collections import Counter

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import sn_sparse as sn
from sn_sparse.objectives import LeastSquares
from sn_sparse.penalties import L1, Ball, Box, Simplex
from tests.planted import judge
from tests.problems import FORMS, PlainLogistic, classification, in_form, quadratic


def test_planted_problems():
    slow = 1024  # solver="prox" crawls there, and would take longer than all the others
    verdicts = [judge(seed, max_iter=40 if seed == slow else 300) for seed in range(1000, 1150)]
    assert [v.details for v in verdicts if v.kind in ("false success", "wrong gap")] == []
    counts = Counter(verdict.kind for verdict in verdicts if verdict.has_defaults)
    assert counts["solved"] >= 70 and counts["unsolved"] <= 2


def test_proximal_gradients_do_not_crawl_on_a_searched_step_for_ever():
    assert judge(700045, max_time=200).kind == "solved"


def transport(mismatch, n=40, eps=0.05):
    rng = np.random.default_rng(1)
    cost = np.subtract.outer(rng.random(n), rng.random(n)) ** 2
    first, second = rng.dirichlet(np.full(n, 5.0), 2)

    def plan(z):
        return np.exp((np.add.outer(z[:n], z[n:]) - cost) / eps)

    def hessian(z):
        P = plan(z) / eps
        return np.block([[np.diag(P.sum(1)), P], [P.T, np.diag(P.sum(0))]])

    masses = np.r_[first, second * (1 + mismatch)]
    return sn.Oracle(
        lambda z: eps * plan(z).sum() - masses @ z,
        lambda z: np.r_[plan(z).sum(1), plan(z).sum(0)] - masses,
        hessian=hessian,
        dim=2 * n,
    )


def neumann(mismatch, by_differences, n=60):
    D = np.diff(np.eye(n), axis=0) * np.sqrt(np.linspace(1, 3, n - 1))[:, None]
    load = np.cos(np.linspace(0, 3 * np.pi, n)) + np.linspace(-1, 1, n)
    load += mismatch - load.mean()
    if not by_differences:
        return quadratic(D.T @ D, load)
    return sn.Oracle(
        lambda x: np.sum((D @ x) ** 2) / 2 - load @ x,
        lambda x: D.T @ (D @ x) - load,
        hessian=lambda x: D.T @ D,
        dim=n,
    )


UNBALANCED = {
    "transport": transport,
    "Neumann": lambda mismatch: neumann(mismatch, False),
    "Neumann, by differences": lambda mismatch: neumann(mismatch, True),
}


@pytest.mark.parametrize("form", ["dense", "sparse", "hessp"])
@pytest.mark.parametrize("mismatch", [1e-15, 1e-13, 1e-11, -1e-9, 6e-8])
@pytest.mark.parametrize("name", UNBALANCED)
def test_masses_that_differ_by_rounding_give_the_balanced_answer(name, mismatch, form):
    balanced = UNBALANCED[name](0.0)
    result = sn.minimize(in_form(UNBALANCED[name](mismatch), form))
    assert result.success, result.message
    assert result.fun == pytest.approx(sn.minimize(balanced).fun, rel=1e-6)
    assert abs(balanced.gradient(result.x)).max() < 1e-5


@pytest.mark.parametrize("name", UNBALANCED)
def test_masses_that_really_differ_give_no_success(name):
    assert not sn.minimize(UNBALANCED[name](1e-3), max_iter=300).success


@pytest.mark.parametrize("wrapped", [False, True])
@pytest.mark.parametrize("shift", [1e3, 1e5, 1e6])
def test_far_off_columns_need_a_joint_move(shift, wrapped):
    rng = np.random.default_rng(5)
    X, y = np.c_[rng.standard_normal((80, 6)), np.ones(80)], rng.standard_normal(80)
    least = np.linalg.lstsq(X, y, rcond=None)[1][0] / 2
    objective = LeastSquares(aslinearoperator(X + shift * (np.arange(7) < 6)), y + shift)
    if wrapped:
        objective = sn.Oracle(objective.value, objective.gradient, hessian=objective.hessian, dim=7)
    result = sn.minimize(objective)
    assert result.success and result.fun == pytest.approx(least, rel=1e-7)


class Bowl:
    """Strongly convex with modulus 1, so any subgradient of F bounds the error."""

    def __init__(self, constant):
        self.constant = constant

    def value(self, x):
        return self.constant + np.sum(np.cosh(x - 5))

    def gradient(self, x):
        return np.sinh(x - 5)

    def hessian(self, x):
        return np.diag(np.cosh(x - 5))

    def error_bound(self, x, subgradient=None):
        slope = self.gradient(x) if subgradient is None else subgradient
        return slope @ slope / 2


@pytest.mark.parametrize("constant", [0, 1e9, -1e15])
@pytest.mark.parametrize(("psi", "answer"), [(None, 5), (L1(1.0), 5 - np.arcsinh(1))])
def test_an_error_bound_is_not_held_against_a_constant(constant, psi, answer):
    result = sn.minimize(Bowl(constant), np.full(3, 4.5), psi=psi)
    assert result.success and "proved" in result.message
    np.testing.assert_allclose(result.x, answer, atol=1e-3)


def test_a_bound_on_f_alone_is_not_used_with_a_psi():
    bowl = Bowl(0)
    bowl.error_bound = lambda x: np.sum(bowl.gradient(x) ** 2) / 2
    result = sn.minimize(bowl, np.full(3, 5.0), psi=L1(1.0))
    assert result.success and result.gap is None
    np.testing.assert_allclose(result.x, 5 - np.arcsinh(1))


@pytest.mark.parametrize("from_null_model", [False, True])
@pytest.mark.parametrize("C", [1e-5, 1e-9])
def test_a_heavy_penalty_does_not_return_zeros(C, from_null_model):
    X, y = classification(2, rows=500, columns=4, density=1)
    share = np.mean(y > 0)
    start = np.r_[np.zeros(4), np.log(share / (1 - share)) * from_null_model]
    result = sn.minimize(sn.objectives.Logistic(1e-3 * X, y, C=C, intercept=True), start)
    assert result.success
    np.testing.assert_allclose(result.x[:4], 1e-3 * C * X.T @ ((y > 0) - share), rtol=1e-2)


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("rows", [4, 40])
@pytest.mark.parametrize("psi", [Box(0, 1), Box(-1e12, 1e20), Ball(3), Simplex()])
def test_an_exact_fit_within_a_set_succeeds(psi, rows, own):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        A, x = rng.standard_normal((rows, 7)), rng.dirichlet(np.ones(7))
        f = LeastSquares(A, A @ x)
        f = sn.Oracle(f.value, f.gradient, hessian=lambda x, A=A: A.T @ A, dim=7) if own else f
        result = sn.minimize(f, psi=psi)
        assert result.success, result.message
        np.testing.assert_allclose(A @ result.x, A @ x, atol=1e-9)


@pytest.mark.parametrize("n", [200, 600])
def test_a_cantilever_succeeds(n):
    bending = sp.diags([1.0, -2.0, 1.0], [0, -1, -2], (n, n), format="csr") * float(n) ** 1.5
    K, load = (bending.T @ bending).tocsr(), np.linspace(0, 1, n) / n
    moments = np.cumsum(np.cumsum(load[::-1]))[::-1]
    exact = np.cumsum(np.cumsum(moments)) / float(n) ** 3
    beam = sn.Oracle(
        lambda x: x @ (K @ x) / 2 - load @ x, lambda x: K @ x - load, hessian=lambda x: K, dim=n
    )
    result = sn.minimize(beam)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, exact, atol=1e-5 * exact.max())


def test_a_start_far_out_on_straight_tails():
    X, y = classification(1, rows=80, columns=12, density=1)
    f = sn.objectives.Huber(X, y, l2=1e-9)
    far = sn.minimize(f, 1e9 * np.cos(np.arange(12)), psi=L1(0.1), max_iter=200)
    assert far.success and far.fun == pytest.approx(sn.minimize(f, psi=L1(0.1)).fun, rel=1e-6)


@pytest.mark.parametrize("form", FORMS)
def test_a_sum_remembers_nothing_of_a_run(form):
    X, y = classification(0, columns=6, density=1)
    X *= np.logspace(-4, 4, 6)
    total = sn.objectives.Logistic(X, y) + in_form(PlainLogistic(X, -y, C=0.3), form)
    first, second = sn.minimize(total), sn.minimize(total)
    assert first.success and (first.nhessp, first.njev) == (second.nhessp, second.njev)
    np.testing.assert_array_equal(first.x, second.x)
