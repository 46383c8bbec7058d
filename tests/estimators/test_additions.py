"""What every estimator adds to scikit-learn's, the checks of y, and shares as logistic targets."""

import warnings

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import mean_tweedie_deviance

import sn_sparse as sn
from sn_sparse import estimators
from sn_sparse.estimators import LogisticRegression, LogisticRegressionCV, PoissonRegressor
from tests.estimators.data import NAMES, TIGHT, assert_same_model, make_targets, reference

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
SINGLE = [name for name in NAMES if not name.endswith("CV")]
POWERS = {"PoissonRegressor": 1, "GammaRegressor": 2, "TweedieRegressor": 1.6}
FACTORS, LOWER, UPPER = np.array([0, 1, 2, 0.5, 1, 1]), -0.2, np.array([9, 9, 9, 9, 0.01, -0.1])


def case(name, **params):
    """An estimator with every addition, its data, and its objective written afresh."""
    X, y = make_targets(name)
    y = np.where(y > 0, 1, -1) if name == "LinearSVC" else y
    generator = np.random.default_rng(2)
    weights, offset = generator.uniform(0.2, 3, y.size), generator.normal(0, 0.3, y.size)
    params |= {"C": 0.1} if name == "LinearSVC" else {"alpha": 0.05}
    params |= {"power": POWERS[name]} if name == "TweedieRegressor" else {}
    kind = getattr(estimators, name)
    model = kind(l1_ratio=0.4, penalty_factor=FACTORS, bounds=(LOWER, UPPER), **params)

    def objective(w, sizes, b):
        z, penalty = X @ w + b + offset, FACTORS @ (0.4 * sizes + 0.3 * w**2)
        if name == "LinearSVC":
            loss = weights @ np.maximum(0, 1 - y * z) ** 2
            return 0.1 * loss + penalty + 0.4 * abs(b) + 0.3 * b**2
        if name == "Ridge":
            return weights @ (y - z) ** 2 + 2 * 0.05 * penalty
        power = POWERS.get(name, 0)
        mean = np.exp(z) if power else z
        return mean_tweedie_deviance(y, mean, sample_weight=weights, power=power) / 2 + penalty / 20

    return model, (sp.csr_matrix(X), y, weights), offset, objective


def value(objective, model):
    return objective(model.coef_.ravel(), abs(model.coef_.ravel()), np.ravel(model.intercept_)[0])


@pytest.mark.parametrize("name", SINGLE)
def test_all_additions_together_reach_the_optimum(name):
    model, data, offset, objective = case(name, tol=TIGHT)
    model.fit(*data, offset=offset)
    # The positive and the negative parts of the weights make the problem smooth.
    ends = [(0, max(end, 0)) for end in UPPER] + [(max(-end, 0), -LOWER) for end in UPPER]
    peer = scipy.optimize.minimize(
        lambda x: objective(x[:6] - x[6:12], x[:6] + x[6:12], x[12]),
        np.full(13, 0.1),
        jac="3-point",
        bounds=[*ends, (None, None)],
        options={"ftol": 1e-15, "gtol": 1e-8},
    )
    assert value(objective, model) <= peer.fun * (1 + 1e-12)
    np.testing.assert_allclose(model.coef_.ravel(), peer.x[:6] - peer.x[6:12], atol=1e-4)
    assert (model.coef_ >= LOWER).all() and (model.coef_ <= UPPER).all()


@pytest.mark.parametrize("name", SINGLE)
def test_the_gap_bounds_the_error_in_the_estimators_own_units(name):
    model, data, offset, objective = case(name)
    least = value(objective, model.set_params(tol=TIGHT).fit(*data, offset=offset))
    assert 0 <= model.gap_ <= TIGHT**2 * least * 1.01
    model.set_params(warm_start=True, max_iter=0)
    model.intercept_ = model.intercept_ + 1e-3
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        error = value(objective, model.fit(*data, offset=offset)) - least
    assert 0 < error <= model.gap_ <= 1e-3 * least


@pytest.mark.parametrize("name", ["Lasso", "LassoCV", "PoissonRegressor", "LinearSVC"])
def test_max_time(name):
    model = getattr(estimators, name)(max_time=0, penalty_factor=1e-3)
    with pytest.warns(ConvergenceWarning, match="max_time"):
        assert np.isfinite(model.fit(*make_targets(name)).coef_).all()


@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
@pytest.mark.parametrize("name", POWERS)
def test_penalized_fits_agree_with_glum(name, l1_ratio):
    glum = pytest.importorskip("glum")
    ours, (X, y, weights), offset, _ = case(name, tol=TIGHT)
    ours.set_params(l1_ratio=l1_ratio, bounds=None).fit(X, y, weights, offset=offset)
    warnings.filterwarnings("ignore", "Line search failed")  # glum's, at the last digits
    theirs = glum.GeneralizedLinearRegressor(
        family=glum.TweedieDistribution(POWERS[name]),
        link="log",
        alpha=0.05,
        l1_ratio=l1_ratio,
        P1=FACTORS,
        P2=FACTORS,
        gradient_tol=1e-9,
    ).fit(X.toarray(), y, sample_weight=weights, offset=offset)
    assert_same_model(ours, theirs)
    np.testing.assert_allclose(
        ours.predict(X, offset=offset), theirs.predict(X.toarray(), offset=offset), rtol=1e-5
    )


@pytest.mark.parametrize("scale", [1e-30, 1e30])
@pytest.mark.parametrize("name", POWERS)
def test_the_units_of_y_go_into_the_intercept(name, scale):
    X, y = make_targets(name)
    params = {"power": 1.6} if name == "TweedieRegressor" else {}
    plain, scaled = (
        getattr(estimators, name)(alpha=0, tol=TIGHT, **params).fit(X, y * c) for c in (1, scale)
    )
    np.testing.assert_allclose(scaled.predict(X), scale * plain.predict(X), rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "bad", "cause"),
    [
        ("PoissonRegressor", -1, "not be negative.*row 7 is -1"),
        ("GammaRegressor", 0, "be positive.*row 7 is 0"),
        ("TweedieRegressor", -2, "not be negative.*row 7 is -2"),
        ("Ridge", np.inf, "infinity, first in row 7"),
        ("Lasso", None, "missing value, first in row 7"),
        ("Lasso", "n/a", "numbers, but row 7 is 'n/a'"),
        *((name, np.nan, "NaN.*row 7") for name in (*NAMES, "LogisticRegression")),
        ("LogisticRegression", 1.5, "shares from 0 to 1, but row 7"),
    ],
)
def test_a_bad_target_is_refused_with_its_cause_and_first_row(name, bad, cause):
    X, _ = make_targets(name)
    y = [bad if row in (7, 30) else 1.0 for row in range(len(X))]
    model = getattr(estimators, name)(**{"power": 1.5} if name == "TweedieRegressor" else {})
    with pytest.raises(ValueError, match=cause):
        model.fit(X, y)


def test_counts_that_leave_no_finite_optimum():
    X, y = make_targets("PoissonRegressor")
    with pytest.raises(ValueError, match="every y"):
        PoissonRegressor().fit(X, 0 * y)
    X[:, 2] = (y == 0) & (X[:, 1] > 0)
    with pytest.warns(ConvergenceWarning, match=r"\['x2'\] have no finite optimum"):
        PoissonRegressor(alpha=0).fit(X, y)
    assert PoissonRegressor(alpha=0, bounds=(-3, None)).fit(X, y).coef_[2] == -3


def grouped():
    """Shares with their trials, and the same data as weighted rows of each class."""
    X, _ = make_targets("Ridge")
    generator = np.random.default_rng(3)
    trials = generator.integers(1, 9, len(X))
    wins = generator.binomial(trials, 1 / (1 + np.exp(X[:, 0] - X[:, 1])))
    rows = np.vstack([X, X]), np.repeat([0, 1], len(X)), np.append(trials - wins, wins)
    return (X, wins / trials, trials), rows


@pytest.mark.parametrize(
    "params", [{}, {"C": 0.05, "l1_ratio": 1.0}, {"class_weight": {0: 3}}], ids=str
)
def test_shares_fit_as_rows_of_both_classes_do(params):
    shares, rows = grouped()
    model = LogisticRegression(tol=TIGHT, **params).fit(*shares)
    assert_same_model(model, reference(*rows, **params))
    assert model.classes_.tolist() == [0, 1] and model.gap_ < 1e-9


def test_shares_are_searched_as_rows_of_both_classes_are():
    shares, rows = grouped()
    odd = np.arange(120) % 2 == 1
    found = [
        LogisticRegressionCV(Cs=3, cv=[(~test, test)], scoring="neg_log_loss", tol=TIGHT).fit(*data)
        for data, test in ((shares, odd), (rows, np.tile(odd, 2)))
    ]
    np.testing.assert_allclose(found[0].scores_[1], found[1].scores_[1], rtol=1e-6)


def test_the_logistic_objective_takes_shares():
    ours, rows = (sn.objectives.Logistic(X, y, sample_weight=w) for X, y, w in grouped())
    x, best = np.linspace(-9, 9, 6), sn.minimize(rows, ftol=1e-14)
    assert ours.value(x) == pytest.approx(rows.value(x), rel=1e-13)
    np.testing.assert_allclose(ours.gradient(x), rows.gradient(x), rtol=1e-11)
    np.testing.assert_allclose(ours.hessian(x).toarray(), rows.hessian(x).toarray(), rtol=1e-11)
    early = sn.minimize(ours, psi=sn.penalties.L1(0.0), max_iter=1)
    assert 0 < early.fun - best.fun <= early.gap


def test_l1_on_many_rows_takes_hardly_more_iterations_than_a_ridge():
    generator = np.random.default_rng(0)
    codes = generator.integers(0, 12, (40_000, 4)) + 12 * np.arange(4)
    X = sp.csr_matrix((np.ones(codes.size), codes.ravel(), np.arange(0, codes.size + 1, 4)))
    y = generator.poisson(np.exp(X @ generator.normal(0, 0.3, 48)))
    ridge, net = (PoissonRegressor(alpha=1e-4, l1_ratio=r, max_iter=50).fit(X, y) for r in (0, 0.5))
    assert net.n_iter_ <= ridge.n_iter_ + 1
