"""`regularization_path`: its grid, its fits, its scores and its plots."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn import linear_model
from sklearn.base import clone
from sklearn.metrics import mean_poisson_deviance
from sklearn.model_selection import KFold, cross_val_score

from sn_sparse.estimators import (
    ElasticNet,
    ElasticNetCV,
    GammaRegressor,
    Lasso,
    LassoCV,
    LinearSVC,
    LogisticRegression,
    LogisticRegressionCV,
    PoissonRegressor,
    Ridge,
    TweedieRegressor,
    regularization_path,
)
from tests.estimators.data import TIGHT, assert_same_model, make_data, make_targets

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
FACTORS = np.array([0, 1, 2, 0.5, 1, 0])


def data_for(model):
    return make_targets(type(model).__name__)


@pytest.mark.parametrize(
    "model",
    [
        Lasso(),
        Lasso(positive=True, fit_intercept=False),
        Ridge(l1_ratio=0.5),
        ElasticNet(penalty_factor=FACTORS, bounds=([-9, 0.1, -9, -9, -9, -9], None)),
        PoissonRegressor(l1_ratio=1, penalty_factor=FACTORS),
        GammaRegressor(l1_ratio=0.3),
        TweedieRegressor(power=1.5, l1_ratio=1),
        LinearSVC(penalty="l1", fit_intercept=False),
        LogisticRegression(l1_ratio=1, penalty_factor=FACTORS),
    ],
    ids=lambda model: type(model).__name__,
)
def test_the_grid_starts_where_the_first_weight_is_freed(model):
    (X, y), generator = data_for(model), np.random.default_rng(0)
    model = clone(model).set_params(tol=TIGHT)
    is_classifier = hasattr(model, "C")
    weights, offset = generator.uniform(0, 2, 120), generator.normal(0, 0.2, (120, 3))
    offset = offset if is_classifier else offset[:, 0]
    path = regularization_path(model, X, y, 4, eps=0.01, sample_weight=weights, offset=offset)

    def fit(alpha):
        strength = {"C": 1 / alpha} if is_classifier else {"alpha": alpha}
        return clone(model).set_params(**strength).fit(X, y, weights, offset=offset)

    penalized = slice(None) if model.penalty_factor is None else FACTORS > 0
    empty, above, below = (
        fit(c * path.alphas[0]).coef_[..., penalized] for c in (99, 1.001, 0.999)
    )
    assert (above == empty).all() and (path.coefs[0][..., penalized] == empty).all()
    assert (below != empty).any()
    assert path.alphas[-1] == pytest.approx(0.01 * path.alphas[0])
    for step in 0, 2:
        single = fit(path.alphas[step])
        assert_same_model(path.estimator(step), single, atol=1e-5)
        assert_same_model(clone(path.estimator(step)).fit(X, y, weights, offset=offset), single)
        np.testing.assert_allclose(path.coefs[step], single.coef_, atol=1e-5)
    assert (path.gaps < 1e-9).all()


@pytest.mark.parametrize("scale", [1, 1e6])
def test_a_ridge_path_spans_from_next_to_nothing_to_next_to_no_penalty(scale):
    X, y = make_targets("Ridge")
    sizes = np.linalg.norm(regularization_path(Ridge(), X, scale * y, 3).coefs, axis=1)
    free = np.linalg.norm(linear_model.LinearRegression().fit(X, scale * y).coef_)
    assert sizes[0] < 0.1 * free and sizes[-1] > 0.999 * free


def test_a_wide_path_is_sparse_and_stops_at_a_number_of_nonzeros():
    X, y = make_targets("Lasso", height=30, width=1500)
    path = regularization_path(Lasso(tol=TIGHT), X, y, 20, max_nonzeros=10)
    assert sp.issparse(path.coefs) and path.coefs.shape == (path.alphas.size, 1500)
    assert path.n_nonzeros.tolist() == np.diff(path.coefs.indptr).tolist()
    following = path.alphas[-1] * path.alphas[1] / path.alphas[0]
    last, beyond = (
        linear_model.Lasso(alpha, tol=1e-12, max_iter=10**5).fit(X, y).coef_
        for alpha in (path.alphas[-1], following)
    )
    np.testing.assert_allclose(path.coefs.toarray()[-1], last, atol=1e-6)
    assert path.n_nonzeros[0] == 0 and path.n_nonzeros.max() <= 10 < np.count_nonzero(beyond)


@pytest.mark.parametrize(
    ("model", "scoring"),
    [
        (Lasso(), "neg_mean_squared_error"),
        (Ridge(), "neg_mean_squared_error"),
        (GammaRegressor(), "neg_mean_gamma_deviance"),
        (LogisticRegression(), "neg_log_loss"),
        (LogisticRegression(solver="liblinear"), "neg_log_loss"),
        (LinearSVC(), "accuracy"),
    ],
    ids=str,
)
def test_scores_are_those_of_separate_fits(model, scoring):
    (X, y), model = data_for(model), clone(model).set_params(tol=TIGHT)
    path = regularization_path(model, sp.csr_matrix(X), y, [0.05, 5], cv=3)
    named = regularization_path(model, X, y, [0.05, 5], cv=3, scoring=scoring)
    np.testing.assert_allclose(path.scores, named.scores, rtol=1e-5)
    separate = cross_val_score(path.estimator(1), X, y, cv=3, scoring=scoring)
    np.testing.assert_allclose(path.scores[:, 1], separate, rtol=1e-5)


@pytest.mark.parametrize("scoring", [None, "neg_mean_poisson_deviance"])
def test_weights_and_offsets_count_in_the_scores(scoring):
    (X, y), model = make_targets("PoissonRegressor"), PoissonRegressor(alpha=0.1, tol=TIGHT)
    w, offset, (fit, test) = np.linspace(1, 3, 120), np.sin(np.arange(120)), next(KFold().split(X))
    path = regularization_path(
        model, X, y, [0.1], cv=[(fit, test)], scoring=scoring, sample_weight=w, offset=offset
    )
    means = model.fit(X[fit], y[fit], w[fit], offset=offset[fit]).predict(X, offset=offset)
    deviance = mean_poisson_deviance(y[test], means[test], sample_weight=w[test])
    assert path.scores[0, 0] == pytest.approx(-deviance)


def test_the_rule_of_one_standard_error():
    X, y = make_targets("Lasso", height=60, width=20)
    search = LassoCV(alphas=12, cv=4)
    path = pickle.loads(pickle.dumps(regularization_path(search, X, y)))
    errors = search.fit(X, y).mse_path_
    best = errors.mean(axis=1).argmin()
    close = errors.mean(axis=1) <= errors[best].mean() + errors[best].std(ddof=1) / 2
    assert path.best_alpha == search.alpha_ < path.alpha_1se == search.alphas_[close].max()
    assert_same_model(path.estimator(), search, atol=1e-3)
    assert path.estimator("1se").alpha == path.alpha_1se


def test_classifiers_take_cs_and_a_search_gives_its_own_settings():
    X, y = make_data(2)
    search = LogisticRegressionCV(Cs=[10, 0.01], cv=2, scoring="neg_log_loss", tol=TIGHT).fit(X, y)
    path = regularization_path(search, X, y)
    np.testing.assert_allclose(path.scores, search.scores_[1][:, ::-1], rtol=1e-6)
    plain = regularization_path(LogisticRegression(tol=TIGHT), X, y, Cs=[10, 0.01], cv=2)
    assert plain.Cs.tolist() == [0.01, 10] and plain.coefs.shape == (2, 6)
    np.testing.assert_allclose(plain.scores, path.scores, rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "settings", "cause"),
    [
        (linear_model.Lasso(), {}, "one of sn_sparse"),
        (Lasso(), {"Cs": 5}, "only a classifier"),
        (Lasso(), {"alphas": [-1]}, "alphas must"),
        (Lasso(), {"scoring": "r2"}, "give cv too"),
        (Ridge(), {"max_nonzeros": 2}, "Only L1"),
        (ElasticNetCV(l1_ratio=[0.5, 1]), {}, "one l1_ratio"),
        (LogisticRegression(penalty=None), {}, "needs a penalty"),
    ],
    ids=str,
)
def test_bad_arguments(model, settings, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        regularization_path(model, *make_data(), **settings)


def test_plots_show_the_weights_and_the_scores(tmp_path):
    pyplot, pd = pytest.importorskip("matplotlib.pyplot"), pytest.importorskip("pandas")
    X, y = make_targets("Lasso")
    names = ["_hidden", r"$\nonsense$", "c", "d", "e", "f"]
    path = regularization_path(Lasso(), pd.DataFrame(X, columns=names), y, 5, cv=2)
    figure = path.plot()
    figure.savefig(tmp_path / "path.png", dpi=30)
    pyplot.close(figure)
    weights, scores = figure.axes
    labels = [text.get_text() for text in weights.get_legend().get_texts()]
    assert sorted(labels) == sorted(names)
    for label, line in zip(labels, weights.lines[2:], strict=True):
        np.testing.assert_array_equal(line.get_ydata(), path.coefs[:, names.index(label)])
    np.testing.assert_array_equal(scores.lines[2].get_ydata(), path.mean_scores)
    assert scores.lines[1].get_xdata()[0] == path.alpha_1se


@pytest.mark.parametrize(
    "model",
    [Lasso(), Ridge(), PoissonRegressor(l1_ratio=0.5), LogisticRegression()],
    ids=str,
)
def test_empty_columns_as_of_hashed_features_change_nothing(model):
    (X, y), model = data_for(model), clone(model).set_params(tol=TIGHT)
    places = np.array([3, 50, 700, 4000, 9000, 11_998])
    wide = sp.csr_matrix(X) @ sp.csr_matrix((np.ones(6), (np.arange(6), places)), (6, 12_000))
    ours, plain = (regularization_path(model, own, y, 3, eps=0.01, cv=2) for own in (wide, X))
    np.testing.assert_allclose(ours.alphas, plain.alphas)
    np.testing.assert_allclose(ours.scores, plain.scores, rtol=1e-5)
    np.testing.assert_allclose(ours.intercepts, plain.intercepts, atol=1e-5)
    coef = ours.estimator(2).coef_
    np.testing.assert_allclose(coef[..., places], plain.coefs[2], atol=1e-5)
    assert np.count_nonzero(coef) == np.count_nonzero(plain.coefs[2])


def test_a_path_of_the_plain_hinge():
    X, y = make_data(2)
    for model in LinearSVC(loss="hinge"), LinearSVC("l1", "hinge"):
        path = regularization_path(model, X, y, 3, eps=0.1)
        single = clone(model).set_params(C=path.Cs[2]).fit(X, y)
        assert_same_model(path.estimator(2), single, atol=1e-3)
    above, below = (clone(model).set_params(C=c * path.Cs[0]).fit(X, y).coef_ for c in (0.99, 1.01))
    assert not above.any() and below.any() and path.n_nonzeros[0] == 0
    with pytest.raises(ValueError, match="no curvature"):
        LinearSVC(loss="hinge").fit(X, y).standard_errors(X, y, robust=True)
