"""Dense least squares on the normal equations, and the Newton steps that take over."""

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.base import clone
from sklearn.model_selection import KFold, LeaveOneOut, ShuffleSplit, TimeSeriesSplit

from sn_sparse._glm.problem import Problem
from sn_sparse.estimators import ElasticNet, ElasticNetCV, Lasso, LassoCV, Ridge
from tests.estimators.data import TIGHT, assert_same_model, make_targets

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


def fit_directly(model, *data, **more):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Problem, "prepared", None)
        return model.fit(*data, **more)


def by_newton(model, X, *data, **more):
    return clone(model).set_params(tol=TIGHT / 10).fit(sp.csr_matrix(X), *data, **more)


def objective(model, X, y, weights, offset):
    residuals = y - offset - X.astype(np.longdouble) @ model.coef_ - model.intercept_
    w, ratio = model.coef_, model.l1_ratio
    penalty = model.alpha * np.sum(model.penalty_factor * (ratio * abs(w) + (1 - ratio) * w**2 / 2))
    loss = weights @ residuals**2 / 2
    return 2 * (loss + penalty) if isinstance(model, Ridge) else loss / weights.sum() + penalty


@pytest.mark.parametrize("seed", range(40))
def test_the_gap_holds_on_awkward_data(seed):
    generator = np.random.default_rng(seed)
    height, width = [(60, 8), (25, 25), (12, 30)][seed % 3]
    X, y = make_targets("Ridge", height, width, seed)
    X[:, 1] = X[:, 0] + generator.choice([0, 1e-6, 1]) * X[:, 1]
    X[:, 2], X[:, 3] = generator.choice([0, 7]), X[:, 3] + generator.choice([0, 1e4])
    X[0] *= generator.choice([1, 1e3])
    weights, offset = generator.integers(0, 4, height), generator.normal(size=height)
    kind = [Ridge, Lasso, Ridge, ElasticNet][seed % 4]
    model = (
        kind(10 ** generator.uniform(-3, 0), fit_intercept=seed % 5 > 0, solver="lsqr")
        if kind is Ridge
        else kind(10 ** generator.uniform(-3, 0), positive=seed % 7 == 0)
    )
    model.set_params(penalty_factor=generator.uniform(0.5, 2, width))
    model.fit(X, y, weights, offset=offset)
    other = clone(model).set_params(tol=1e-5).fit(sp.csr_matrix(X), y, weights, offset=offset)
    ours, theirs = (objective(each, X, y, weights, offset) for each in (model, other))
    assert ours - theirs <= model.gap_ + 1e-13 * ours
    assert model.gap_ <= 1e-8 * ours


@pytest.mark.parametrize(
    ("model", "width"),
    [
        (Ridge([0.5, 20], penalty_factor=np.arange(6)), 6),
        (Ridge(0, fit_intercept=False), 6),
        (Ridge([0.5, 20], penalty_factor=np.linspace(1, 3, 90)), 90),
        (Ridge(fit_intercept=False), 90),
        (Lasso(0.05, bounds=(0.1, 0.5)), 6),
        (ElasticNet(0.01, penalty_factor=np.linspace(1, 3, 30)), 30),
    ],
    ids=lambda value: type(value).__name__,
)
def test_fits_need_no_newton_steps(model, width):
    X, y = make_targets("Ridge", 50, width)
    Y, weights = np.column_stack([y, np.sin(y)]), np.arange(50) % 4
    data, more = (X, Y, weights), {"offset": np.cos(Y)}
    assert_same_model(fit_directly(model, *data, **more), by_newton(model, *data, **more))


@pytest.mark.parametrize(
    "cv",
    [
        KFold(3),
        KFold(2, shuffle=True, random_state=0),
        ShuffleSplit(2, random_state=0),
        TimeSeriesSplit(2),
        LeaveOneOut(),
    ],
    ids=lambda cv: type(cv).__name__,
)
def test_searches_need_no_newton_steps(cv):
    X, y = make_targets("Lasso", 18, 4)
    model, weights = ElasticNetCV(l1_ratio=[0.5, 1], alphas=3, cv=cv), np.linspace(1, 4, 18)
    ours = fit_directly(model, X + 100, y, weights, offset=X[:, 0] ** 2)
    theirs = by_newton(model, X + 100, y, weights, offset=X[:, 0] ** 2)
    np.testing.assert_allclose(ours.alphas_, theirs.alphas_)
    np.testing.assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-3)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-4)


def test_a_weak_ridge_on_dependent_columns_is_proved_from_the_data():
    X, y = make_targets("Ridge")
    X, weights, model = np.hstack([X, X + 1]), np.arange(120) % 4, Ridge(1e-7)
    fit_directly(model, X, y, weights, offset=np.sin(y))
    plain = by_newton(Ridge(0), X[:, :6], y, weights, offset=np.sin(y))
    np.testing.assert_allclose(model.predict(X), plain.predict(X[:, :6]), atol=1e-7)
    np.testing.assert_allclose(model.coef_[:6], model.coef_[6:], atol=1e-3)


def test_errors_that_the_moments_would_round_away_come_from_the_data():
    X, _ = make_targets("Lasso")
    y, model = X @ np.arange(6), LassoCV(alphas=[1e-8, 1], cv=2, tol=1e-2)
    errors = model.fit(X, y).mse_path_[-1]
    assert (errors > 0).all() and (errors < 1e-13).all()
