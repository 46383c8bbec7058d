import codecs
import gzip
import io
import shutil
import subprocess

import numpy as np
import pytest

from sn_sparse._io.model import SOLVER_NAMES, Model, has_labels, label_order, weight_columns
from sn_sparse._io.model_file import read_model, write_model
from sn_sparse._io.predictions import read_for_model, write_predictions
from tests.io.support import DATASETS

TEXT = "solver_type L2R_LR\nnr_class 2\nlabel 1 -1\nnr_feature 2\nbias 1\nw\n0.5 \n-2 \n3 \n"
needs_liblinear = pytest.mark.skipif(
    not shutil.which("liblinear-train"), reason="needs LIBLINEAR's programs"
)


def liblinear(program, *arguments):
    command = [f"liblinear-{program}", "-q", *map(str, arguments)]
    return subprocess.run(command, capture_output=True).returncode


@pytest.mark.parametrize("solver", SOLVER_NAMES)
@pytest.mark.parametrize("labels", [[7], [0.1, 3e9], [3, -1, 2]])
@pytest.mark.parametrize(("n_rows", "bias", "base"), [(0, -1.0, 1), (1, 0.0, 1), (5, 0.1, 0)])
def test_round_trip(solver, labels, n_rows, bias, base, tmp_path):
    weights = np.random.default_rng(0).normal(size=(n_rows, weight_columns(solver, len(labels))))
    labels = labels if has_labels(solver) else None
    model = Model(solver, weights, labels, bias, base, rho=0.3 * (solver == 21))
    write_model(tmp_path / "model", model)
    np.testing.assert_equal(vars(read_model(tmp_path / "model")), vars(model))


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace(" ", "\t").replace("\n", "\n\n ").encode(),
        TEXT.replace(" ", "\u00a0").replace("-", "\u2212").encode(),
        TEXT.replace("\n", " # é\n").encode("cp1252"),
        TEXT.rstrip().encode() + b" ",
        gzip.compress(TEXT.encode(), mtime=0),
    ],
    ids=range(9),
)
def test_every_spelling_gives_the_same_model(content, any_chunk_size):
    expected = Model(0, [0.5, -2, 3], [1, -1], bias=1.0)
    np.testing.assert_equal(vars(read_model(io.BytesIO(content))), vars(expected))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("nr_feature 2", "nr_feature 2000000000", "announces 2000000001 weights.* ends after 3"),
        ("nr_feature 2", "nr_feature 1", "line 9: the file goes on after the 2 weights"),
        ("nr_feature 2", "nr_feature 99999999999", "line 4: nr_feature must be"),
        ("nr_feature 2", "nr_feature -1", "line 4: nr_feature must be"),
        ("nr_feature 2", "nr_feature 2.5", "line 4: nr_feature must be"),
        ("nr_class 2", "nr_class 1000000", "line 3: label should have 1000000"),
        ("nr_class 2", "nr_class 0", "line 2: nr_class must be"),
        ("1 -1", "1 1", "line 3: a label is repeated"),
        ("L2R_LR", "MAGIC", "line 1: 'MAGIC' is not a known solver"),
        ("solver_type L2R_LR", "svm_type c_svc", "model of LIBSVM"),
        ("bias 1\n", "", "no line 'bias'"),
        ("bias 1", "bias nan", "line 5: .* not finite"),
        ("bias 1", "bias 1\nbias 2", "line 6: bias is given twice"),
        ("bias 1", "bias 1\nindex_base 2", "line 6: index_base must be"),
        ("w\n", "", "line 6: .*'w' is missing"),
        ("0.5", "0,5", "line 7: .*comma"),
        ("-2 ", "-nan", "line 8: .*not finite"),
        ("-2 ", "1e999", "line 8: .*too large"),
        (TEXT, "1 1:1", "line 1: .*data file"),
        (TEXT, TEXT[:30], "ends before the line 'w'"),
        (TEXT, "", "empty"),
    ],
)
def test_bad_models(old, new, message, any_chunk_size):
    with pytest.raises(ValueError, match=message):
        read_model(io.StringIO(TEXT.replace(old, new)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((8, [1.0], [1, 2]), "solver"),
        ((0, [1.0]), "labels"),
        ((11, [1.0], [1, 2]), "labels"),
        ((0, [1.0], [1, 1]), "different"),
        ((0, [1.0], [1, 2, 3]), "shape"),
        ((0, [np.nan], [1, 2]), "finite"),
    ],
)
def test_inconsistent_models_cannot_be_made(arguments, message):
    with pytest.raises(ValueError, match=message):
        Model(*arguments)


def test_label_order():
    assert label_order({-1.0: 0, 1.0: 5}).tolist() == [1, -1]
    assert label_order({1.0: 5, 0.0: 9, -1.0: 0}).tolist() == [-1, 1, 0]


def test_probabilities_of_extreme_scores():
    model = Model(0, np.zeros((1, 3)), [1, 2, 3])
    scores = np.array([[-2000, -2000 - np.log(3), -9000], [900, 900, -900], [-np.inf] * 3])
    expected = [[0.75, 0.25, 0], [0.5, 0.5, 0], [1 / 3] * 3]
    np.testing.assert_allclose(model.probabilities(scores), expected)
    with pytest.raises(ValueError, match="only logistic regression"):
        Model(2, [1.0], [1, 2]).probabilities(scores)


def test_one_class_model_subtracts_its_threshold():
    model = Model(21, [1.0], rho=2.0)
    assert model.predict(model.decision_values(np.array([[1.0], [3.0]]))).tolist() == [-1, 1]


@pytest.mark.parametrize(
    ("model_base", "text", "given", "row", "warns"),
    [
        (1, "1 2:5", None, [0, 5, 0], False),
        (1, "1 3:5 4:6 2000000000:7", None, [0, 0, 5], False),
        (1, "1 0:5", 0, [5, 0, 0], False),
        (0, "1 0:5 3:6", None, [5, 0, 0], False),
        (0, "1 1:5", None, [0, 5, 0], True),
        (0, "1 1:5", 0, [0, 5, 0], False),
        (0, "1 1:5", 1, [5, 0, 0], False),
    ],
)
def test_data_line_up_with_the_model(model_base, text, given, row, warns):
    model = Model(11, np.ones(3), index_base=model_base)
    X, _, warning = read_for_model(io.StringIO(text), model, index_base=given)
    assert X.toarray().tolist() == [row]
    assert (warning is not None) == warns


def test_index_zero_is_refused_for_a_one_based_model():
    with pytest.raises(ValueError, match="line 2: index 0 appears here"):
        read_for_model(io.StringIO("1 1:1\n1 0:1"), Model(11, np.ones(3)))


def test_predicted_labels_are_written_exactly(tmp_path):
    model = Model(0, [1.0], [1234567, 0.1])
    write_predictions(tmp_path / "out", model, np.array([0.1, 1234567]), np.eye(2)[::-1])
    assert (tmp_path / "out").read_text() == "labels 1234567 0.1\n0.1 0 1\n1234567 1 0\n"


@needs_liblinear
@pytest.mark.parametrize("bias", [-1, 2])
@pytest.mark.parametrize(
    ("sample", "solver"),
    [(sample, solver) for sample in ("binary", "multiclass") for solver in range(8)]
    + [("regression", solver) for solver in (11, 12, 13)],
)
def test_models_and_predictions_match_liblinear(sample, solver, bias, tmp_path):
    theirs, ours, expected, actual, test = (tmp_path / name for name in "abcde")
    assert liblinear("train", "-s", solver, "-B", bias, DATASETS / f"{sample}.train", theirs) == 0
    model = read_model(theirs)
    write_model(ours, model)
    assert ours.read_bytes() == theirs.read_bytes()

    wider = (DATASETS / f"{sample}.test").read_text().replace("\n", " 101:9 500:9\n")
    for text in (wider, "1 1:0.3 2:-1\n1\n"):
        test.write_text(text)
        scores = model.decision_values(read_for_model(test, model).X)
        for flag in range(1 + model.has_probabilities):
            assert liblinear("predict", "-b", flag, test, ours, expected) == 0
            probabilities = model.probabilities(scores) if flag else None
            write_predictions(actual, model, model.predict(scores), probabilities)
            if model.is_regression:  # either side may fuse multiplications and additions
                np.testing.assert_allclose(np.loadtxt(actual), np.loadtxt(expected), atol=1e-13)
            else:
                assert actual.read_text() == expected.read_text()


@needs_liblinear
@pytest.mark.parametrize(
    ("labels", "base"), [([1, 2], 0), ([1.5, 2], 1), ([1, 2.5], 1), ([1, 3e9], 1), ([1, 1e30], 1)]
)
def test_liblinear_refuses_what_it_would_misread(labels, base, tmp_path):
    write_model(tmp_path / "model", Model(0, [1.0], labels, index_base=base))
    assert liblinear("predict", DATASETS / "binary.test", tmp_path / "model", tmp_path / "out") == 1


def test_dropping_columns_keeps_rows_that_are_or_become_empty():
    text = io.StringIO("1\n2 9:1\n3 1:4 9:1\n4\n5 2:6\n6 9:1\n7\n")
    X, y, _ = read_for_model(text, Model(11, np.ones(2)))
    assert (X @ [1, 10]).tolist() == [0, 0, 4, 0, 60, 0, 0]
    assert y.size == 7
