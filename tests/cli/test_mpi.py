import gzip
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from sn_sparse._io.model_file import read_model
from tests.cli.running import BINARY, COMMAND, ENVIRONMENT, MULTICLASS, REGRESSION, values
from tests.distributed.launching import needs_mpi, run

pytestmark = needs_mpi


def train_on(ranks, *cases):
    words = json.dumps([[str(word) for word in case] for case in cases])
    return run(ranks, sys.executable, Path(__file__).with_name("mpi_job.py"), words)


def test_one_rank_is_one_process(cli):
    cli("train", "-m", 1, BINARY, "alone")
    code, _, err = run(1, *COMMAND, "train", "--mpi", BINARY, "model")
    assert code == 0, err
    assert Path("model").read_text() == Path("alone").read_text()


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_agree_with_one_process(cli, ranks):
    lines = sorted(MULTICLASS.read_text().splitlines(keepends=True), reverse=True)
    Path("sorted").write_text("".join(lines))  # each rank sees other labels
    Path("packed").write_bytes(gzip.compress(MULTICLASS.read_bytes()))
    Path("tiny").write_text("7 1:1\n5 0:2 900:1\n")  # leaves a rank with no rows
    Path("hashed").write_text(BINARY.read_text() + "1 20000:9 30000:0.5\n")  # on the last rank only
    Path("bad").write_text("".join(lines) + "1 2:x\n")
    cases = [
        ([BINARY], {}),
        (["-s", 6, "-e", 1e-7, "-w1", 2, BINARY], {"class_weights": {1: 2}}),
        (["-s", 2, "-B", 1, "-R", "sorted"], {"free_bias": True}),
        (["-s", 5, "packed"], {}),
        (["-s", 11, REGRESSION], {}),
        (["tiny"], {}),
        (["-s", 6, "-B", 1, "hashed"], {}),
        (
            ["--multinomial", "-B", 1, "-R", "-w2", 3, "sorted"],
            {"free_bias": True, "class_weights": {2: 3}},
        ),
        (["--multinomial", "-s", 6, "packed"], {}),
    ]
    jobs = [["-q", *options, f"shared{k}"] for k, (options, _) in enumerate(cases)]
    jobs += [
        ["-q", "-C", "-c", 8, "-v", 2, "--report", "report", BINARY],
        ["-q", "bad"],
        ["-q", "tiny", "tiny"],
    ]
    code, out, err = train_on(ranks, *jobs, ["-q", "--max-time", 0, BINARY])
    assert code == 0, err
    assert json.loads(Path("codes").read_text()) == [[c] * ranks for c in [0] * 10 + [2, 2, 3]]
    assert out.count("\n") == 1 and json.loads(Path("report").read_text())["ranks"] == ranks
    bad_line, same_file, late = err.splitlines()
    assert "bad, line 801" in bad_line and "is the input" in same_file and "time limit" in late
    for k, (options, settings) in enumerate(cases):
        cli("train", *options, "alone")
        shared, alone = (
            Path(name).read_text().split("\nw\n")[0] for name in (f"shared{k}", "alone")
        )
        assert shared == alone
        shared, alone = (values(options[-1], name, **settings) for name in (f"shared{k}", "alone"))
        np.testing.assert_allclose(shared, alone, rtol=2e-7)


def test_an_exception_on_one_rank_ends_the_job_with_one_message(cli):
    code, _, err = train_on(2, ["no-memory", "-q", BINARY, "model"])
    assert code == 4 and not Path("model").exists()
    assert [line for line in err.splitlines() if "sn-sparse" in line] == [
        "sn-sparse: rank 1: out of memory."
    ]


def test_a_killed_job_resumes_without_mpi_to_the_same_optimum(cli):
    options = ["--checkpoint", "saved", "--checkpoint-every", 0, MULTICLASS, "model"]
    code, _, _ = train_on(2, ["killed", *options])
    assert code != 0 and not Path("model").exists()
    midway = np.load("saved")["weights"]
    assert midway[0].any() and not midway[1:].any()
    assert "Resuming" in cli("train", *options).out
    cli("train", MULTICLASS, "cold")
    assert not np.array_equal(read_model("model").weights, read_model("cold").weights)
    np.testing.assert_allclose(values(MULTICLASS, "model"), values(MULTICLASS, "cold"), rtol=2e-7)


@pytest.mark.parametrize("mishap", ["terminated", "interrupted"])
def test_a_signal_to_any_rank_saves_the_checkpoint(cli, mishap):
    _, _, err = train_on(2, [mishap, "-q", "--checkpoint", "saved", MULTICLASS, "model"])
    assert json.loads(Path("codes").read_text()) == [[143 if mishap == "terminated" else 130] * 2]
    assert err.count("interrupted") == 1 and np.load("saved")["weights"][0].any()


def test_a_usage_error_is_printed_once(cli):
    code, _, err = run(3, *COMMAND, "train", "--mpi", "-c", "none", BINARY)
    assert code == 2 and err.count("not a finite number") == 1


def test_ranks_that_srun_left_apart_are_refused(cli):
    Path("part-0").write_text("1 1:1\n-1 2:1\n")
    library = "from sn_sparse.distributed import read_libsvm; read_libsvm('part-{rank}')"
    for command, cause in (
        ([*COMMAND, "train", "--mpi", "part-{rank}", "model"], "cannot see one another"),
        ([*COMMAND, "train", "part-{rank}", "model"], "give --mpi"),
        ([sys.executable, "-c", library], "cannot see one another"),
    ):
        environment = ENVIRONMENT | {"SLURM_STEP_NUM_TASKS": "2"}
        job = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert job.returncode != 0 and cause in job.stderr
    assert not Path("model").exists()
