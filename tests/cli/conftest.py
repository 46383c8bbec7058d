from types import SimpleNamespace

import pytest

from sn_sparse._cli import main


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Run the command in this process and in an empty folder, and check its exit code."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        capfd.readouterr()
        returned = main([str(argument) for argument in arguments])
        out, err = capfd.readouterr()
        assert returned == code, err
        err = "".join(line for line in err.splitlines(True) if "compiling kernels" not in line)
        return SimpleNamespace(out=out, err=err)

    return run
