"""A user's mistake gets exit code 2 and one plain message, and costs no file."""

import os
from pathlib import Path

import pytest

from sn_sparse._cli import training
from tests.cli.running import BINARY, REGRESSION


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "usage"),
        ("fit data", "invalid choice"),
        ("train", "DATA"),
        ("train -s 4 data", "not smooth"),
        ("train -s 9 data", "the types are"),
        ("train -c 0 data", "above 0"),
        ("train -c nan data", "finite"),
        ("train -e 0 data", "above 0"),
        ("train -v 1 data", "at least 2"),
        ("train -m 1.5 data", "whole number"),
        ("train -wx 2 data", "as in -w1 5"),
        ("train -w1 data", "as in -w1 5"),
        ("train -R data", "-B 1"),
        ("train -", "name for the model"),
        ("train -v 2 --checkpoint c data", "one model"),
        ("train --checkpoint /dev/null data", "ordinary file"),
        ("train --checkpoint old data", "no checkpoint"),
        ("train missing old", "'missing': No such file"),
        ("train bad old", "bad, line 2"),
        ("train empty old", "no rows"),
        ("train hollow old", "no rows"),
        ("train labels old", "no features"),
        ("train measurements old", "-s 11"),
        ("train -c 1e308 data old", "overflow"),
        ("train old new", "model file"),
        ("train data data", "is the input"),
        ("train data link", "is the input"),
        ("train --report data data old", "is the input"),
        ("train --report ./old data old", "two outputs"),
        ("train bad nowhere/model", "'nowhere/model': No such file"),
        ("train bad hollow", "directory"),
        ("predict data old", "OUTPUT"),
        ("predict data old old", "is the input"),
        ("predict old data out", "data file"),
        ("predict - - out", "both"),
        ("predict -b 1 data old out", "logistic"),
        ("predict bad old new", "bad, line 2"),
    ],
)
def test_mistakes(cli, arguments, cause):
    Path("data").write_bytes(BINARY.read_bytes())
    Path("measurements").write_bytes(REGRESSION.read_bytes())
    Path("bad").write_text("1 1:1\n-1 1:x\n")
    Path("labels").write_text("1\n-1\n")
    Path("empty").touch()
    Path("hollow").mkdir()
    Path("link").symlink_to("data")
    cli("train", "-s", 2, "data", "old")
    before = {path: path.is_file() and path.read_bytes() for path in Path().iterdir()}
    message = cli(*arguments.split(), code=2).err
    assert cause in message and "Traceback" not in message
    assert {path: path.is_file() and path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk(cli):
    assert "No space left" in cli("train", BINARY, "/dev/full", code=2).err


@pytest.mark.parametrize(
    ("error", "code", "text"),
    [
        (MemoryError, 4, "out of memory"),
        (KeyboardInterrupt, 130, "interrupted"),
        (KeyError, 1, "report"),
    ],
)
def test_other_failures_have_their_own_codes(cli, monkeypatch, error, code, text):
    def fail(*arguments):
        raise error

    monkeypatch.setattr(training.Fitter, "fit", fail)
    assert text in cli("train", BINARY, code=code).err
    assert not os.listdir()
