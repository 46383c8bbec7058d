"""The plain hinge and the absolute loss, against their duals and scikit-learn."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import minimize

import sn_sparse as sn
from sn_sparse._cli.program import main
from sn_sparse._io.model_file import read_model


def samples():
    rng = np.random.default_rng(0)
    X = np.round(rng.standard_normal((80, 6)), 3) * (rng.random((80, 6)) < 0.5)
    return X, np.round(X @ rng.standard_normal(6) + 0.5 * rng.standard_normal(80), 3)


def dual_optimum(rows, gains, limits):
    """The most of `<gains, a> - |rows^T a|^2 / 2` on `0 <= a <= limits`."""
    return -minimize(
        lambda a: (np.sum((a @ rows) ** 2) / 2 - gains @ a, rows @ (a @ rows) - gains),
        np.zeros(gains.size),
        jac=True,
        bounds=[(0, limit) for limit in limits],
        options={"ftol": 0, "gtol": 1e-10},
    ).fun


def trained(folder, X, y, *words):
    lines = (
        " ".join([f"{label:g}", *(f"{j + 1}:{v}" for j, v in enumerate(row))])
        for row, label in zip(X, y, strict=True)
    )
    (folder / "data").write_text("\n".join(lines) + "\n")
    assert main(["train", "-q", *words, str(folder / "data"), str(folder / "model")]) == 0
    return read_model(str(folder / "model"))


@pytest.mark.parametrize("C", [0.01, 30])
def test_solver_3_reaches_the_dual_optimum_with_class_weights(tmp_path, C):
    X, scores = samples()
    y = np.sign(scores)
    model = trained(tmp_path, X, y, "-s", "3", "-c", str(C), "-w1", "3")
    w, limits = model.weights[:, 0] * model.labels[0], np.where(y > 0, 3 * C, C)
    value = w @ w / 2 + limits @ np.maximum(0, 1 - y * (X @ w))
    assert value == pytest.approx(dual_optimum(y[:, None] * X, np.ones(80), limits), rel=1e-6)


@pytest.mark.parametrize("epsilon", [0, 0.3])
def test_solver_13_reaches_the_dual_optimum(tmp_path, epsilon):
    X, y = samples()
    w = trained(tmp_path, X, y, "-s", "13", "-p", str(epsilon)).weights[:, 0]
    value = w @ w / 2 + np.maximum(0, np.abs(X @ w - y) - epsilon).sum()
    best = dual_optimum(np.vstack([X, -X]), np.append(y, -y) - epsilon, np.ones(160))
    assert value == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize("cuts", [[0], [-0.5, 0.5]])
def test_the_estimator_agrees_with_scikit_learn(cuts, form):
    svm = pytest.importorskip("sklearn.svm")
    X, scores = samples()
    y, weights = np.digitize(scores, cuts), np.linspace(0.5, 2, 80)
    ours = sn.estimators.LinearSVC(loss="hinge", tol=1e-6).fit(form(X), y, weights)
    theirs = svm.LinearSVC(loss="hinge", tol=1e-9, max_iter=10**7, random_state=0).fit(
        X, y, weights
    )
    assert ours.coef_ == pytest.approx(theirs.coef_, abs=1e-4)
    assert ours.intercept_ == pytest.approx(theirs.intercept_, abs=1e-4)


def test_the_hinge_with_l1_has_exact_zeros():
    pytest.importorskip("sklearn")
    X, scores = samples()
    model = sn.estimators.LinearSVC("l1", "hinge", C=0.1).fit(X, scores > 0)
    assert 0 < np.count_nonzero(model.coef_) < 6


def test_dual_sweeps_prove_the_hinge_on_wide_sparse_data(monkeypatch):
    svm = pytest.importorskip("sklearn.svm")
    monkeypatch.setattr("sn_sparse._constrained.solve.solve_split", None)
    generator = np.random.default_rng(0)
    X = sp.csr_matrix((generator.random((150, 900)) < 0.02) * generator.random((150, 900)) / 2)
    y, weights = np.sign(X @ generator.normal(size=900)), np.arange(150) % 3 + 0.1
    ours = sn.estimators.LinearSVC(loss="hinge").fit(X, y, weights)
    theirs = svm.LinearSVC(loss="hinge", tol=1e-11, max_iter=10**5, random_state=0).fit(
        X, y, weights
    )
    value, least = (
        weights @ np.maximum(0, 1 - y * model.decision_function(X))
        + ((model.coef_**2).sum() + model.intercept_[0] ** 2) / 2
        for model in (ours, theirs)
    )
    assert value - least <= ours.gap_ <= 1e-8 * value
