import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.exceptions import ConvergenceWarning

from sn_sparse.estimators import LogisticRegression
from tests.estimators.data import TIGHT, assert_same_model, make_data, reference

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
both = pytest.mark.parametrize("n_classes", [2, 3])
forms = pytest.mark.parametrize("form", [np.asarray, sp.csr_matrix])


def test_one_class_is_named():
    X, y = make_data()
    with pytest.raises(ValueError, match="only one class: 'cat'"):
        LogisticRegression().fit(X, ["cat"] * y.size)
    with pytest.raises(ValueError, match="only one class"):
        LogisticRegression().fit(X, y, sample_weight=y == 1)


def test_a_class_with_no_weight_gets_no_probability():
    X, y = make_data()
    ours = LogisticRegression(class_weight={2: 0}).fit(X, y).predict_proba(X)
    theirs = reference(X[y < 2], y[y < 2], C=2.0).predict_proba(X)
    np.testing.assert_allclose(ours, np.column_stack([theirs, 0 * y]), atol=1e-5)


@both
def test_separable_data_with_no_penalty(n_classes):
    X = np.random.default_rng(0).normal(size=(60, n_classes))
    with pytest.warns(ConvergenceWarning, match="separable"):
        model = LogisticRegression(C=np.inf).fit(X, X.argmax(axis=1))
    assert model.score(X, X.argmax(axis=1)) == 1


@both
@forms
@pytest.mark.parametrize("params", [{}, {"C": np.inf}, {"l1_ratio": 1.0}], ids=str)
def test_duplicate_constant_and_empty_columns(n_classes, form, params):
    X, y = make_data(n_classes)
    X[:5] = 0
    wide = np.column_stack([X, X[:, 0], np.full(y.size, 0.1), np.zeros(y.size)])
    model = LogisticRegression(**params).fit(form(wide), y)
    same = X if params else wide
    expected = reference(same, y, **params).predict_proba(same)
    np.testing.assert_allclose(model.predict_proba(wide), expected, atol=1e-5)
    assert not model.coef_[:, -1].any() and abs(model.coef_).max() < 100


@both
@forms
@pytest.mark.parametrize("l1_ratio", [0.0, 1.0])
@pytest.mark.parametrize("reach", [8, 100])
def test_columns_of_any_scale(n_classes, form, l1_ratio, reach):
    X, y = make_data(n_classes)
    scales = np.logspace(-reach, reach, 6)
    model = LogisticRegression(
        l1_ratio=l1_ratio, tol=TIGHT, penalty_factor=scales ** (2 - l1_ratio)
    )
    expected = reference(X, y, l1_ratio=l1_ratio).predict_proba(X)
    scaled = form(X * scales)
    np.testing.assert_allclose(model.fit(scaled, y).predict_proba(scaled), expected, atol=1e-5)


@both
@pytest.mark.parametrize("l1_ratio", [0.0, 1.0])
@pytest.mark.parametrize("scale", [1e8, 1e20, 1e100])
def test_huge_features_leave_no_penalty(n_classes, l1_ratio, scale):
    X, y = make_data(n_classes)
    ours = LogisticRegression(l1_ratio=l1_ratio).fit(X * scale, y).predict_proba(X * scale)
    np.testing.assert_allclose(ours, reference(X, y, C=np.inf).predict_proba(X), atol=1e-5)


@both
@pytest.mark.parametrize("scale", [0, 1e-300, 1e-20])
def test_tiny_features_leave_the_shares_of_the_classes(n_classes, scale):
    X, y = make_data(n_classes)
    ours = LogisticRegression().fit(X * scale, y).predict_proba(X * scale)
    np.testing.assert_allclose(ours[0], np.bincount(y) / y.size, atol=1e-8)


@both
def test_overflow_is_never_a_success(n_classes):
    X, y = make_data(n_classes)
    with pytest.warns(ConvergenceWarning, match="[Rr]escale"):
        LogisticRegression().fit(X * 1e300, y)


@both
def test_far_means_and_extreme_weights(n_classes):
    X, y = make_data(n_classes)
    plain = reference(X, y)
    far = LogisticRegression(tol=TIGHT).fit(X + 1e8, y)
    np.testing.assert_allclose(far.coef_, plain.coef_, atol=1e-6)
    for weight in (1e-12, 1e12):
        assert_same_model(LogisticRegression(C=1 / weight, tol=TIGHT).fit(X, y, weight), plain)


def test_sparse_indices_are_not_trusted():
    X, y = make_data()
    tidy = sp.csr_matrix(X)
    halves = (np.repeat(tidy.data / 2, 2), np.repeat(tidy.indices, 2), 2 * tidy.indptr)
    doubled = sp.csr_matrix(halves, shape=X.shape)
    model = LogisticRegression(tol=TIGHT).fit(doubled, y)
    assert_same_model(model, reference(X, y))
    assert doubled.nnz == 2 * tidy.nnz
    tidy.indices[0] = 6
    for call in (model.predict, lambda X: model.fit(X, y)):
        with pytest.raises(ValueError, match="out of range"):
            call(tidy)


@both
@forms
@pytest.mark.parametrize("column", ["outlier", "dates", "dates with a gap"])
def test_float32_data_is_fitted_as_it_is(n_classes, form, column):
    X, y = make_data(n_classes)
    X[:, 0] += 0 if column == "outlier" else 2.4e6
    X[0, 0] = {"outlier": 1e9, "dates": X[0, 0], "dates with a gap": 0}[column]
    single = X.astype(np.float32)
    shifted = single.astype(np.float64) - np.median(single, axis=0)
    expected = LogisticRegression(tol=1e-7).fit(shifted, y).predict_proba(shifted)
    model = LogisticRegression(tol=1e-7).fit(form(single), y)
    np.testing.assert_allclose(model.predict_proba(form(single)), expected, atol=1e-5)
    assert model.coef_.dtype == np.float32 or column != "outlier"


@both
@pytest.mark.parametrize("l1_ratio", [0.0, 1.0])
@pytest.mark.parametrize("span", [1.0, 1e6])
def test_timestamps_in_sparse_data(n_classes, l1_ratio, span):
    X, y = make_data(n_classes)
    near = np.c_[np.round(span * X[:, 0], 2), np.eye(10)[np.arange(y.size) % 10]]
    far = sp.csr_matrix(near + 1.7e9 * np.eye(11)[0])
    expected = LogisticRegression(l1_ratio=l1_ratio, tol=1e-6).fit(near, y).predict_proba(near)
    model = LogisticRegression(l1_ratio=l1_ratio).fit(far, y)
    np.testing.assert_allclose(model.predict_proba(far), expected, atol=1e-3)


@pytest.mark.parametrize("height", [100, 6000])
def test_a_heavy_penalty_leaves_one_gradient_step_at_any_size(height):
    X, y = make_data(2, height)
    expected = 1e-9 * X.T @ (y - y.mean())
    np.testing.assert_allclose(LogisticRegression(C=1e-9).fit(X, y).coef_[0], expected, rtol=1e-3)


@both
@forms
def test_only_equal_samples_are_merged(n_classes, form):
    """The first column is so large that rows which differ elsewhere get equal keys."""
    X, y = make_data(n_classes)
    X[:, 0] = 1e30 * (X[:, 0] > 0)
    factors = np.r_[0, np.ones(5)]
    model = LogisticRegression(tol=TIGHT, penalty_factor=factors).fit(form(X), y)
    plain = X / np.r_[1e30, np.ones(5)]
    expected = LogisticRegression(tol=TIGHT, penalty_factor=factors).fit(plain, y)
    np.testing.assert_allclose(model.predict_proba(X), expected.predict_proba(plain), atol=1e-6)
