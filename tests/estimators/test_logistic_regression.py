import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import optimize, special
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import sn_sparse as sn
from sn_sparse.estimators import LogisticRegression, LogisticRegressionCV
from tests.estimators.data import TIGHT, assert_same_model, make_data, reference

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
both = pytest.mark.parametrize("n_classes", [2, 3])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "estimator",
    [LogisticRegression(), LogisticRegression(l1_ratio=0.5), LogisticRegressionCV(Cs=3, cv=3)],
    ids=repr,
)
def test_scikit_learns_own_checks(estimator):
    check_estimator(estimator)


@both
@pytest.mark.parametrize("form", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize(
    "params",
    [
        {},
        {"C": 0.05, "fit_intercept": False},
        {"C": 0.3, "l1_ratio": 1.0},
        {"C": 0.3, "l1_ratio": 0.4},
        {"class_weight": {0: 3.0}},
        {"class_weight": "balanced"},
    ],
    ids=str,
)
def test_matches_scikit_learn(n_classes, form, params):
    X, y = make_data(n_classes)
    ours = LogisticRegression(tol=TIGHT, **params).fit(form(X), y)
    theirs = reference(X, y, **params)
    assert_same_model(LogisticRegression(**params).fit(form(X), y), theirs, atol=2e-4)
    assert_same_model(ours, theirs)
    assert ((ours.coef_ == 0) == (theirs.coef_ == 0)).all()
    np.testing.assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-6)


@both
def test_spellings_of_the_penalty(n_classes):
    X, y = make_data(n_classes)
    for old, new in [
        ({"penalty": "l1"}, {"l1_ratio": 1}),
        ({"penalty": "l2", "l1_ratio": 0.5}, {}),
        ({"penalty": "elasticnet", "l1_ratio": 0.5}, {"l1_ratio": 0.5}),
        ({"penalty": None, "C": 0.1}, {"C": np.inf}),
        (linear_model.LogisticRegression().get_params(), {}),
    ]:
        assert_same_model(*(LogisticRegression(**params).fit(X, y) for params in (old, new)))
    free = LogisticRegression(penalty=None).fit(X, y)
    np.testing.assert_allclose(
        free.predict_proba(X), reference(X, y, C=np.inf).predict_proba(X), atol=1e-6
    )


def test_every_parameter_of_scikit_learn_is_accepted():
    for ours in (LogisticRegression, LogisticRegressionCV):
        theirs = getattr(linear_model, ours.__name__)().get_params()
        assert ours(**theirs).fit(*make_data()).coef_.shape == (3, 6)


@pytest.mark.parametrize("l1_ratio", [0.0, 1.0])
def test_liblinear_keeps_its_model(l1_ratio):
    X, y = make_data(3)
    params = {"solver": "liblinear", "intercept_scaling": 0.5, "l1_ratio": l1_ratio}
    ours = LogisticRegression(**params).fit(X, y)
    theirs = [reference(X, y == k, tol=1e-8, **params) for k in range(3)]
    odds = np.column_stack([model.predict_proba(X)[:, 1] for model in theirs])
    np.testing.assert_allclose(ours.predict_proba(X), odds / odds.sum(1)[:, None], atol=1e-5)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_matrix])
def test_a_softmax_of_two_classes(form):
    X, y = make_data(2)
    ours = LogisticRegression(multi_class="multinomial").fit(form(X), y)
    theirs = reference(X, y, C=2.0)
    np.testing.assert_allclose(2 * ours.coef_, theirs.coef_, atol=1e-6)
    np.testing.assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-6)


@both
@pytest.mark.parametrize("params", [{}, {"l1_ratio": 1}, {"class_weight": "balanced"}], ids=str)
def test_integer_weights_equal_repeated_rows(n_classes, params):
    X, y = make_data(n_classes)
    counts = np.random.default_rng(1).integers(0, 4, y.size)
    weighted = LogisticRegression(**params).fit(X, y, counts)
    repeated = LogisticRegression(**params).fit(X.repeat(counts, 0), y.repeat(counts))
    assert_same_model(weighted, repeated, atol=1e-9)


@both
def test_factors_bounds_and_offsets_against_scipy(n_classes):
    X, y = make_data(n_classes)
    rows = 1 if n_classes == 2 else 3
    factors, lower = np.array([0, 5, 1, 1, 0.2, 1]), np.array([-0.1, -9, 0, 0.3, -9, -9])
    offset = np.random.default_rng(2).normal(size=(y.size, rows))

    def value(v):
        coef = v[rows:].reshape(rows, 6)
        z = X @ coef.T + v[:rows] + offset
        z = np.column_stack([np.zeros(y.size), z]) if rows == 1 else z
        return (factors * coef**2).sum() / 2 - special.log_softmax(z, 1)[range(y.size), y].sum()

    limits = [(None, None)] * rows + [(low, 0.5) for low in lower] * rows
    best = optimize.minimize(value, np.zeros(7 * rows), bounds=limits, tol=1e-14)
    model = LogisticRegression(penalty_factor=factors, bounds=(lower, 0.5))
    model.fit(X, y, offset=offset)
    assert (model.coef_ >= lower).all() and model.coef_.max() == 0.5
    assert value(np.append(model.intercept_, model.coef_)) == pytest.approx(best.fun, rel=1e-9)
    shift = model.decision_function(X, offset=offset) - model.decision_function(X)
    np.testing.assert_allclose(shift, offset.squeeze())


def test_frames_strings_float32_sparsify_and_pickle():
    pandas = pytest.importorskip("pandas")
    X, y = make_data()
    frame, names = pandas.DataFrame(X.astype("f4"), columns=list("abcdef")), np.array(list("xyz"))
    model = LogisticRegression(l1_ratio=1).fit(frame, names[y])
    assert list(model.feature_names_in_) == list("abcdef") and model.coef_.dtype == np.float32
    expected = names[reference(X, y, l1_ratio=1.0).predict(X)]
    restored = pickle.loads(pickle.dumps(model.sparsify()))
    assert sp.issparse(restored.coef_) and (restored.predict(frame) == expected).all()
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame[list("fedcba")])


@both
def test_warm_start(n_classes):
    X, y = make_data(n_classes)
    model = LogisticRegression(warm_start=True).fit(X, y)
    assert model.n_iter_[0] > 2 and model.sparsify().fit(X, y).n_iter_[0] == 0
    assert_same_model(model.set_params(C=50).fit(X, y), reference(X, y, C=50))
    with pytest.raises(ValueError, match="warm_start"):
        model.fit(X[:, :3], y)


def test_pipeline_in_a_parallel_grid_search():
    X, y = make_data()
    searches = [
        GridSearchCV(
            make_pipeline(StandardScaler(), model),
            {"logisticregression__C": [0.01, 1.0]},
            scoring="neg_log_loss",
            cv=3,
            n_jobs=n_jobs,
        ).fit(X, y)
        for model, n_jobs in [(LogisticRegression(), 2), (reference(X, y), 1)]
    ]
    np.testing.assert_allclose(*(s.cv_results_["mean_test_score"] for s in searches), rtol=1e-6)


@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"max_time": 0}], ids=str)
def test_limits_warn_and_leave_a_model(limit):
    X, y = make_data()
    with pytest.warns(ConvergenceWarning, match=next(iter(limit))):
        assert np.isfinite(LogisticRegression(**limit).fit(X, y).predict_proba(X)).all()


@pytest.mark.parametrize(
    "params",
    [
        {"C": 0},
        {"C": "l1"},
        {"C": np.nan},
        {"l1_ratio": 2},
        {"penalty": "l3"},
        {"solver": "adam"},
        {"multi_class": 1},
        {"fit_intercept": "no"},
        {"penalty_factor": [1, 2]},
        {"penalty_factor": -1},
        {"bounds": (1, 0)},
        {"bounds": (np.nan, None)},
        {"bounds": ([0, 0], None)},
        {"class_weight": {0: -1}},
        {"class_weight": "even"},
        {"n_jobs": 0},
        {"tol": -1},
        {"max_time": -1},
    ],
    ids=str,
)
def test_bad_parameters_are_named(params):
    with pytest.raises((ValueError, TypeError), match=next(iter(params))):
        LogisticRegression(**params).fit(*make_data())


def test_without_scikit_learn_the_extra_is_named():
    program = (
        "import sys; sys.modules['sklearn'] = None\n"
        "import sn_sparse.estimators as e; print('imported'); e.LogisticRegression"
    )
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stdout == "imported\n" and "sn-sparse[sklearn]" in run.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    "name",
    ["australian", "breast-cancer", "german.numer", "svmguide1", "mushrooms", "a9a", "dna.scale"],
)
def test_default_probabilities_on_real_data(shared_data, name):
    X, y = sn.read_libsvm(shared_data / "libsvm" / name)
    # scikit-learn's Newton solver gives up on columns whose means are far from zero.
    centered = X.toarray() - np.asarray(X.mean(axis=0))
    expected = reference(centered, y).predict_proba(centered)
    assert abs(LogisticRegression().fit(X, y).predict_proba(X) - expected).max() < 1e-3
