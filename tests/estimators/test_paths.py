import warnings

import numpy as np
import pytest
from sklearn import linear_model
from sklearn.metrics import log_loss
from sklearn.model_selection import GroupKFold

from sn_sparse._core.work import Work
from sn_sparse.estimators import LogisticRegression, LogisticRegressionCV, logistic_regression_path
from sn_sparse.objectives import Logistic
from sn_sparse.penalties import L1
from tests.estimators.data import TIGHT, assert_same_model, make_data, reference

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
both = pytest.mark.parametrize("n_classes", [2, 3])


@both
@pytest.mark.parametrize(
    "params", [{}, {"l1_ratio": 1}, {"bounds": (0, None)}, {"multi_class": "ovr"}], ids=str
)
def test_a_path_equals_cold_fits_in_fewer_iterations(n_classes, params):
    X, y = make_data(n_classes)
    Cs = np.random.default_rng(0).permutation([*np.logspace(-2, 2, 19), 100.0])
    path = logistic_regression_path(X, y, Cs, tol=TIGHT, **params)
    cold = [LogisticRegression(C, tol=TIGHT, **params).fit(X, y) for C in Cs]
    np.testing.assert_allclose(path.coefs, [model.coef_ for model in cold], atol=1e-6)
    np.testing.assert_allclose(path.intercepts, [model.intercept_ for model in cold], atol=1e-6)
    path = logistic_regression_path(X, y, Cs, **params)
    cold = [LogisticRegression(C, **params).fit(X, y) for C in Cs]
    assert path.n_iter.sum() <= 0.6 * sum(model.n_iter_.max() for model in cold)


@pytest.mark.parametrize("Cs", [0, [], [1, -1], [np.nan]], ids=str)
def test_bad_grids(Cs):
    with pytest.raises(ValueError, match="Cs"):
        logistic_regression_path(*make_data(), Cs)


@both
@pytest.mark.parametrize("legacy", [True, False])
@pytest.mark.parametrize("params", [{}, {"refit": False}, {"l1_ratios": [0.2, 0.8]}], ids=str)
def test_cross_validation_matches_scikit_learn(n_classes, legacy, params):
    X, y = make_data(n_classes)
    params = {"Cs": [0.1, 0.4, 10], "cv": 3, "scoring": "neg_log_loss", **params}
    theirs = linear_model.LogisticRegressionCV(solver="saga", tol=1e-10, max_iter=9999, **params)
    if "use_legacy_attributes" not in theirs.get_params():
        pytest.skip("this scikit-learn has one layout only")
    params["l1_ratios"] = theirs.l1_ratios  # its default is a list from 1.10 on
    weights = np.linspace(0.5, 2, y.size)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs.set_params(use_legacy_attributes=legacy).fit(X, y, weights)
    ours = LogisticRegressionCV(use_legacy_attributes=legacy, n_jobs=2, tol=TIGHT, **params)
    ours.fit(X, y, weights)
    assert_same_model(ours, theirs, atol=1e-5)
    np.testing.assert_allclose(ours.C_, theirs.C_, strict=True)
    assert ours.n_iter_.shape == theirs.n_iter_.shape
    assert ours.score(X, y) == pytest.approx(theirs.score(X, y), rel=1e-5)
    for name in ("scores_", "coefs_paths_"):
        mine, expected = (getattr(model, name) for model in (ours, theirs))
        if legacy:
            assert mine.keys() == expected.keys()
            mine, expected = list(mine.values()), list(expected.values())
        np.testing.assert_allclose(mine, expected, atol=1e-5)


def test_offsets_and_groups_reach_the_scores():
    X, y = make_data(2)
    offset, groups = np.sin(np.arange(y.size)), np.arange(y.size) % 2
    search = LogisticRegressionCV(Cs=[1.0], cv=GroupKFold(2), scoring="neg_log_loss")
    search.fit(X, y, offset=offset, groups=groups)
    for fold, (train, test) in enumerate(GroupKFold(2).split(X, y, groups)):
        model = LogisticRegression().fit(X[train], y[train], offset=offset[train])
        loss = log_loss(y[test], model.predict_proba(X[test], offset=offset[test]))
        assert search.scores_[1][fold, 0] == pytest.approx(-loss)


@pytest.mark.parametrize("l1_ratio", [0.0, 0.5, 1.0])
def test_the_gap_with_an_intercept_bounds_the_error(l1_ratio):
    X, y = make_data(2)
    best = reference(X, y, l1_ratio=l1_ratio)
    model = Logistic(X, y, l2=1 - l1_ratio, intercept=True)
    psi = L1([l1_ratio] * 6 + [0])
    optimum, generator = np.append(best.coef_, best.intercept_), np.random.default_rng(0)
    for distance in np.logspace(-5, -1, 40):
        x = optimum * (1 + distance * generator.normal(size=7))
        point = model._evaluate(x, Work())
        gap = point.gap(psi, point.gradient + psi.subgradient(x, point.gradient, x))
        error = point.value + psi.value(x) - model.value(optimum) - psi.value(optimum)
        assert error - 1e-12 <= gap <= 1e3 * distance


@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_classes_side_by_side_give_the_same_path(l1_ratio, monkeypatch):
    monkeypatch.setenv("SN_SPARSE_NUM_THREADS", "2")
    X, y = make_data(5)
    one, two = (
        logistic_regression_path(X, y, 4, l1_ratio=l1_ratio, multi_class="ovr", n_jobs=jobs)
        for jobs in (1, 2)
    )
    np.testing.assert_array_equal(one.coefs, two.coefs)
    np.testing.assert_array_equal(one.intercepts, two.intercepts)
