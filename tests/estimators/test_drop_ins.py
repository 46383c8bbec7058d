"""The regressors and `LinearSVC`, beside scikit-learn's own."""

import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
import sklearn
from sklearn import linear_model, svm
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from sn_sparse import estimators
from sn_sparse.estimators import ElasticNetCV, Lasso, LassoCV, LinearSVC, PoissonRegressor, Ridge
from tests.estimators.data import NAMES, TIGHT, assert_same_model, make_data, make_targets

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


def their_class(name):
    return svm.LinearSVC if name == "LinearSVC" else getattr(linear_model, name)


def both(name, X, y, weights=None, **params):
    """Our fit, and scikit-learn's on dense data at its tightest."""
    ours = getattr(estimators, name)(tol=TIGHT, **params).fit(X, y, weights)
    if name.endswith("Regressor"):
        params["solver"] = "newton-cholesky"
    if name == "LinearSVC":  # with L1, some orders of the coordinates never converge
        params["random_state"] = 2
    theirs = their_class(name)(tol=1e-12, max_iter=100_000, **params)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return ours, theirs.fit(X.toarray() if sp.issparse(X) else X, y, weights)


def assert_same_layout(ours, theirs):
    for name, value in vars(theirs).items():
        if name.endswith("_") and not name.startswith("_") and value is not None:
            assert np.shape(getattr(ours, name)) == np.shape(value), name


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", NAMES)
def test_scikit_learns_checks(name):
    fewer = {"alphas": 3, "cv": 2} if name.endswith("CV") else {}
    check_estimator(getattr(estimators, name)(**fewer))


@pytest.mark.parametrize("name", NAMES)
def test_their_parameters_and_attributes(name):
    X, y = make_targets(name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = their_class(name)(**{"cv": 2} if name.endswith("CV") else {}).fit(X, y)
    ours = getattr(estimators, name)(**theirs.get_params()).fit(X, y)
    assert_same_layout(ours, theirs)
    assert ours.score(X, y) == pytest.approx(theirs.score(X, y), abs=1e-2)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(ours)).predict(X), ours.predict(X))
    np.testing.assert_allclose(ours.predict(X), ours.sparsify().predict(sp.csr_matrix(X)))
    assert ours.densify().coef_.shape == theirs.coef_.shape


@pytest.mark.parametrize("form", [np.asarray, sp.csc_matrix])
@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("Ridge", {"alpha": 7}),
        ("Ridge", {"alpha": 0, "fit_intercept": False}),
        ("Ridge", {"positive": True}),
        ("Lasso", {"alpha": 0.1}),
        ("Lasso", {"alpha": 0.01, "positive": True, "fit_intercept": False}),
        ("ElasticNet", {"alpha": 0.2, "l1_ratio": 0.3}),
        ("PoissonRegressor", {"alpha": 0.1}),
        ("PoissonRegressor", {"alpha": 0}),
        ("GammaRegressor", {"alpha": 0.01, "fit_intercept": False}),
        ("TweedieRegressor", {"alpha": 0.1, "power": 1.3}),
        ("TweedieRegressor", {"alpha": 0.1}),
        ("LinearSVC", {"C": 0.3, "intercept_scaling": 5}),
        ("LinearSVC", {"penalty": "l1", "C": 0.1}),
        ("LinearSVC", {"class_weight": {0: 4, 2: 0.5}, "fit_intercept": False}),
    ],
    ids=str,
)
def test_coefficients_agree(name, params, form):
    X, y = make_targets(name)
    weights = np.random.default_rng(1).uniform(0.2, 3, y.size)
    ours, theirs = both(name, form(X), y, weights, **params)
    assert_same_model(ours, theirs, atol=2e-6)
    assert_same_layout(ours, theirs)
    assert ours.score(X, y, weights) == pytest.approx(theirs.score(X, y, weights), abs=1e-6)


def test_two_classes_weigh_both_sides():
    X, y = make_data(2)
    labels = np.array(["no", "yes"])[y]
    ours, theirs = both("LinearSVC", X, labels, class_weight="balanced")
    assert_same_model(ours, theirs, atol=2e-6)
    assert (ours.predict(X) == theirs.predict(X)).all()


def test_ridge_has_the_digits_of_a_direct_solver_by_default():
    X, y = make_targets("Ridge", height=300, width=40)
    X = (X + X[:, :1]) * np.logspace(-2, 2, 40)
    np.testing.assert_allclose(
        Ridge().fit(X, y).coef_, linear_model.Ridge().fit(X, y).coef_, rtol=1e-6, atol=1e-9
    )


@pytest.mark.parametrize("targets", [1, 3])
@pytest.mark.parametrize("name", ["Ridge", "Lasso", "ElasticNet"])
def test_several_targets(name, targets):
    X, y = make_targets(name)
    Y, weights = np.column_stack([y, X[:, 0] - y, 5 + X[:, 1]])[:, :targets], np.arange(y.size) % 3
    alpha = np.array([0.1, 30, 2])[:targets] if name == "Ridge" else 0.05
    ours, theirs = both(name, X, Y, weights, alpha=alpha)
    assert_same_model(ours, theirs)
    assert_same_layout(ours, theirs)
    np.testing.assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-5, strict=True)


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("LassoCV", {}),
        ("LassoCV", {"alphas": [0.01, 1, 0.1], "fit_intercept": False}),
        ("ElasticNetCV", {"l1_ratio": [0.2, 0.9], "eps": 0.01}),
        ("ElasticNetCV", {"l1_ratio": [0, 1], "alphas": [0.3, 0.01], "positive": True}),
    ],
    ids=str,
)
def test_searches_agree(name, params):
    X, y = make_targets(name, height=50, width=20)
    count = "n_alphas" if their_class(name)().get_params()["alphas"] is None else "alphas"
    weights = np.random.default_rng(1).uniform(0.2, 3, y.size)
    ours, theirs = both(name, X, y, weights, **{count: 8, "cv": 3} | params)
    assert_same_layout(ours, theirs)
    assert_same_model(ours, theirs)
    for attribute in "alpha_", "alphas_", "mse_path_":
        np.testing.assert_allclose(getattr(ours, attribute), getattr(theirs, attribute), rtol=1e-5)
    assert ours.l1_ratio_ == getattr(theirs, "l1_ratio_", 1)


def test_folds_on_threads_and_by_groups():
    X, y = make_targets("Lasso")
    groups = np.arange(y.size) % 4
    folds = list(GroupKFold(2).split(X, y, groups))
    plain = ElasticNetCV(alphas=4, cv=folds).fit(X, y)
    with sklearn.config_context(enable_metadata_routing=True):
        search = ElasticNetCV(alphas=4, cv=GroupKFold(2), n_jobs=2)
        routed = make_pipeline(search).fit(X, y, groups=groups)[-1]
    np.testing.assert_allclose(routed.mse_path_, plain.mse_path_)


def test_the_path_method():
    X, y = make_targets("Lasso")
    alphas, coefs, _ = Lasso.path(X, y, alphas=[0.1, 0.5], tol=TIGHT)
    theirs = linear_model.lasso_path(X, y, alphas=[0.1, 0.5], tol=1e-12)
    np.testing.assert_allclose(alphas, theirs[0])
    np.testing.assert_allclose(coefs, theirs[1], atol=1e-6)


@pytest.mark.parametrize("name", ["Ridge", "Lasso", "GammaRegressor"])
def test_float32_stays_float32_whatever_the_scale_of_y(name):
    X, y = make_targets(name)
    X, y = X.astype(np.float32), (1000 * y).astype(np.float32)
    single, double = (getattr(estimators, name)().fit(own, y) for own in (X, X.astype(float)))
    assert single.coef_.dtype == single.intercept_.dtype == single.predict(X).dtype == np.float32
    np.testing.assert_allclose(single.predict(X), double.predict(X), rtol=1e-3, atol=1e-2)


@pytest.mark.parametrize("name", ["GammaRegressor", "PoissonRegressor", "LinearSVC"])
def test_warm_start(name):
    X, y = make_targets(name)
    model = getattr(estimators, name)(warm_start=True, tol=TIGHT)
    model.set_params(**{} if name == "LinearSVC" else {"alpha": 0.01})
    cold, coef = model.fit(X, y).n_iter_, model.coef_
    assert model.set_params(tol=1e-4).fit(X, y).n_iter_ <= 1 < cold
    np.testing.assert_allclose(model.coef_, coef, atol=1e-6)
    with pytest.raises(ValueError, match="warm_start"):
        model.fit(X[:, 1:], y)


def test_a_grid_search_over_a_pipeline():
    X, y = make_targets("PoissonRegressor")
    grid = {"poissonregressor__alpha": [0.01, 10]}
    ours, theirs = (
        GridSearchCV(make_pipeline(StandardScaler(), kind()), grid, cv=2).fit(X, y).cv_results_
        for kind in (PoissonRegressor, linear_model.PoissonRegressor)
    )
    np.testing.assert_allclose(ours["mean_test_score"], theirs["mean_test_score"], atol=1e-3)


@pytest.mark.parametrize(
    "model", [Ridge(), Lasso(), LassoCV(alphas=3), PoissonRegressor()], ids=str
)
def test_a_constant_target(model):
    X, y = make_data()
    np.testing.assert_allclose(model.fit(X, np.full(y.size, 0.7)).predict(X), 0.7)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (Ridge(alpha=-1), "alpha must"),
        (Ridge(alpha=[1, 2]), "2 entries, but y has 1"),
        (Ridge(solver="newton"), "solver must"),
        (Lasso(l1_ratio=2), "l1_ratio must"),
        (Lasso(positive="yes"), "positive must"),
        (Lasso(selection="best"), "selection must"),
        (Lasso(positive=True, bounds=(None, -1)), "no number lies"),
        (LassoCV(alphas=[1, -1]), "alphas must"),
        (LassoCV(eps=0), "eps must"),
        (ElasticNetCV(l1_ratio=[]), "l1_ratio must"),
        (LinearSVC(C=0), "C must"),
        (LinearSVC(multi_class="crammer_singer"), "not supported"),
        (estimators.TweedieRegressor(power=3), "not convex"),
        (estimators.TweedieRegressor(power=-1), "not convex"),
        (estimators.TweedieRegressor(power=0, link="log"), "not convex"),
        (estimators.TweedieRegressor(power=1, link="identity"), "undefined where"),
    ],
    ids=str,
)
def test_bad_parameters(model, cause):
    with pytest.raises(ValueError, match=cause):
        model.fit(*make_data())
