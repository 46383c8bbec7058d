"""The same options must mean the same as to liblinear-train and liblinear-predict."""

import platform
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from sn_sparse import read_libsvm
from tests.cli.running import BINARY, MULTICLASS, REGRESSION, values, write_rows

pytestmark = pytest.mark.skipif(not shutil.which("liblinear-train"), reason="needs liblinear-tools")
same_folds = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc's rand")


def liblinear(tool, *arguments):
    command = [f"liblinear-{tool}", *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=60).stdout


def header(path):
    return Path(path).read_text().split("\nw\n")[0]


@pytest.mark.parametrize("bias", [-1, 0, 2.5])
@pytest.mark.parametrize(
    ("data", "solver"),
    [(data, solver) for data in (BINARY, MULTICLASS) for solver in (0, 1, 2, 5, 6, 7)]
    + [(REGRESSION, 11), (REGRESSION, 12)],
    ids=lambda value: getattr(value, "stem", value),
)
def test_models_have_the_same_header_and_optimum(cli, data, solver, bias):
    options = ["-s", solver, "-c", 0.5, "-B", bias, "-p", 0.3, "-w1", 3, "-q"]
    cli("train", *options, data, "ours")
    liblinear("train", *options, "-e", 1e-7, data, "theirs")
    assert header("ours") == header("theirs")
    settings = {"cost": 0.5, "epsilon": 0.3, "class_weights": {1: 3}}
    ours, theirs = (values(data, model, **settings) for model in ("ours", "theirs"))
    assert (ours <= theirs * (1 + 1e-7)).all()
    np.testing.assert_allclose(ours, theirs, rtol=1e-5)


@pytest.mark.parametrize("width", [-5, 0, 5])
@pytest.mark.parametrize("bias", [-1, 1])
@pytest.mark.parametrize(
    ("data", "solver", "probabilities"),
    [(BINARY, 0, 1), (BINARY, 5, 0), (MULTICLASS, 6, 1), (MULTICLASS, 2, 0), (REGRESSION, 11, 0)],
    ids=lambda value: getattr(value, "stem", value),
)
def test_each_predicts_alike_with_either_model(cli, data, solver, probabilities, bias, width):
    X, y = read_libsvm(data.with_suffix(".test"))
    X = X.toarray()
    write_rows("test", np.hstack([X, np.ones((y.size, 5))])[:, : X.shape[1] + width], y)
    cli("train", "-s", solver, "-B", bias, data, "ours")
    liblinear("train", "-s", solver, "-B", bias, data, "theirs")
    for model in ("ours", "theirs"):
        printed = cli("predict", "-b", probabilities, "test", model, "a").out
        assert printed == liblinear("predict", "-b", probabilities, "test", model, "b")
        a, b = (Path(name).read_text().split() for name in "ab")
        assert a[:probabilities] == b[:probabilities]
        a, b = (np.array(words[probabilities:], float) for words in (a, b))
        np.testing.assert_allclose(a, b, rtol=1e-5, atol=1e-12)


@same_folds
@pytest.mark.parametrize(("data", "solver"), [(BINARY, 0), (MULTICLASS, 2), (REGRESSION, 11)])
def test_cross_validation_has_the_same_folds(cli, data, solver):
    options = ["-s", solver, "-v", 7, "-e", 1e-8, "-q", data]
    assert cli("train", *options).out == liblinear("train", *options)
    assert not list(Path().iterdir())


@same_folds
@pytest.mark.parametrize("solver", [0, 2])
def test_the_search_has_the_same_grid_and_winner(cli, solver):
    options = ["-s", solver, "-C", "-B", 1, "-e", 1e-8, BINARY]
    ours, theirs = (
        cli("train", *options).out.splitlines(),
        liblinear("train", *options).splitlines(),
    )
    assert ours[1:15] == theirs[:14]
    assert ours[-1] == theirs[-1]


@same_folds
def test_the_search_for_p_has_the_same_grid(cli):
    X, y = read_libsvm(REGRESSION)
    write_rows("data", X.toarray()[:60, :4], y[:60])
    options = ["-s", 11, "-C", "-v", 2, "-p", 0.12 * np.abs(y[:60]).max(), "-e", 1e-6, "data"]
    ours, theirs = (
        cli("train", *options).out.splitlines(),
        liblinear("train", *options).splitlines(),
    )
    assert ours[1:10] == theirs[:9]
    assert ours[-1].split()[:8] == theirs[-1].split()[:8]
