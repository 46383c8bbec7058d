import json
from pathlib import Path

import numpy as np
import pytest

from sn_sparse._io.model_file import read_model
from tests.cli.running import BINARY, MULTICLASS, values


def steps():
    return sum(len(fit["trace"]) for fit in json.loads(Path("report").read_text())["fits"])


@pytest.mark.parametrize("solver", [0, 6])
def test_a_stopped_fit_resumes_to_the_same_optimum(cli, solver):
    common = ["train", "-s", solver, "--report", "report", MULTICLASS]
    cli(*common, "cold")
    cold_steps = steps()
    cli(*common, "model", "--checkpoint", "saved", "--max-iter", 3, code=3)
    np.testing.assert_array_equal(np.load("saved")["weights"].T, read_model("model").weights)
    assert "Resuming" in cli(*common, "model", "--checkpoint", "saved").out
    assert 0 < steps() < cold_steps
    np.testing.assert_allclose(values(MULTICLASS, "model"), values(MULTICLASS, "cold"), rtol=2e-7)
    cli(*common, "model", "--checkpoint", "saved")
    assert steps() == 0


def test_only_the_same_problem_may_resume(cli):
    cli("train", "--checkpoint", "saved", BINARY, "model")
    saved, lines = Path("saved").read_bytes(), BINARY.read_text().splitlines(keepends=True)
    Path("changed").write_text("".join(lines).replace(":", ":1", 1).replace(":1-", ":"))
    Path("shorter").write_text("".join(lines[:-1]))
    Path("reordered").write_text("".join(lines[::-1]))
    for arguments in (["changed"], ["shorter"], ["-c", 2, BINARY], ["-w1", 2, BINARY]):
        assert "another problem" in cli("train", "--checkpoint", "saved", *arguments, code=2).err
    assert Path("saved").read_bytes() == saved
    assert "Resuming" in cli("train", "--checkpoint", "saved", "reordered").out


def test_damaged_pickled_and_newer_files_are_refused(cli):
    cli("train", "--checkpoint", "saved", BINARY, "model")
    saved, good = Path("saved").read_bytes(), dict(np.load("saved"))
    Path("cut").write_bytes(saved[: len(saved) // 2])
    Path("flipped").write_bytes(saved.replace(good["weights"].tobytes()[:8], bytes(8)))
    np.savez("pickled", **good | {"weights": good["weights"].astype(object)})
    np.savez("narrow", **good | {"weights": good["weights"][:, 1:]})
    np.savez(
        "newer", **good | {"header": json.dumps(json.loads(good["header"].item()) | {"version": 2})}
    )
    causes = dict.fromkeys(["cut", "flipped", "pickled.npz"], "damaged")
    for name, cause in (causes | {"narrow.npz": "do not suit", "newer.npz": "version 2"}).items():
        assert cause in cli("train", "--checkpoint", name, BINARY, code=2).err


@pytest.mark.parametrize("failing", ["checkpoint", "log", "report"])
def test_no_later_failure_loses_the_model(cli, monkeypatch, failing):
    def full_disk(*arguments):
        if failing != "log" or not arguments[1].startswith("Read"):
            raise OSError("No space left on device")

    cli("train", MULTICLASS, "expected")
    targets = {"checkpoint": "Checkpoint.save", "log": "Console.say", "report": "write_report"}
    monkeypatch.setattr(f"sn_sparse._cli.training.{targets[failing]}", full_disk)
    cli("train", "--checkpoint", "saved", "--report", "report", MULTICLASS, "model", code=2)
    assert Path("model").read_text() == Path("expected").read_text()
