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


ALL_KERNELS = """
import importlib, pathlib, re, sn_sparse as sn
root, kernels = pathlib.Path(sn.__file__).parent, []
for file in root.rglob("*.py"):
    if names := re.findall(r"(?m)^@\\w*(?:kernel|inlined)\\ndef (\\w+)", file.read_text("utf-8")):
        module = importlib.import_module(".".join(file.relative_to(root.parent).parts)[:-3])
        kernels += [getattr(module, name) for name in names]
named = lambda function: map(function.__globals__.get, function.__code__.co_names)
calls = [(k, other) for k in kernels for other in named(k.py_func) if hasattr(other, "py_func")]
assert len(kernels) > 100 and len(calls) > 100
"""


def test_kernels_call_only_kernels_that_their_cache_is_keyed_on():
    python(f"""{ALL_KERNELS}
folder = lambda kernel: kernel.py_func.__module__.rpartition(".")[0]
for caller, callee in calls:
    assert folder(callee) in (folder(caller), "sn_sparse._kernels"), (caller, callee)
""")


def test_compile_reaches_every_kernel_and_leaves_nothing_for_the_usual_runs(tmp_path):
    pytest.importorskip("sklearn")
    python(
        f"""{ALL_KERNELS}
import os
from sn_sparse._cli import main

def compiled():
    return {{(k, signature) for k in kernels for signature in getattr(k, "signatures", ())}}

assert main(["compile"]) == 0
reached = [callee for _, callee in calls] + [kernel for kernel, _ in compiled()]
assert not (missed := [k.py_func for k in kernels if k not in reached]), missed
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
import io, numpy as np, scipy.sparse as sp, sn_sparse as sn
from sn_sparse._glm.screening import Screen
from sn_sparse._io.model_file import _format_weights
from sn_sparse._operators.sketch import Sketch
rows = open("datasets/multiclass.train").readlines()[:40]
X, y = sn.read_libsvm(io.StringIO("".join(rows) + "1 qid:2 1:-1.25e-3 00000000012:.5 # end"))
print(X.sum(), hash(tuple(b"".join(map(bytes, _format_weights(np.arange(12e3)[:, None] / 7))))))
for objective in sn.objectives.Logistic(X, y == 1), sn.objectives.Multinomial(X, y):
    for psi in None, sn.penalties.L1(0.5):
        print(sn.minimize(objective, psi=psi).fun)
print(sn.minimize(sn.gallery.NonlinearDiffusion((6, 6)), solver="cholesky").fun)
rng = np.random.default_rng(0)
wide = sp.csr_matrix((rng.random(90), rng.permutation(9000)[:90], np.arange(0, 91, 3)), (30, 9000))
swept = sn.minimize(sn.objectives.Logistic(wide, y[:30] == 1, intercept=True))
assert swept.trace[0].solver == "dual"
A = rng.standard_normal((12, 30))
bordered = sn.objectives.Logistic(A, y[:12] == 1, intercept=True)
print(swept.fun, sn.minimize(bordered, solver="cg").fun)
sketch = Sketch(bordered._design, np.sqrt(bordered._design.column_sizes[1]))
print(sketch.bound(A[:, 0])[:-1].sum())
screen = Screen.of(bordered, sn.penalties.L1(np.append(np.ones(30), 0)), 1.0)
print(screen.solve(np.zeros(31), 2.0, 1e-7).fun)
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
    assert compiled.size == 13 and compiled[1] == interpreted[1]
    np.testing.assert_allclose(interpreted, compiled, rtol=1e-6)
