import json
from pathlib import Path

import numpy as np
import pytest
from scipy.special import softmax

from sn_sparse import read_libsvm
from sn_sparse._io.model_file import read_model
from tests.cli.running import BINARY, MULTICLASS, objectives, values


@pytest.mark.parametrize("solver", [0, 6])
def test_the_model_is_optimal_and_its_probabilities_are_a_softmax(cli, solver):
    options = ["--multinomial", "-s", solver, "-c", 2, "-B", 1, "-R", "-w2", 3, MULTICLASS]
    settings = {"cost": 2, "free_bias": True, "class_weights": {2: 3}}
    cli("train", "-e", 1e-8, *options, "tight")
    [(optimum, least)] = objectives(MULTICLASS, "tight", **settings)
    assert np.abs(least).max() < 1e-4
    cli("train", "--report", "report", *options, "model")
    [fit] = json.loads(Path("report").read_text())["fits"]
    assert values(MULTICLASS, "model", **settings) == pytest.approx([fit["objective"]], rel=1e-12)
    assert fit["objective"] == pytest.approx(optimum, rel=1e-7)
    cli("predict", "-b", 1, MULTICLASS, "model", "out")
    W, (X, _) = read_model("model").weights, read_libsvm(MULTICLASS)
    expected = softmax(X @ W[:-1] + W[-1], axis=1)
    np.testing.assert_allclose(np.loadtxt("out", skiprows=1)[:, 1:], expected, rtol=1e-5)


def test_two_classes_give_the_binary_model(cli):
    cli("train", "--multinomial", BINARY, "flagged")
    cli("train", BINARY, "plain")
    assert Path("flagged").read_text() == Path("plain").read_text()


def test_a_checkpoint_holds_all_classes_and_suits_no_other_scheme(cli):
    options = ["--checkpoint", "saved", MULTICLASS, "model"]
    cli("train", "--multinomial", "--max-iter", 2, *options, code=3)
    np.testing.assert_array_equal(np.load("saved")["weights"], read_model("model").weights.T)
    assert "--multinomial" in cli("train", *options, code=2).err
    assert "Resuming" in cli("train", "--multinomial", *options).out


def test_cross_validation_copes_with_a_class_of_one_row(cli):
    Path("data").write_text("9 1:1\n" + MULTICLASS.read_text())
    accuracies = []
    for options in ([], ["--multinomial"], ["--multinomial", "-B", 1, "-R"]):
        cli("train", *options, "-v", 3, "--report", "report", "data")
        accuracies.append(json.loads(Path("report").read_text())["cross_validation"]["accuracy"])
    assert np.ptp(accuracies) < 0.05
    assert "Best C" in cli("train", "--multinomial", "-C", "-c", 256, "-v", 2, "data").out


def test_refusals(cli):
    assert "-s 0, 6 or 7" in cli("train", "--multinomial", "-s", 2, MULTICLASS, code=2).err
    options = ["--multinomial", "-B", 1, "-R", "-w2", 0, MULTICLASS]
    assert "all classes" in cli("train", *options, code=2).err
    cli("train", BINARY, "model")
    Path("model").write_text("multinomial 1\n" + Path("model").read_text())
    assert "line 1" in cli("predict", BINARY, "model", "out", code=2).err
