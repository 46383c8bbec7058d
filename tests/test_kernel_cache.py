"""The cache never serves stale or damaged code, and nothing depends on having it."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import sn_sparse as sn
from tests.test_processes import python

# It inlines a kernel from another file.
CALLER = """
from .._kernels.elementary import exp_of_negative
from .._kernels.jit import kernel

@kernel
def twice(x):
    return 2 * exp_of_negative(x)
"""
CALL = """
from sn_sparse.objectives.caller import twice
print(twice(0.0), "compiled" if twice.stats.cache_misses else "loaded")
"""


@pytest.fixture
def run(tmp_path):
    """Run code on a copy of the package that has a cache of its own."""
    package = tmp_path / "sn_sparse"
    shutil.copytree(Path(sn.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "objectives/__init__.py").write_text("")
    (package / "objectives/caller.py").write_text(CALLER)
    own = {"PYTHONPATH": "", "NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(tmp_path / "home")}
    own["PYTHONDONTWRITEBYTECODE"] = "1"
    return lambda code=CALL: python(code, cwd=tmp_path, env=os.environ | own).strip()


def test_an_edit_to_an_inlined_kernel_is_seen_and_a_new_date_is_not(run, tmp_path):
    assert run() == "2.0 compiled"
    os.utime(tmp_path / "sn_sparse/objectives/caller.py", (0, 0))
    assert run() == "2.0 loaded"
    callee = tmp_path / "sn_sparse/_kernels/elementary.py"
    callee.write_text(callee.read_text().replace("return (1.0 + (r", "return (3.0 + (r"))
    assert run() == "6.0 compiled"


def test_a_damaged_cache_is_rebuilt(run, tmp_path):
    run()
    for pattern, damage in (
        ("*.nbi", lambda data: b""),
        ("*.nbc", lambda data: data[: len(data) // 2]),
        ("*.nbc", lambda data: data.replace(b"\x7fELF", b"\0ELF")[:-99] + bytes(9) + data[-90:]),
    ):
        for file in tmp_path.rglob(pattern):
            file.write_bytes(damage(file.read_bytes()))
        assert run() == "2.0 compiled"
    assert run() == "2.0 loaded"


def test_an_entry_for_other_types_is_not_taken(run, tmp_path):
    run(f"{CALL}twice(0)")
    first, second = tmp_path.rglob("*twice*.nbc")
    swapped = second.read_bytes(), first.read_bytes()
    first.write_bytes(swapped[0])
    second.write_bytes(swapped[1])
    assert run() == "2.0 compiled"


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on files' size")
def test_a_full_cache_is_done_without_but_fails_the_compile_command(run):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9, 9))"
    assert run(full + CALL) == "2.0 compiled"
    command = """
import sys, types
from sn_sparse._cli import main
jobs = types.SimpleNamespace(sample_jobs=lambda run_command: [("nothing", int)])
sys.modules["sn_sparse._cli.sample_jobs"], sys.stderr = jobs, sys.stdout
print(main(["compile", "-q"]))
"""
    assert run(full + command).endswith("__pycache__': File too large\n2")


def test_a_cache_that_is_read_only_is_still_read(run):
    run()
    read_only = """
import tempfile
def refuse(dir):
    raise PermissionError
tempfile.TemporaryFile = refuse
"""
    assert run(f"{read_only}{CALL}print(twice.stats.cache_path)") == "2.0 loaded\nNone"


def test_kernels_call_only_kernels_that_their_cache_is_keyed_on():
    python("""
import gc, importlib, pkgutil, numba, sn_sparse
for module in pkgutil.walk_packages(sn_sparse.__path__, "sn_sparse."):
    try:
        importlib.import_module(module.name)
    except ImportError:  # it needs an extra
        pass
kinds = numba.core.registry.CPUDispatcher, sn_sparse._kernels.jit._Inlined
kernels = [k.py_func for k in gc.get_objects() if type(k) in kinds]
folder = lambda function: function.__module__.rpartition(".")[0]
for caller in (k for k in kernels if k.__module__.startswith("sn_sparse")):
    for name in caller.__code__.co_names:
        if callee := getattr(caller.__globals__.get(name), "py_func", None):
            assert folder(callee) in (folder(caller), "sn_sparse._kernels"), (caller, callee)
""")


def test_compile_leaves_nothing_for_the_usual_runs(tmp_path):
    python(
        f"""
import gc, os, numba, sn_sparse as sn
from sn_sparse._cli import main

def compiled():
    kernels = [k for k in gc.get_objects() if type(k) is numba.core.registry.CPUDispatcher]
    return {{(k.__name__, signature) for k in kernels for signature in k.signatures}}

assert main(["compile"]) == 0
before, model = compiled(), {str(tmp_path / "model")!r}
for name, solver in ("binary", 0), ("binary", 6), ("multiclass", 2), ("regression", 11):
    assert main(["train", "-s", str(solver), "-B", "1", f"datasets/{{name}}.train", model]) == 0
    assert main(["predict", f"datasets/{{name}}.test", model, os.devnull]) == 0
assert sn.minimize(sn.objectives.Multinomial(*sn.read_libsvm("datasets/multiclass.train"))).success
assert sn.minimize(sn.gallery.NonlinearDiffusion((70, 70))).success
assert sn.find_feasible([[1.0], [-1.0]], [1.0, -2.0]).verdict == "infeasible"
assert compiled() == before, compiled() - before
""",
        timeout=900,
    )


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 makes floats of mixed integers")
def test_the_same_answers_without_the_compiler():
    code = """
import io, numpy as np, sn_sparse as sn
from sn_sparse._io.model_file import _format_weights
rows = open("datasets/multiclass.train").readlines()[:40]
X, y = sn.read_libsvm(io.StringIO("".join(rows) + "1 qid:2 1:-1.25e-3 00000000012:.5 # end"))
print(X.sum(), hash(tuple(b"".join(map(bytes, _format_weights(np.arange(12e3)[:, None] / 7))))))
for objective in sn.objectives.Logistic(X, y == 1), sn.objectives.Multinomial(X, y):
    for psi in None, sn.penalties.L1(0.5):
        print(sn.minimize(objective, psi=psi).fun)
print(sn.minimize(sn.gallery.NonlinearDiffusion((6, 6)), solver="cholesky").fun)
for text in "1 1:1e999", "1 99999999999999999999999:1":
    try:
        sn.read_libsvm(io.StringIO(text))
    except ValueError as error:
        print(len(error.cause))
"""
    compiled, interpreted = (
        np.array(python(code, env=os.environ | {"NUMBA_DISABLE_JIT": flag}).split(), float)
        for flag in "01"
    )
    assert compiled.size == 9 and compiled[1] == interpreted[1]
    np.testing.assert_allclose(interpreted, compiled, rtol=1e-6)
