"""The loop against the paper."""

import numpy as np
import pytest
import scipy.sparse as sp

import sn_sparse as sn
from tests.problems import FORMS, PlainLogistic, classification, in_form


def plain_algorithm_2(oracle, x, h, alpha, B, iterations):
    def dual_norm(g):
        return np.sqrt(g @ np.linalg.solve(B, g))

    for _ in range(iterations):
        gradient, hessian = oracle.gradient(x), oracle.hessian(x)
        while True:
            lam = h * dual_norm(gradient) ** alpha
            trial = x - np.linalg.solve(hessian + lam * B, gradient)
            new = oracle.gradient(trial)
            if new @ (x - trial) >= dual_norm(new) ** 2 / (4 * lam):
                break
            h *= 4
        x, h = trial, h / 4
        yield x, lam


def random_metric(dim, seed=0):
    root = np.random.default_rng(seed).standard_normal((dim, dim))
    return root @ root.T / dim + np.eye(dim)


@pytest.mark.parametrize("alpha", [0, 0.5, 2 / 3, 1])
@pytest.mark.parametrize("form", ["dense", "sparse", "hessp", "built-in"])
@pytest.mark.parametrize("with_metric", [False, True])
def test_exact_method_follows_a_plain_algorithm_2(alpha, form, with_metric):
    X, y = classification(1)
    plain, x0 = PlainLogistic(X, y, C=10), np.full(X.shape[1], 2.0)
    built_in = sn.objectives.Logistic(sp.csr_matrix(X), y, C=10)
    B = random_metric(x0.size) if with_metric else np.eye(x0.size)
    states = []
    sn.minimize(
        built_in if form == "built-in" else in_form(plain, form),
        x0,
        method="exact",
        metric=B if with_metric else None,
        alpha=alpha,
        h0=0.5,
        rtol=1e-6,
        callback=states.append,
    )
    tested = [state for state in states if state.kind == "regularized"]
    assert len(tested) >= 5
    expected = plain_algorithm_2(plain, x0, 0.5, alpha, B, len(tested))
    for state, (x, lam) in zip(tested, expected, strict=True):
        np.testing.assert_allclose(state.x, x, rtol=1e-8, atol=1e-10)
        assert state.lam == pytest.approx(lam, rel=1e-6)


@pytest.mark.parametrize("q", [2, 2.5, 3, 4])
def test_fixed_method_follows_a_plain_algorithm_1(q):
    plain = PlainLogistic(*classification(2))
    x, states = np.ones(plain.dim), []
    sn.minimize(plain, x, method="fixed", q=q, m_q=3.0, max_iter=6, callback=states.append)
    assert len(states) == 6
    for state in states:
        gradient = plain.gradient(x)
        lam = (18 * np.linalg.norm(gradient) ** (q - 2)) ** (1 / (q - 1))
        x = x - np.linalg.solve(plain.hessian(x) + lam * np.eye(x.size), gradient)
        np.testing.assert_allclose(state.x, x, rtol=1e-9)


@pytest.mark.parametrize("solver", ["cg", "cholesky"])
@pytest.mark.parametrize("seed", range(4))
def test_every_step_passes_the_papers_test_at_two_gradients_each(solver, seed):
    X, y = classification(seed, rows=300, columns=60)
    plain, x, states = PlainLogistic(X, y, C=100), np.ones(60), []
    result = sn.minimize(
        sn.objectives.Logistic(sp.csr_matrix(X), y, C=100),
        x,
        solver=solver,
        line_search=False,
        rtol=1e-11,
        callback=states.append,
    )
    assert result.success
    for state in states[:-1]:
        gradient = plain.gradient(state.x)
        np.testing.assert_allclose(state.subgradient, gradient, atol=1e-9)
        square = gradient @ (gradient / state.metric.diagonal())
        assert gradient @ (x - state.x) >= square / (4 * state.lam)
        x = state.x
    assert result.njev <= 2 * result.nit + 6


@pytest.mark.parametrize("solver", ["cg", "cholesky"])
@pytest.mark.parametrize("line_search", [False, True])
def test_the_end_is_superlinear(solver, line_search):
    X, y = classification(5, rows=400, columns=80)
    result = sn.minimize(PlainLogistic(X, y), solver=solver, line_search=line_search, rtol=1e-13)
    norms = np.array([record.grad_norm for record in result.trace])
    ratios = norms[1:] / norms[:-1]
    assert result.success
    assert ratios[-3:].min() < 1e-3 < ratios[0]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("line_search", [False, True])
@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-12, 0), (1e12, 0), (1, 1e12)])
def test_scaling_or_shifting_f_leaves_the_answer(form, line_search, scale, shift):
    plain = PlainLogistic(*classification(3), C=5)
    result = sn.minimize(in_form(plain, form, scale, shift), line_search=line_search)
    assert result.success, result.message
    assert result.nit < 30
    np.testing.assert_allclose(result.x, plain.minimizer(), rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("h0", [1e-30, 1e30])
@pytest.mark.parametrize("method", ["exact", "inexact"])
def test_a_bad_h0_costs_only_iterations(h0, method):
    plain = PlainLogistic(*classification(4))
    result = sn.minimize(plain, h0=h0, method=method)
    assert result.success, result.message
    np.testing.assert_allclose(result.x, plain.minimizer(), atol=1e-7)
