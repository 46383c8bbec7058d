"""Cross-validation on folds and labels that are not the tidy kind."""

import numpy as np
import pytest
import sklearn
from sklearn import metrics
from sklearn.model_selection import GroupKFold, KFold
from sklearn.pipeline import make_pipeline

from sn_sparse.estimators import LogisticRegression, LogisticRegressionCV
from tests.estimators.data import assert_same_model, make_data

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
FOLD = np.arange(80), np.arange(80, 120)


def only_score(X, y, scoring, **params):
    search = LogisticRegressionCV(Cs=[1.0], cv=[FOLD], use_legacy_attributes=False, **params)
    return search.set_params(scoring=scoring).fit(X, y).scores_.item()


@pytest.mark.parametrize("names", [["ham", "spam"], [1, 2], [-3, 0], [False, True]], ids=str)
@pytest.mark.parametrize("scoring", ["f1", "recall", "average_precision", "neg_brier_score"])
def test_the_second_class_is_the_positive_one(names, scoring):
    X, y = make_data(2)
    scorer, named = metrics.get_scorer(scoring), np.array(names)[y]
    expected = scorer(LogisticRegression().fit(X[:80], y[:80]), X[80:], y[80:])
    assert only_score(X, named, scoring) == pytest.approx(expected)
    search = LogisticRegressionCV(Cs=[1.0], cv=2, scoring=scoring).fit(X, named)
    expected = scorer(LogisticRegression().fit(X, y), X, y)
    assert search.score(X, named) == pytest.approx(expected, abs=1e-4)


def test_a_scorers_own_positive_class_stands():
    X, y = make_data(2)
    scorer = metrics.make_scorer(metrics.recall_score, pos_label="a")
    predicted = LogisticRegression().fit(X[:80], y[:80]).predict(X[80:])
    expected = np.mean(predicted[y[80:] == 0] == 0)
    assert only_score(X, np.array(["a", "b"])[y], scorer) == pytest.approx(expected)
    assert scorer._kwargs == {"pos_label": "a"}


@pytest.mark.parametrize("n_classes", [2, 3])
def test_held_out_samples_may_lack_a_class(n_classes):
    X, y = make_data(n_classes)
    y[80:] = np.maximum(y[80:], 1)
    logs = LogisticRegression().fit(X[:80], y[:80]).predict_log_proba(X[80:])
    assert only_score(X, y, "neg_log_loss") == pytest.approx(logs[np.arange(40), y[80:]].mean())


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("seen", [0, 1])
@pytest.mark.parametrize("shifted", [False, True])
@pytest.mark.parametrize(
    "params",
    [
        {},
        {"l1_ratios": [1]},
        {"multi_class": "ovr"},
        {"multi_class": "multinomial"},
        {"bounds": (0.1, 1)},
    ],
    ids=str,
)
def test_a_fold_with_one_class_predicts_it(n_classes, seen, shifted, params):
    X, y = make_data(n_classes)
    y[:80] = seen
    offset = np.ones((120, 3) if n_classes == 3 else 120) if shifted else None
    search = LogisticRegressionCV(Cs=3, cv=[FOLD], use_legacy_attributes=False, **params)
    search.fit(X, y, offset=offset)
    np.testing.assert_allclose(search.scores_, np.mean(y[80:] == seen))
    assert not search.n_iter_.any()
    alone = {name: value for name, value in params.items() if name != "l1_ratios"}
    alone = LogisticRegression(search.C_, search.l1_ratio_, **alone).fit(X, y, offset=offset)
    assert_same_model(search, alone, atol=1e-3)


@pytest.mark.parametrize("multi_class", ["ovr", "multinomial"])
def test_a_fold_may_lack_one_of_several_classes(multi_class):
    X, y = make_data(3)
    y[:80] = np.minimum(y[:80], 1)
    pair = LogisticRegression(multi_class=multi_class).fit(X[:80], y[:80])
    assert only_score(X, y, None, multi_class=multi_class) == pair.score(X[80:], y[80:])


def test_a_fold_with_no_weight_is_refused():
    with pytest.raises(ValueError, match="fold leaves no sample"):
        LogisticRegressionCV(cv=[FOLD]).fit(*make_data(), np.arange(120) >= 80)


def test_groups_are_routed_to_a_splitter_that_asks():
    X, y = make_data()
    groups = np.arange(y.size) % 3
    expected = LogisticRegressionCV(Cs=2, cv=GroupKFold(3)).fit(X, y, groups=groups).scores_[0]
    with sklearn.config_context(enable_metadata_routing=True):
        for name, splitter in [
            ("groups", GroupKFold(3)),
            ("sites", GroupKFold(3).set_split_request(groups="sites")),
        ]:
            pipeline = make_pipeline(LogisticRegressionCV(Cs=2, cv=splitter))
            np.testing.assert_array_equal(
                pipeline.fit(X, y, **{name: groups})[-1].scores_[0], expected
            )
        with pytest.raises(ValueError, match="groups"):
            make_pipeline(LogisticRegressionCV(cv=KFold(3))).fit(X, y, groups=groups)
