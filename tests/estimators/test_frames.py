"""Categorical columns of pandas and Polars."""

import pickle
import tracemalloc

import numpy as np
import pytest
from sklearn.model_selection import cross_val_score

from sn_sparse.estimators import (
    LassoCV,
    LinearSVC,
    LogisticRegression,
    LogisticRegressionCV,
    PoissonRegressor,
    Ridge,
    regularization_path,
)
from tests.estimators.data import TIGHT, assert_same_model

pd = pytest.importorskip("pandas")
GENERATOR = np.random.default_rng(0)
AGE, CODES, ZONE = GENERATOR.normal(size=90), GENERATOR.integers(0, 3, 90), np.arange(90) % 2 * 10
COLOURS = np.array(["blue", "green", "red"])[CODES]
ONE_HOT = np.column_stack([np.eye(3)[CODES], AGE, ZONE])
COUNTS = GENERATOR.poisson(np.exp(0.5 * CODES + 0.3 * AGE))


@pytest.fixture(params=["pandas", "polars", "enum"])
def frame_of(request):
    def make(colours=COLOURS, age=AGE):
        columns = {
            "colour": list(colours),
            "age": age[: len(colours)],
            "zone": ZONE[: len(colours)],
        }
        if request.param == "pandas":
            return pd.DataFrame(columns).astype({"colour": "category"})
        pl = pytest.importorskip("polars")
        levels = sorted({str(colour) for colour in colours if colour})
        kind = pl.Categorical if request.param == "polars" else pl.Enum(levels)
        return pl.DataFrame(columns).cast({"colour": kind})

    return make


@pytest.mark.parametrize("kind", [PoissonRegressor, LinearSVC, LogisticRegression])
def test_levels_fit_as_indicators_do(frame_of, kind):
    y = COUNTS if kind is PoissonRegressor else COUNTS > 1
    model, plain = kind(tol=TIGHT).fit(frame_of(), y), kind(tol=TIGHT).fit(ONE_HOT, y)
    assert_same_model(model, plain)
    names = ["colour[blue]", "colour[green]", "colour[red]", "age", "zone"]
    assert model.get_feature_names_out().tolist() == names
    assert model.n_features_in_ == 3
    restored = pickle.loads(pickle.dumps(model))
    np.testing.assert_allclose(restored.predict(frame_of()), plain.predict(ONE_HOT), rtol=1e-5)


def test_levels_are_matched_by_value_and_unseen_ones_are_refused_or_zero(frame_of):
    model = Ridge().fit(frame_of(), COUNTS)
    rest = model.intercept_ + ONE_HOT[:2, 3:] @ model.coef_[3:]
    np.testing.assert_allclose(
        model.predict(frame_of(["red", "green"])), rest + model.coef_[[2, 1]]
    )
    with pytest.raises(ValueError, match=r"'colour'.*'amber' in row 1"):
        model.predict(frame_of(["red", "amber"]))
    lenient = model.set_params(handle_unknown="ignore").predict(frame_of(["red", "amber"]))
    np.testing.assert_allclose(lenient, rest + np.array([model.coef_[2], 0]))


def test_the_first_level_may_be_the_reference(frame_of):
    model = Ridge(drop_first=True).fit(frame_of(), COUNTS)
    plain = Ridge().fit(ONE_HOT[:, 1:], COUNTS)
    assert_same_model(model, plain)
    assert model.get_feature_names_out()[0] == "colour[green]"
    np.testing.assert_allclose(model.predict(frame_of()), plain.predict(ONE_HOT[:, 1:]))


def test_named_columns_and_settings_for_whole_columns(frame_of):
    settings = {"penalty_factor": [50, 0, 9], "bounds": (None, [0.1, 9, 9])}
    model = Ridge(categorical_features=["zone", 0], **settings).fit(frame_of(), COUNTS)
    settings = {"penalty_factor": [50, 50, 50, 0, 9, 9], "bounds": (None, [0.1] * 3 + [9] * 3)}
    X = np.column_stack([ONE_HOT[:, :4], ZONE == 0, ZONE == 10])
    assert_same_model(model, Ridge(**settings).fit(X, COUNTS))
    assert model.get_feature_names_out()[-2:].tolist() == ["zone[0]", "zone[10]"]


def test_bad_frames(frame_of):
    with pytest.raises(ValueError, match=r"'colour'.*missing value in row 2"):
        Ridge().fit(frame_of(["red", "blue", None]), COUNTS[:3])
    with pytest.raises(ValueError, match=r"'age'.*NaN in row 4"):
        Ridge().fit(frame_of(age=np.where(np.arange(90) < 4, AGE, np.nan)), COUNTS)
    with pytest.raises(ValueError, match=r"'colour'.*does not hold numbers"):
        Ridge(categorical_features=["zone"]).fit(frame_of(), COUNTS)
    with pytest.raises(ValueError, match="'color', which is no column"):
        Ridge(categorical_features=["color"]).fit(frame_of(), COUNTS)
    model = Ridge().fit(frame_of(), COUNTS)
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame_of()[["age", "colour", "zone"]])
    with pytest.raises(TypeError, match="must be a data frame"):
        model.predict(ONE_HOT)


def test_text_is_no_level_unless_it_is_named():
    frame = pd.DataFrame({"colour": COLOURS, "age": AGE, "zone": ZONE})
    with pytest.raises(ValueError, match=r"'colour'.*make it categorical"):
        Ridge().fit(frame, COUNTS)
    model = Ridge(categorical_features=["colour"]).fit(frame, COUNTS)
    assert_same_model(model, Ridge().fit(ONE_HOT, COUNTS))


@pytest.mark.filterwarnings("error")
def test_searches_and_paths_take_frames(frame_of):
    y = COUNTS > 1
    for search, target in (LassoCV(alphas=3, tol=TIGHT), COUNTS), (LogisticRegressionCV(Cs=2), y):
        coef = search.fit(ONE_HOT, target).coef_
        np.testing.assert_allclose(search.fit(frame_of(), target).coef_[..., 3], coef[..., 3], 1e-3)
    path = regularization_path(Ridge(), frame_of(), COUNTS, [2.0], cv=2, scoring="r2")
    np.testing.assert_allclose(
        path.scores[:, 0], cross_val_score(Ridge(2), frame_of(), COUNTS, cv=2)
    )
    assert path.estimator().predict(frame_of()).shape == (90,)


def test_logistic_regression_reads_integer_categories_as_numbers_unless_asked():
    frame, y = pd.DataFrame({"code": pd.Categorical(CODES + 5), "age": AGE}), COUNTS > 1
    with pytest.warns(UserWarning, match=r"\['code'\] are read as numbers") as caught:
        model = LogisticRegression().fit(frame, y)
    assert caught[0].filename == __file__
    assert_same_model(model, LogisticRegression().fit(np.column_stack([CODES + 5, AGE]), y))
    asked = LogisticRegression(categorical_features="from_dtype").fit(frame, y)
    assert asked.get_feature_names_out().tolist() == ["code[5]", "code[6]", "code[7]", "age"]
    assert Ridge().fit(frame, y).coef_.size == 4


def test_no_dense_copy_of_the_indicators_is_made():
    frame = pd.DataFrame({"id": pd.Categorical(np.arange(40_000) % 8000)})
    y = np.arange(40_000) % 7
    Ridge().fit(frame, y)  # loads the kernels
    tracemalloc.start()
    Ridge().fit(frame, y).predict(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40_000 * 8000 / 10
