"""Neither a full disk, a signal nor a slip of the hand costs a model or data."""

import errno
import gzip
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from sn_sparse._cli import checkpoint
from sn_sparse._kernels.signals import Stop, stopping_on_signals
from tests.cli.running import BINARY, COMMAND, ENVIRONMENT, MULTICLASS
from tests.cli.test_feasible import LP, MPS

needs_full_device = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals")

SIGNALLED = """
import os, sys
from sn_sparse._cli import checkpoint, main
note = checkpoint.Checkpoint.note
def note_and_signal(*arguments):
    note(*arguments)
    os.kill(os.getpid(), int(sys.argv[1]))
checkpoint.Checkpoint.note = note_and_signal
sys.exit(main(sys.argv[2:]))
"""


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_saves_the_checkpoint(cli, name):
    number, words = int(getattr(signal, name)), ["train", "--checkpoint", "saved", BINARY, "model"]
    run = subprocess.run(
        [sys.executable, "-c", SIGNALLED, str(number), *words],
        env=ENVIRONMENT,
        capture_output=True,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    )
    assert run.returncode == 128 + number and b"interrupted" in run.stderr
    assert np.load("saved")["weights"].any() and not Path("model").exists()
    assert "Resuming" in cli(*words).out


@posix
def test_a_burst_of_signals_stops_once_and_nohup_is_obeyed():
    hangup, terminate = (
        signal.signal(signal.SIGHUP, signal.SIG_IGN),
        signal.getsignal(signal.SIGTERM),
    )
    try:
        with stopping_on_signals():
            signal.raise_signal(signal.SIGHUP)
            for _ in range(2):  # one that was swallowed does not mute the next
                with pytest.raises(Stop) as caught:
                    try:
                        signal.raise_signal(signal.SIGTERM)
                    finally:
                        signal.raise_signal(signal.SIGTERM)
                assert caught.value.__context__ is None
        assert signal.getsignal(signal.SIGTERM) == terminate
    finally:
        signal.signal(signal.SIGHUP, hangup)


@needs_full_device
def test_a_full_log_costs_no_model(cli):
    cli("train", BINARY, "expected")
    with open("/dev/full", "w") as full:
        streams = {"stdout": full, "stderr": subprocess.PIPE, "env": ENVIRONMENT}
        train = subprocess.run([*COMMAND, "train", BINARY, "model"], **streams)
        score = subprocess.run([*COMMAND, "train", "-q", "-v", "2", BINARY], **streams)
    assert Path("model").read_text() == Path("expected").read_text()
    assert (train.returncode, score.returncode) == (0, 2)
    assert train.stderr.count(b"standard output") == score.stderr.count(b"standard output") == 1


@needs_full_device
def test_a_failed_write_names_its_file(cli):
    assert "'/dev/full': No space" in cli("train", BINARY, "/dev/full", code=2).err


def test_a_checkpoint_that_cannot_be_saved_costs_no_model(cli, monkeypatch):
    def fill_the_disk(*arguments, **arrays):
        raise OSError(errno.ENOSPC, "No space left")

    monkeypatch.setattr(checkpoint.np, "savez", fill_the_disk)
    run = cli("train", "--checkpoint", "saved", "--checkpoint-every", 0, BINARY, "model")
    assert run.err.count("'saved' is not saved: No space left") == 1
    assert os.listdir() == ["model"]


@pytest.mark.parametrize(
    "content",
    [
        BINARY.read_bytes(),
        gzip.compress(BINARY.read_bytes(), mtime=0),
        BINARY.read_text().encode("utf-16"),
        b"# rows\r\n1\r\n-1,2 qid:3 0:.5\r\n",
        b"label,size\n1,2.5\n",
        MPS.encode(),
        LP.encode(),
    ],
    ids=range(7),
)
def test_data_is_never_replaced(cli, content):
    Path("data").write_bytes(content)
    cli("train", BINARY, "model")
    for words in (
        ["train", BINARY, "data"],
        ["train", "--report", "data", BINARY],
        ["predict", BINARY, "model", "data"],
    ):
        assert "'data' holds" in cli(*words, code=2).err
    assert Path("data").read_bytes() == content


def test_every_output_of_ours_may_be_replaced(cli):
    Path("lp").write_text(LP.replace("y", "ROWS"))
    for _ in range(2):
        cli("train", "--report", "report", "--checkpoint", "saved", MULTICLASS, "model")
        cli("predict", "-b", 1, MULTICLASS, "model", "out")
        cli("feasible", "--point", "point", "lp")


def test_a_model_cut_anywhere_is_not_taken_in_silence(cli):
    Path("rows").write_text("1 1:1\n-1 2:1\n")
    cli("train", "-c", 1e-6, "rows", "model")
    whole = Path("model").read_bytes()
    assert not cli("predict", "rows", "model", "out").err
    last_line = whole.rindex(b"\n", 0, -1) + 1
    for length in range(last_line, len(whole.rstrip())):
        Path("cut").write_bytes(whole[:length])
        is_number = whole[length - 1 : length] in b"0123456789."
        assert "cut" in cli("predict", "rows", "cut", "out", code=0 if is_number else 2).err


def test_predict_reads_a_folder_as_one_file(cli):
    parts = {"a": "1 1:1\n", "b": "", "c": "-1 0:1 2:1\n1 1:3\n", "_SUCCESS": "done", ".crc": "x"}
    Path("parts").mkdir()
    for name, text in parts.items():
        Path("parts", name).write_text(text)
    cli("train", "parts", "model")
    run = cli("predict", "parts", "model", "out")
    assert Path("out").read_text() == "1\n-1\n1\n" and "(3/3)" in run.out and not run.err
    assert "is the input" in cli("predict", "parts", "model", "parts/b", code=2).err
    Path("parts/d").write_text("1 1:1\n1 x\n")
    assert "d, line 2" in cli("predict", "parts", "model", "out", code=2).err
    Path("none").mkdir()
    assert "none: there are no rows" in cli("predict", "none", "model", "out", code=2).err
