import csv
import gzip
import json
from pathlib import Path

import numpy as np
import pytest

from sn_sparse import read_libsvm
from sn_sparse._io.model_file import read_model
from tests.cli.running import BINARY, MULTICLASS, REGRESSION, objectives, values, write_rows


@pytest.mark.parametrize("name", ["a9a", "breast-cancer", "german.numer", "dexter"])
def test_default_settings_reach_the_proved_optima(cli, shared_data, name):
    with open(shared_data / "optima.tsv") as table:
        rows = [row for row in csv.DictReader(table, delimiter="\t") if row["file"] == name]
    assert rows
    for row in rows:
        data = shared_data / "libsvm" / name
        cli("train", "-s", 0 if row["penalty"] == "l2" else 6, "-c", row["C"], data)
        found = values(data, f"{name}.model", cost=float(row["C"]))
        np.testing.assert_allclose(found, float(row["optimum"]), rtol=1e-6)


@pytest.mark.parametrize("solver", [0, 2, 5, 6, 11])
def test_the_bias_can_go_unpenalized(cli, solver):
    data = REGRESSION if solver == 11 else MULTICLASS
    cli("train", "-s", solver, "-B", 1, "-R", "-c", 0.1, data, "model")
    for value, subgradient in objectives(data, "model", cost=0.1, free_bias=True):
        assert np.abs(subgradient).max() < 1e-4 * value


@pytest.mark.parametrize("solver", [0, 2, 5, 6, 11])
def test_e_is_liblinears_inequality(cli, solver):
    data, norm = REGRESSION if solver == 11 else BINARY, 1 if solver in (5, 6) else 2
    y = read_libsvm(data)[1]
    share = 1 if solver == 11 else min((y > 0).mean(), (y <= 0).mean())
    sizes = []
    for options, code in ((["--max-iter", 0], 3), (["-e", 0.1], 0), (["-e", 1e-9], 0)):
        cli("train", "-s", solver, *options, data, "model", code=code)
        sizes += [np.linalg.norm(g, norm) for _, g in objectives(data, "model")]
    first, loose, tight = sizes
    assert 1e-5 * first < loose <= 0.1 * share * first
    assert tight <= 1e-9 * share * first


@pytest.mark.parametrize(
    ("limit", "status"),
    [(["--max-iter", 1], "MAX_ITER"), (["--max-time", 0], "MAX_TIME"), (["-e", 1e-300], "STALLED")],
)
def test_no_convergence_is_loud_and_keeps_the_model(cli, limit, status):
    run = cli("train", "-q", *limit, "--report", "report", MULTICLASS, "model", code=3)
    assert "not converged" in run.err
    report = json.loads(Path("report").read_text())
    assert not report["success"]
    assert {fit["status"] for fit in report["fits"]} == {status}
    found = [fit["objective"] for fit in report["fits"]]
    np.testing.assert_allclose(found, values(MULTICLASS, "model"), rtol=1e-12)


@pytest.mark.parametrize("cost", [1e-9, 1e-30])
def test_a_tiny_cost_still_gives_a_direction(cli, cost):
    cli("train", "-c", cost, BINARY, "model")
    X, y = read_libsvm(BINARY)
    np.testing.assert_allclose(read_model("model").weights[:, 0], cost / 2 * X.T @ y, rtol=1e-4)


@pytest.mark.parametrize("solver", [0, 6])
def test_classes_fitted_side_by_side_give_the_same_model(cli, solver):
    X, y = read_libsvm(MULTICLASS)
    write_rows("data", X.toarray(), y + 10 * (np.arange(y.size) % 3))
    one, three = (cli("train", "-s", solver, "-m", threads, "data", "-") for threads in (1, 3))
    assert (one.out, one.err) == (three.out, three.err)


def test_a_search_out_of_time_is_no_success(cli):
    assert "time limit" in cli("train", "-s", 11, "-C", "--max-time", 0, REGRESSION, code=3).err


def test_class_weights_multiply_and_take_negative_labels(cli):
    run = cli("train", "-w-1", 2, "-w", -1, 3, "-w+1", 0.5, "-w7", 2, BINARY, "model")
    assert "label 7" in run.err
    [(value, gradient)] = objectives(BINARY, "model", class_weights={-1: 6, 1: 0.5})
    assert gradient @ gradient / 2 <= 1e-7 * value


def test_a_folder_of_shards_is_one_data_set(cli):
    lines = MULTICLASS.read_bytes().splitlines(keepends=True)
    Path("shards").mkdir()
    Path("shards/a").write_bytes(b"".join(lines[:2]))
    Path("shards/b").write_bytes(b"")
    Path("shards/c").write_bytes(gzip.compress(b"".join(lines[2:])))
    Path("shards/_SUCCESS").write_text("no data")
    cli("train", "shards/")
    cli("train", MULTICLASS)
    assert Path("shards.model").read_text() == Path("multiclass.train.model").read_text()
    assert "is the input" in cli("train", "shards", "shards/a", code=2).err


def test_one_class_is_named_and_predicted(cli):
    Path("data").write_text("4 1:1\n4 2:-1\n")
    assert "every row has the label 4" in cli("train", "data", "model").err
    assert cli("predict", "-q", "data", "model", "-").out == "4\n4\n"
    assert "two classes" in cli("train", "-B", 1, "-R", "data", code=2).err


def test_folds_may_lack_a_class(cli):
    Path("data").write_text("1 1:1\n1 1:2\n2 2:1\n2 2:2\n3 3:1\n")
    run = cli("train", "-v", 9, "-B", 1, "-R", "-c", 100, "data")
    assert "each is a fold" in run.err
    assert run.out.endswith("Accuracy = 80%\n")


def test_the_index_base_never_differs_silently(cli):
    X, y = np.array([[1.0, 0, 0], [0, 1, 0], [0, 0, 1]]), np.array([1, 2, 3])
    write_rows("from0", X, y, base=0)
    write_rows("from0-unseen", X[1:], y[1:], base=0)
    write_rows("from1", X, y)
    cli("train", "from0")
    cli("train", "from1")
    run = cli("predict", "-q", "from0-unseen", "from0.model", "-")
    assert run.out == "2\n3\n" and "never mentions index 0" in run.err
    assert "line 1: index 0" in cli("predict", "from0", "from1.model", "-", code=2).err
    assert cli("predict", "--index-base", 0, "from0", "from1.model", "-").out == "1\n2\n3\n"
    cli("train", "--index-base", 0, "from0-unseen", "told")
    assert read_model("told").index_base == 0


def test_reports_are_strict_json_in_which_names_stay_text(cli):
    name = 'a"\n\x1b[31m$\\b{$.txt'
    Path(name).write_text("2 1:1\n2 1:2\n")
    assert "\x1b" not in cli("train", "-s", 11, name).out
    run = cli("predict", "--report", "-", name, f"{name}.model", "out")
    report = json.loads(run.out, parse_constant=pytest.fail)
    assert report["data"] == name and report["squared_correlation"] is None
    assert report["mean_squared_error"] == pytest.approx(np.mean((np.loadtxt("out") - 2) ** 2))


@pytest.mark.parametrize(
    "options", [[], ["-B", 1, "-R"], ["-C", "-c", 256], ["-s", 6], ["-s", 5, "-v", 2]]
)
def test_plots_show_the_name_as_text(cli, options):
    pytest.importorskip("matplotlib")
    name = r"$\nonsense{$ <b> 数据"
    Path(name).write_bytes(MULTICLASS.read_bytes())
    assert cli("train", *options, "--plot", "plot.svg", name).err == ""
    assert r"$\nonsense{$ &lt;b&gt;" in Path("plot.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("spread", [0, 3])
def test_a_small_regression_search_scores_as_the_solver_does(cli, monkeypatch, spread):
    X, y = read_libsvm(REGRESSION)
    write_rows("data", X[:90, :8].toarray() * np.logspace(0, spread, 8), y[:90])

    def trials(*options):
        search = ["-s", 11, "-C", "-B", 1, "-v", 3, "-p", 0.07 * np.abs(y[:90]).max()]
        cli("train", *search, *options, "--report", "search", "data")
        found = json.loads(Path("search").read_text())["search"]["trials"]
        return np.array([list(trial.values()) for trial in found])

    by_solver = trials("--max-iter", 500)
    monkeypatch.delattr("sn_sparse._cli.fitting.Fitter.fit")
    np.testing.assert_allclose(trials(), by_solver, rtol=1e-3)


def test_a_small_regression_search_leaves_what_it_cannot_prove_to_the_solver(cli):
    write_rows("data", np.array([[1e200], [2e200], [3e200]]), np.array([1.0, 2.0, 4.0]))
    assert "not converged" in cli("train", "-s", 11, "-C", "-c", 1, "-v", 3, "data", code=3).err


@pytest.mark.parametrize("solver", [0, 2, 6])
def test_the_search_scores_as_separate_validations_do(cli, solver):
    cli("train", "-s", solver, "-C", "-c", 2**-6, "-v", 3, "--report", "search", BINARY)
    for trial in json.loads(Path("search").read_text())["search"]["trials"][::4]:
        cli("train", "-s", solver, "-c", trial["cost"], "-v", 3, "--report", "alone", BINARY)
        alone = json.loads(Path("alone").read_text())["cross_validation"]
        assert trial["accuracy"] == pytest.approx(alone["accuracy"], abs=1.5 / 800)
