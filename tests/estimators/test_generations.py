"""scikit-learn's parameters before and after 1.10, on whichever version is installed."""

import numpy as np
import pytest
import sklearn
from sklearn import linear_model
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sn_sparse.estimators import LogisticRegression, LogisticRegressionCV, logistic_regression_path
from tests.estimators.data import TIGHT, assert_same_model, make_data, reference

needs_alpha = pytest.mark.skipif(
    "alpha" not in linear_model.LogisticRegression().get_params(), reason="needs scikit-learn 1.10"
)


@pytest.mark.parametrize(
    ("params", "C"),
    [
        ({"alpha": 4}, 0.25),
        ({"alpha": 0}, np.inf),
        ({"alpha": 1.0, "C": 3}, 3),
        ({"alpha": 0.5, "C": "deprecated", "dual": "deprecated"}, 2),
        ({"solver": "newton-cd", "intercept_scaling": "deprecated"}, 1),
        ({"solver": "newton-cd-gram", "C": "deprecated"}, 1),
    ],
    ids=str,
)
def test_alpha_is_the_inverse_of_c(params, C):
    X, y = make_data(2)
    assert_same_model(LogisticRegression(tol=TIGHT, **params).fit(X, y), reference(X, y, C=C))


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (LogisticRegression(C=2, alpha=2), "not both"),
        (LogisticRegression(alpha=-1), "alpha must"),
        (LogisticRegression(alpha=np.inf), "alpha must"),
        (LogisticRegressionCV(Cs=3, alphas=[1.0]), "not both"),
        (LogisticRegressionCV(alphas=[1, -1]), "alphas must"),
        (LogisticRegressionCV(alphas=[]), "alphas must"),
        (LogisticRegressionCV(alphas=0), "alphas must"),
    ],
    ids=str,
)
def test_bad_strengths(model, cause):
    with pytest.raises(ValueError, match=cause):
        model.fit(*make_data())


def test_a_path_does_not_ignore_alpha():
    with pytest.raises(ValueError, match="Cs"):
        logistic_regression_path(*make_data(), alpha=2)


def test_a_grid_search_over_alpha():
    X, y = make_data()
    by_alpha, by_C = (
        GridSearchCV(LogisticRegression(), grid, scoring="neg_log_loss", cv=2).fit(X, y)
        for grid in ({"alpha": [0.1, 1, 10]}, {"C": [10, 1, 0.1]})
    )
    np.testing.assert_allclose(*(s.cv_results_["mean_test_score"] for s in (by_alpha, by_C)))


def test_alphas_search_as_cs_do():
    X, y = make_data()
    by_alpha = LogisticRegressionCV(alphas=[49, 0.3, 0], scoring="neg_log_loss").fit(X, y)
    by_C = LogisticRegressionCV(Cs=[1 / 49, 1 / 0.3, np.inf], scoring="neg_log_loss").fit(X, y)
    assert by_alpha.alphas_.tolist() == [49, 0.3, 0] and by_alpha.alpha_[0] in by_alpha.alphas_
    for name in ("Cs_", "alphas_", "C_", "alpha_", "coef_"):
        np.testing.assert_allclose(getattr(by_alpha, name), getattr(by_C, name))


@needs_alpha
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("refit", [True, False])
def test_the_newer_search_has_the_same_attributes(n_classes, refit):
    X, y = make_data(n_classes)
    theirs = linear_model.LogisticRegressionCV(
        alphas=5, refit=refit, scoring="neg_log_loss", solver="newton-cholesky", tol=1e-10
    ).fit(X, y)
    ours = LogisticRegressionCV(**theirs.get_params() | {"tol": TIGHT}).fit(X, y)
    for name in ("alpha_", "alphas_", "l1_ratio_", "l1_ratios_", "scores_", "coef_"):
        np.testing.assert_allclose(
            getattr(ours, name), getattr(theirs, name), atol=1e-4, strict=True
        )


@needs_alpha
@pytest.mark.parametrize("kind", [LogisticRegression, LogisticRegressionCV])
def test_weights_are_routed_unasked(kind):
    X, y = make_data()
    weights = np.linspace(0.1, 3, y.size)
    expected = kind().fit(X, y, weights)
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(kind()).fit(X, y, sample_weight=weights)
        score = pipeline.score(X, y, sample_weight=weights)
    assert_same_model(pipeline[-1], expected)
    assert score == expected.score(X, y, weights)
