"""What only a real process shows: pipes, signals, a terminal and the cost of starting."""

import os
import re
import signal
import subprocess
import sys

import pytest

from tests.cli.running import BINARY, COMMAND, ENVIRONMENT, REGRESSION

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs pipes and signals")


def launch(*arguments, env=ENVIRONMENT, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.Popen([*COMMAND, *map(str, arguments)], env=env, **streams)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "train", "--help"]
    run = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True, check=True)
    assert "examples:" in run.stdout
    assert "argparse" in run.stderr and "numpy" not in run.stderr


def test_training_imports_no_extras(cli):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "train", str(BINARY)]
    run = subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True, check=True)
    assert "numba" in run.stderr
    assert not re.search(r"scipy\.optimize|matplotlib|mpi4py|sklearn|pyamg|highspy", run.stderr)


def test_packages_that_are_put_off_still_load_on_use(cli):
    code = f"""
import sys
from sn_sparse._cli import main
assert main(["train", "-q", {str(BINARY)!r}]) == 0
assert not {{"numpy.f2py.f2py2e", "sn_sparse._feasibility"}} & set(sys.modules)
from numpy.testing import assert_equal
from numpy import f2py
from sn_sparse.distributed import find_feasible
assert_equal([f2py.get_include.__name__, find_feasible.__name__], ["get_include", "find_feasible"])
"""
    subprocess.run([sys.executable, "-c", code], env=ENVIRONMENT, check=True)


def test_info_names_the_threads(cli, monkeypatch):
    monkeypatch.setenv("SN_SPARSE_NUM_THREADS", "3")
    assert re.search(r"threads: +3\n(.*\n)*sparse Cholesky: +(CHOLMOD|SciPy)", cli("info").out)


def test_a_pipeline_from_standard_input_to_standard_output(cli):
    cli("train", BINARY, "model")
    expected = cli("predict", BINARY, "model", "-").out
    with BINARY.open() as data, launch("train", "-", "/dev/stdout", stdin=data) as train:
        predict = launch("predict", BINARY, "-", "-", stdin=train.stdout)
        out, err = predict.communicate(timeout=120)
    assert (train.returncode, predict.returncode) == (0, 0)
    assert out.decode() == expected and b"Accuracy" in err


def test_a_closed_pipe_is_silent_and_costs_no_model(cli):
    cli("train", BINARY, "compiled")
    cli("predict", BINARY, "compiled", "out")
    reader, writer = os.pipe()
    os.close(reader)
    for arguments, code in ((["train", BINARY, "m"], 0), (["predict", BINARY, "m", "-"], 141)):
        process = launch(*arguments, stdout=writer)
        assert process.communicate(timeout=120)[1] == b""
        assert process.returncode == code
    os.close(writer)


def test_ctrl_c_ends_a_search_and_its_line_of_progress(cli):
    import pty

    screen, terminal = pty.openpty()
    environment = ENVIRONMENT | {"TERM": "xterm"}
    process = launch(
        "train", "-s", 11, "-C", "-v", 800, REGRESSION, stderr=terminal, env=environment
    )
    os.close(terminal)
    shown = b""
    while b"fold" not in shown:
        shown += os.read(screen, 4096)
    process.send_signal(signal.SIGINT)
    while not shown.endswith(b"interrupted\r\n"):
        shown += os.read(screen, 4096)
    process.communicate(timeout=10)
    os.close(screen)
    assert process.returncode == 130
    assert shown.endswith(b"\r\x1b[Ksn-sparse: interrupted\r\n")


def test_compiling_is_announced_once(cli, tmp_path):
    environment = ENVIRONMENT | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    errors = [
        launch("train", "missing", env=environment).communicate(timeout=120)[1] for _ in range(2)
    ]
    assert [error.count(b"compiling kernels") for error in errors] == [1, 0]
