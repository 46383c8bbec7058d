"""Fits on screened columns, against recomputed optimality conditions and the general solver."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import expit

import sn_sparse as sn
from sn_sparse._glm.description import Description
from sn_sparse._glm.path import fit_path
from sn_sparse._glm.problem import Problem
from sn_sparse._glm.samples import Samples
from sn_sparse._operators.design import StoredDesign

LOSSES = {
    "squared": (sn.objectives.LeastSquares, lambda z, y: z - y),
    "logistic": (sn.objectives.Logistic, lambda z, y: expit(z) - y),
    "poisson": (sn.objectives.Poisson, lambda z, y: np.exp(z) - y),
}


def problem_of(loss, X, y, factors, weights=None, offset=None, bounds=None):
    scheme = "binary" if loss == "logistic" else "regression"
    model = Description(LOSSES[loss][0], scheme, np.array([1]), np.append(factors, 0), 1.0, bounds)
    samples = Samples(X, y, np.ones(y.size) if weights is None else weights, offset)
    return Problem(model, samples, lambda row, f: {"ftol": 1e-9})


def random_case(seed):
    rng, loss = np.random.default_rng(seed), list(LOSSES)[seed % 3]
    height, width = [(30, 400), (300, 25), (60, 60), (20, 2000)][seed % 4]
    X = rng.standard_normal((height, width)) * (
        rng.random((height, width)) < [1, 0.1][seed % 5 == 0]
    )
    X[:, 1], X[:, 2], X[:, 3] = X[:, 0], 0.0, X[:, 4] + X[:, 5]
    z = X[:, :8] @ rng.standard_normal(8) / 3
    y = {
        "squared": z + rng.standard_normal(height) + 5,
        "logistic": (rng.random(height) < expit(3 * z)).astype(int),
        "poisson": rng.poisson(np.exp(z)).astype(float),
    }[loss]
    X = X * 10.0 ** rng.uniform(-1, 1, width) + (seed % 7 == 1) * 4
    lower, upper = np.full((1, width + 1), -np.inf), np.full((1, width + 1), np.inf)
    if seed % 2:
        lower[0, :width:2], upper[0, :width:3], lower[0, 7] = 0.0, 0.05, 0.01
    offset = rng.standard_normal((height, 1)) / 4
    data = X, y, rng.uniform(0.5, 2, width), rng.uniform(0.5, 2, height), offset, (lower, upper)
    return loss, data, [1.0, 1.0, 0.6][seed // 3 % 3]


@pytest.mark.parametrize("seed", range(24))
def test_paths_meet_the_optimality_conditions(seed):
    loss, data, ratio = random_case(seed)
    X, y, factors, weights, offset, (lower, upper) = data
    Cs = np.geomspace(1, 300, 12) / np.abs(X.T @ (y - y.mean())).max()
    fits = fit_path(problem_of(loss, *data).prepared(), Cs, ratio)
    screened = [fit.outcomes[0].work.gradients == 0 for fit in fits]
    assert all(fit.outcomes[0].success for fit in fits) and np.mean(screened) > 0.5
    for C, fit in zip(
        Cs[screened], np.array([fit.table[0] for fit in fits])[screened], strict=True
    ):
        w, slopes = (
            fit[:-1],
            C * weights * LOSSES[loss][1](X @ fit[:-1] + fit[-1] + offset[:, 0], y),
        )
        moved = w - X.T @ slopes - (1 - ratio) * factors * w
        shrunk = np.sign(moved) * np.maximum(np.abs(moved) - ratio * factors, 0)
        np.testing.assert_allclose(np.clip(shrunk, lower[0, :-1], upper[0, :-1]), w, atol=2e-4)
        assert abs(slopes.sum()) < 1e-4


@pytest.mark.parametrize("seed", range(12))
def test_the_gap_holds_against_the_general_solver(seed):
    loss, data, ratio = random_case(seed)
    problem = problem_of(loss, *data).prepared()
    C = 30 / np.abs(data[0].T @ (data[1] - data[1].mean())).max()
    loose = replace(problem, options=lambda row, f: {"ftol": 1e-2}).fit(C, ratio).outcomes[0]
    tight = replace(problem, options=lambda row, f: {"ftol": 1e-12, "callback": id}).fit(C, ratio)
    best = tight.outcomes[0]
    assert loose.work.gradients == 0 < best.work.gradients
    assert -1e-11 * best.fun <= loose.fun - best.fun <= loose.gap + 1e-11 * best.fun


@pytest.fixture
def passes(monkeypatch):
    """The shape of the design in each pass for a gradient."""
    shapes, original = [], StoredDesign.transposed_times
    counted = lambda design, u: shapes.append(design.shape) or original(design, u)  # noqa: E731
    monkeypatch.setattr(StoredDesign, "transposed_times", counted)
    return shapes


@pytest.mark.parametrize("shape", [(80, 5000), (3000, 60)])
def test_a_path_makes_few_passes_over_the_data(shape, passes):
    linear_model = pytest.importorskip("sklearn.linear_model")
    rng = np.random.default_rng(0)
    X = rng.standard_normal(shape)
    X -= X.mean(axis=0)
    y = X[:, :10] @ rng.standard_normal(10) + rng.standard_normal(shape[0])
    Cs = np.geomspace(1, 30, 50) / np.abs(X.T @ y).max()
    fits = fit_path(problem_of("squared", X, y, np.ones(shape[1])).prepared(), Cs, 1.0)
    assert 0 < passes.count(shape) <= 12
    peer = linear_model.Lasso(1 / (Cs[-1] * shape[0]), tol=1e-12, max_iter=10**5).fit(X, y)
    np.testing.assert_allclose(fits[-1].table[0, :-1], peer.coef_, atol=1e-7)


def test_an_exact_fit_is_not_proved_from_the_gram_matrix():
    """Its rounding is larger than the whole objective."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((500, 6))
    y = X @ np.arange(1.0, 7) + 1e6
    fit = fit_path(problem_of("squared", X, y, np.ones(6)).prepared(), np.array([1e2, 1e4]), 1.0)[1]
    w, b = fit.table[0, :-1], fit.table[0, -1]
    assert fit.outcomes[0].fun == pytest.approx(5e3 * np.sum((X @ w + b - y) ** 2) + w.sum(), 1e-8)


@pytest.mark.parametrize("ratio", [0.0, 1.0])
def test_empty_columns_are_left_out_and_keep_their_bounds(ratio):
    rng = np.random.default_rng(0)
    narrow, places = sp.random(200, 50, 0.1, format="csr", random_state=0), np.arange(50) * 700
    X = sp.csr_matrix((narrow.data, places[narrow.indices], narrow.indptr), (200, 40_000))
    y, lower = rng.integers(2, size=200), np.full((1, 40_001), -np.inf)
    lower[0, 1] = 0.5
    wide = problem_of(
        "logistic", X, y, np.ones(40_000), bounds=(lower, np.full_like(lower, np.inf))
    ).prepared()
    table = wide.fit(10.0, ratio, wide.fit(1.0, ratio).table).table[0]
    expected = problem_of("logistic", narrow, y, np.ones(50)).prepared().fit(10.0, ratio).table[0]
    assert wide.samples.X.shape[1] == 51 and table[1] == 0.5
    np.testing.assert_allclose(table[np.append(places, -1)], expected, atol=1e-3)
    assert np.count_nonzero(table) == np.count_nonzero(expected) + 1


@pytest.mark.parametrize(("classes", "l1_ratio"), [(2, 1.0), (2, 0.5), (3, 1.0)])
def test_columns_too_rare_to_matter_are_left_out_without_loss(classes, l1_ratio):
    rng = np.random.default_rng(classes)
    columns = (12_000 ** rng.random((1500, 6))).astype(int) - 1
    X = sp.csr_matrix(
        (rng.random(9000) + 0.5, columns.ravel(), np.arange(0, 9001, 6)), (1500, 12_000)
    )
    y = (X @ rng.standard_normal((12_000, classes)) + rng.gumbel(size=(1500, classes))).argmax(1)
    weights, C = rng.choice([1.0, 3.0], 1500), 0.3
    model = sn.estimators.LogisticRegression(C=C, l1_ratio=l1_ratio, tol=1e-6)
    problem, _ = model._read(X, y, weights, None)
    assert problem.prepared(C, l1_ratio).samples.X.shape[1] < np.unique(columns).size * 0.7
    model.fit(X, y, weights)
    slopes = C * weights[:, None] * (model.predict_proba(X) - np.eye(classes)[y])
    gradient = (X.T @ slopes).T[-len(model.coef_) :]
    assert np.abs(gradient[model.coef_ == 0]).max() <= l1_ratio * (1 + 1e-5)
    assert np.count_nonzero(model.coef_) > 30
