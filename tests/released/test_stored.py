"""What the released version stored opens whole. `write.py` made the files."""

import json
import pickle
import shutil

import numpy as np
import pytest

import sn_sparse as sn
from sn_sparse._cli import main
from tests.released.write import COMMANDS, DATASETS, INFEASIBLE, SHOWN, STORED, plain, read

pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")


def named(prefix):
    names = sorted(path.stem for path in STORED.glob(f"{prefix}*.pickle"))
    assert names
    return pytest.mark.parametrize("name", names)


def opened(name):
    """The object and the facts recorded with it, once its attributes are found unchanged."""
    item = pickle.loads((STORED / f"{name}.pickle").read_bytes())
    facts = json.loads((STORED / f"{name}.json").read_text())
    for key, expected in facts["attributes"].items():
        assert json.dumps(plain(getattr(item, key))) == json.dumps(expected), key
    return item, facts


@pytest.mark.parametrize("name", COMMANDS)
def test_a_model_predicts_as_it_did(name, tmp_path):
    files = DATASETS / f"{COMMANDS[name][0]}.test", STORED / f"{name}.model", tmp_path / "out"
    assert main(["predict", "-q", *map(str, files)]) == 0
    expected = np.loadtxt(STORED / f"{name}.predictions")
    np.testing.assert_allclose(np.loadtxt(files[2]), expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_checkpoint_resumes_where_it_was(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(STORED / f"{name}.checkpoint", "saved")
    data, options = COMMANDS[name]
    options += " -q --checkpoint saved --max-iter 0"
    assert main(["train", *options.split(), str(DATASETS / f"{data}.train"), "model"]) == 0
    assert (tmp_path / "model").read_text().split() == (
        STORED / f"{name}.model"
    ).read_text().split()


@named("estimator")
def test_an_estimator_predicts_and_refits_as_it_did(name):
    clone = pytest.importorskip("sklearn.base").clone
    model, facts = opened(name)
    X = read(f"{facts['data']}.test")[0][:SHOWN]
    np.testing.assert_allclose(model.predict_proba(X), facts["probabilities"], rtol=1e-12)
    assert model.predict(X).tolist() == facts["labels"]
    assert repr(model).startswith("LogisticRegression")
    for again in (clone(model), model):
        again.fit(*read(f"{facts['data']}.train"))
        np.testing.assert_allclose(again.predict_proba(X), facts["probabilities"], atol=1e-3)


def test_a_path_opens():
    pytest.importorskip("sklearn")
    path, _ = opened("path")
    today = sn.estimators.logistic_regression_path(*read("multiclass.train"), path.Cs)
    assert type(path) is type(today)
    np.testing.assert_allclose(path.coefs, today.coefs, atol=1e-3)


@named("result")
def test_a_result_opens_and_can_be_stored_again(name):
    result, _ = opened(name)
    assert json.dumps(plain(pickle.loads(pickle.dumps(result)))) == json.dumps(plain(result))
    assert repr(result) and str(result)


def test_results_keep_their_behaviour():
    result, state, infeasible = (
        opened(f"result_{name}")[0] for name in ("minimize", "state", "infeasible")
    )
    objective = sn.objectives.Logistic(*read("binary.train"))
    assert result.status is sn.Status.CONVERGED and result.trace[-1].nit == result.nit
    assert objective.value(result.x) == pytest.approx(result.fun)
    assert objective.value(state.x) == pytest.approx(result.trace[1].fun)
    assert sn.check_certificate(*INFEASIBLE, infeasible.certificate)
    for name in ("check_certificate", "check_derivatives"):
        assert opened(f"result_{name}")[0]
