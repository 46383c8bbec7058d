"""Standard errors, beside those of statsmodels and of formulas written afresh."""

import numpy as np
import pytest
import scipy.sparse as sp

from sn_sparse import estimators
from sn_sparse.estimators import Lasso, LinearSVC, LogisticRegression, PoissonRegressor, Ridge
from tests.estimators.data import TIGHT, make_data, make_targets

GENERATOR = np.random.default_rng(5)
WEIGHTS, OFFSET = GENERATOR.integers(1, 5, 120), GENERATOR.normal(0, 0.3, 120)


def with_ones(X):
    return np.column_stack([X, np.ones(len(X))])


@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("weighting", ["freq_weights", "var_weights"])
@pytest.mark.parametrize(
    "name",
    ["Ridge", "PoissonRegressor", "GammaRegressor", "TweedieRegressor", "LogisticRegression"],
)
def test_they_agree_with_statsmodels(name, weighting, robust):
    sm = pytest.importorskip("statsmodels.api")
    X, y = make_targets(name)
    y, log = y / 2 if name == "LogisticRegression" else y, sm.families.links.Log()
    family = {
        "Ridge": sm.families.Gaussian(),
        "PoissonRegressor": sm.families.Poisson(),
        "GammaRegressor": sm.families.Gamma(log),
        "TweedieRegressor": sm.families.Tweedie(log, 1.5),
        "LogisticRegression": sm.families.Binomial(),
    }[name]
    theirs = sm.GLM(y, with_ones(X), family, offset=OFFSET, **{weighting: WEIGHTS}).fit(
        tol=1e-13, cov_type="HC0" if robust else "nonrobust"
    )
    params = {"power": 1.5} if name == "TweedieRegressor" else {}
    model = getattr(estimators, name)(alpha=0, tol=TIGHT, **params)
    X = sp.csr_matrix(X) if robust else X
    errors = model.fit(X, y, WEIGHTS, offset=OFFSET).standard_errors(
        X, y, WEIGHTS, offset=OFFSET, robust=robust, frequency_weights=weighting == "freq_weights"
    )
    assert errors.coef.shape == model.coef_.shape
    assert np.shape(errors.intercept) == np.shape(model.intercept_)
    np.testing.assert_allclose(np.append(errors.coef, errors.intercept), theirs.bse, rtol=1e-5)
    np.testing.assert_allclose(errors.covariance, theirs.cov_params(), atol=1e-6)


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize(("count", "multi_class"), [(2, "auto"), (2, "multinomial"), (3, "auto")])
def test_contrasts_of_classes_agree_with_statsmodels(count, multi_class, robust):
    sm = pytest.importorskip("statsmodels.api")
    X, y = make_data(count)
    theirs = sm.MNLogit(y, with_ones(X)).fit(disp=0, cov_type="HC0" if robust else "nonrobust")
    model = LogisticRegression(C=np.inf, multi_class=multi_class, tol=TIGHT).fit(X, y)
    contrasts = [[-1, 1, 0], [-1, 0, 1]] if count == 3 else [[2 if multi_class != "auto" else 1]]
    contrasts = np.kron(contrasts, np.eye(7))
    covariance = contrasts @ model.standard_errors(X, y, robust=robust).covariance @ contrasts.T
    np.testing.assert_allclose(np.sqrt(covariance.diagonal()), theirs.bse.T.ravel(), rtol=1e-5)


def test_a_ridge_counts_in_the_hessian_and_in_the_degrees_of_freedom():
    X, y = make_targets("Ridge")
    Y, alphas, A = np.column_stack([y, y**2]), [20, 3], with_ones(X)
    model = Ridge(alphas).fit(X, Y)
    errors, squares = model.standard_errors(X, Y), ((Y - model.predict(X)) ** 2).sum(axis=0)
    for k, alpha in enumerate(alphas):
        inverse = np.linalg.inv(A.T @ A + np.diag([alpha] * 6 + [0]))
        dispersion = squares[k] / (120 - np.trace(A @ inverse @ A.T))
        assert errors.dispersion[k] == pytest.approx(dispersion)
        np.testing.assert_allclose(errors.covariance[k], dispersion * inverse, atol=1e-10)


def test_the_squared_hinge_has_only_a_sandwich():
    X, y = make_data(2)
    model, A = LinearSVC(C=0.5, intercept_scaling=2, tol=TIGHT).fit(X, y), with_ones(X)
    slack = np.maximum(0, 1 - (2 * y - 1) * model.decision_function(X))
    bread = np.linalg.inv((A.T * (slack > 0)) @ A + np.diag([1] * 6 + [1 / 4]))
    errors = model.standard_errors(X, y, robust=True)
    np.testing.assert_allclose(errors.covariance, bread @ (A.T * slack**2) @ A @ bread, atol=1e-10)
    with pytest.raises(ValueError, match="no likelihood"):
        model.standard_errors(X, y)


def test_far_off_and_empty_columns_and_rows_without_weight():
    X, y = make_targets("PoissonRegressor")
    used = WEIGHTS > 1
    plain = PoissonRegressor(alpha=0, tol=TIGHT).fit(X[used], y[used])
    awkward = np.column_stack([X + 1e8 * np.eye(6)[0], ~used])
    model = PoissonRegressor(alpha=0, tol=TIGHT).fit(awkward, y, 1.0 * used)
    errors = model.standard_errors(awkward, y, 1.0 * used).coef
    np.testing.assert_allclose(
        errors, [*plain.standard_errors(X[used], y[used]).coef, np.nan], 1e-5
    )


def test_columns_that_the_fit_leaves_out_have_the_ridges_own_variance(monkeypatch):
    monkeypatch.setattr("sn_sparse._glm.problem._LEAST_NARROWED", 5)
    X, y = make_targets("PoissonRegressor")
    wide = sp.hstack([sp.csr_matrix((120, 14)), X], "csr")
    ours, plain = (
        PoissonRegressor(tol=TIGHT).fit(own, y).standard_errors(own, y).coef for own in (wide, X)
    )
    np.testing.assert_allclose(ours, [*[120**-0.5] * 14, *plain], rtol=1e-6)


def test_each_refusal_says_why(monkeypatch):
    X, y = make_targets("Ridge")
    for model, data, cause in [
        (Lasso(0.1), (X, y), "L1 has chosen"),
        (Ridge(bounds=(None, [9, 9, -5, 9, 9, 9])), (X, y), "'x2' lies on a bound"),
        (Ridge(0), (np.column_stack([X, X[:, 0] - X[:, 1]]), y), "singular, as 'x6'"),
        (Ridge(0, fit_intercept=False), (np.eye(3), y[:3]), "too few samples"),
    ]:
        with pytest.raises(ValueError, match=cause):
            model.fit(*data).standard_errors(*data)
    monkeypatch.setattr("sn_sparse._glm.covariance.factor_budget", lambda: 1000)
    with pytest.raises(ValueError, match="too large"):
        Ridge().fit(X, y).standard_errors(X, y)
