"""Small problems, and scikit-learn's fully converged answers to them."""

import warnings

import numpy as np
from sklearn import linear_model

# A `tol` at which coefficients can be compared to six decimals.
TIGHT = 1e-7


def make_data(n_classes=3, height=120, width=6, seed=0):
    generator = np.random.default_rng(seed)
    X = generator.normal(0.5, 1, (height, width)) * (generator.random((height, width)) < 0.5)
    scores = X @ generator.normal(size=(width, n_classes))
    return X, (scores + 1.5 * generator.gumbel(size=scores.shape)).argmax(axis=1)


def reference(X, y, sample_weight=None, *, l1_ratio=0.0, **params):
    """It says `penalty=` where the installed version still has that."""
    model = linear_model.LogisticRegression(tol=1e-12, max_iter=20_000, random_state=0)
    model.set_params(solver="saga" if l1_ratio else "newton-cholesky", l1_ratio=l1_ratio)
    if l1_ratio and "penalty" in model.get_params():
        model.set_params(penalty="l1" if l1_ratio == 1 else "elasticnet")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.set_params(**params).fit(X, y, sample_weight=sample_weight)


def assert_same_model(ours, theirs, atol=1e-6):
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=atol)
    np.testing.assert_allclose(ours.intercept_, theirs.intercept_, atol=atol)


NAMES = (
    *("Ridge", "Lasso", "ElasticNet", "LassoCV", "ElasticNetCV"),
    *("PoissonRegressor", "GammaRegressor", "TweedieRegressor", "LinearSVC"),
)


def make_targets(name, height=120, width=6, seed=0):
    """Data that suit the estimator of this name."""
    X, labels = make_data(3, height, width, seed)
    generator = np.random.default_rng(seed + 1)
    z = X @ generator.normal(size=width) / np.sqrt(width)
    counts, sizes = generator.poisson(np.exp(z)), generator.gamma(2, np.exp(z) / 2)
    by_name = {
        "LinearSVC": labels,
        "LogisticRegression": labels,
        "PoissonRegressor": counts,
        "GammaRegressor": sizes,
        "TweedieRegressor": counts * sizes,
    }
    return X, by_name.get(name, 3 + 2 * z + generator.normal(size=height))
