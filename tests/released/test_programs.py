"""A program written against the released version still works."""

import gzip
import json
import os
import pkgutil
import re
import subprocess
import sys
from importlib.util import find_spec

import pytest

from tests.released.write import DATASETS, STORED, flags, parameters

EXAMPLE = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
EXTRAS = {"sklearn": "sklearn", "mpi4py": "mpi4py", "sn-sparse feasible": "highspy"}
MPS = b"NAME t\nROWS\n N cost\n L row\nCOLUMNS\n x row 1\nRHS\n rhs row 1\nENDATA\n"


@pytest.mark.parametrize("page", sorted(STORED.glob("*.examples")), ids=lambda page: page.stem)
def test_the_released_manuals_examples_run(page, tmp_path, monkeypatch):
    text = page.read_text()
    for word, extra in EXTRAS.items():
        if word in text:
            pytest.importorskip(extra)
    (tmp_path / "datasets").symlink_to(DATASETS)
    (tmp_path / "model.mps.gz").write_bytes(gzip.compress(MPS))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(DATASETS.parent), prepend=os.pathsep)
    namespace, examples = {"__name__": "example"}, EXAMPLE.findall(text)
    assert examples
    for language, code in examples:
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        else:
            script = f'set -eo pipefail; sn-sparse() {{ "$0" -m sn_sparse "$@"; }}\n{code}'
            subprocess.run(["bash", "-c", script, sys.executable], check=True, timeout=600)


def breaks(released, today):
    """Why a call that suited the released parameters could fail or change its meaning."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(today)}
    for place, (name, kind, default) in enumerate(released):
        if kind.startswith("VAR_"):
            if kind not in [kind for _, kind, _ in today]:
                yield f"*{name} is gone"
        elif name not in now:
            yield f"{name} is gone"
        elif kind != "KEYWORD_ONLY" and now[name][:2] != (place, kind):
            yield f"{name} has moved"
        elif default not in (None, now[name][2]):
            yield f"{name} has another default"
    known = [name for name, _, _ in released]
    for name, kind, default in today:
        if name not in known and default is None and not kind.startswith("VAR_"):
            yield f"{name} is new and required"


def test_each_kind_of_break_is_seen():
    released = parameters(lambda a, b, c=1, *, d=2, **rest: None)
    assert not list(breaks(released, parameters(lambda a, b=0, c=1, d=2, e=3, **more: None)))
    assert len(list(breaks(released, parameters(lambda b, a, c=2, *, e: None)))) == 6


def test_every_public_name_and_parameter_remains():
    found = []
    for name, released in json.loads((STORED / "interface.json").read_text()).items():
        if ".estimators" not in name or find_spec("sklearn"):
            today = parameters(pkgutil.resolve_name(name))
            found += [f"{name}: {reason}" for reason in breaks(released, today)]
    assert not found


def test_every_flag_remains():
    today = flags()
    for command, released in json.loads((STORED / "flags.json").read_text()).items():
        assert set(released) <= set(today[command])
