"""Threads, processes, interrupts and global state."""

import gc
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import sn_sparse as sn
from sn_sparse._kernels.threads import in_parallel, thread_count, thread_limit
from tests.problems import classification

LIMITS = ("SN_SPARSE_NUM_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS")
ROOT = Path(__file__).parent.parent


def large_objective():
    """Large enough that its kernels are threaded."""
    rng = np.random.default_rng(0)
    places = np.repeat(np.arange(8000), 50), rng.integers(9000, size=400_000)
    X = sp.csr_matrix((rng.standard_normal(400_000), places))
    return sn.objectives.Logistic(X, rng.integers(2, size=8000), C=0.1)


def fit(objective=None, psi=None, threads=2):
    result = sn.minimize(objective or large_objective(), psi=psi, threads=threads)
    assert result.success
    return result.x


def python(code, **options):
    options = {"cwd": ROOT, "capture_output": True, "text": True, "timeout": 240} | options
    run = subprocess.run([sys.executable, "-c", code], **options)
    assert run.returncode == 0, run.stderr
    return run.stdout


@pytest.mark.parametrize("psi", [None, sn.penalties.L1(0.5)])
def test_threads_sharing_an_objective_get_the_same_bits(psi):
    expected, shared = fit(psi=psi), large_objective()
    with ThreadPoolExecutor(4) as pool:
        for x in pool.map(fit, [shared] * 8, [psi] * 8):
            np.testing.assert_array_equal(x, expected)


@pytest.mark.parametrize("threads", [1, 3])
def test_the_thread_count_changes_only_the_last_digits(threads):
    np.testing.assert_allclose(fit(threads=threads), fit(), atol=1e-3)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_every_start_method_works_after_a_solve_in_the_parent(method):
    objective = large_objective()
    expected = fit(objective)
    with multiprocessing.get_context(method).Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(fit, [objective]).get(120), expected)


@pytest.mark.parametrize("name", LIMITS)
def test_thread_limits_are_obeyed(name, monkeypatch):
    for other in LIMITS:
        monkeypatch.delenv(other, raising=False)
    monkeypatch.setenv(name, "1")
    assert thread_count() == 1
    with thread_limit(3):
        assert thread_count() == 3
    assert thread_count() == 1


def test_one_thread_means_that_none_is_started():
    code = """
import threading, tests.test_processes
tests.test_processes.fit(threads=None)
print(threading.active_count())
"""
    assert python(code, env=os.environ | dict.fromkeys(LIMITS, "1")) == "1\n"


def test_an_error_on_a_worker_reaches_the_caller():
    with thread_limit(2), pytest.raises(ZeroDivisionError):
        in_parallel(divmod, [(1, 1), (1, 0)])


def test_importing_and_solving_change_no_global_state():
    python("""
import os, random, warnings
import numba, numpy as np, pyamg, scipy.optimize, scipy.sparse.linalg, threadpoolctl

def state():
    pools = {p["filepath"]: p["num_threads"] for p in threadpoolctl.threadpool_info()}
    generators = random.getstate(), str(np.random.get_state())
    return pools, [list(warnings.filters), np.geterr(), dict(os.environ), generators]

pools, before = state()
import sn_sparse as sn
X, y = sn.read_libsvm("datasets/binary.train")
assert sn.minimize(sn.objectives.Logistic(X, y)).success
assert sn.minimize(sn.objectives.Logistic(X, y), psi=sn.penalties.L1(1.0)).success
for settings in {"preconditioner": "amg"}, {"preconditioner": "ic"}, {"solver": "cholesky"}:
    assert sn.minimize(sn.gallery.NonlinearDiffusion((40, 40)), **settings).success
assert state()[1] == before
assert pools.items() <= state()[0].items()
""")


@pytest.mark.parametrize("settings", ["solver='cg'", "psi=sn.penalties.L1(1e-9)", "solver='prox'"])
def test_ctrl_c_stops_an_endless_inner_solve(settings):
    code = f"""
import numpy as np, scipy.sparse as sp, sn_sparse as sn
def run(size, **limits):
    steps = sp.diags([1.0, -1.0], [0, 1], shape=(size, size), format="csr")
    A, b = (steps @ steps.T), np.ones(size)
    value, gradient = lambda x: x @ (A @ x) / 2 - b @ x, lambda x: A @ x - b
    oracle = sn.Oracle(value, gradient, hessp=lambda x, v: A @ v)
    sn.minimize(oracle, np.zeros(size), method="exact", h0=1e-20, {settings}, **limits)
run(5, max_iter=1)
import os, signal, threading
threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
run(10**6)
"""
    run = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, timeout=240)
    assert run.returncode == -signal.SIGINT and b"KeyboardInterrupt" in run.stderr


def test_an_install_with_no_writable_cache_works(tmp_path):
    package = tmp_path / "sn_sparse"
    shutil.copytree(Path(sn.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file where each cache folder belongs stops even root.
    for initializer in package.rglob("__init__.py"):
        (initializer.parent / "__pycache__").touch()
    blocked = str(package / "__pycache__")
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    code = """
import sn_sparse as sn
print(sn.__file__, sn.minimize(sn.objectives.Logistic([[1.0]], [1])).success)
"""
    output = python(code, cwd=tmp_path, env=os.environ | homes | {"PYTHONPATH": str(tmp_path)})
    assert output == f"{package / '__init__.py'} True\n"


def test_a_thousand_solves_leak_nothing():
    X, y = classification(0, rows=40, columns=5)
    X = sp.csr_matrix(X)

    def held_after(solves):
        for _ in range(solves):
            sn.minimize(sn.objectives.Logistic(X, y), max_iter=2)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    held_after(1)
    tracemalloc.start()
    try:
        before = held_after(100)
        assert held_after(1000) - before < 50_000
    finally:
        tracemalloc.stop()


def test_a_solve_frees_its_arrays_without_the_garbage_collector():
    objective = large_objective()
    fit(objective)
    gc.disable()
    tracemalloc.start()
    try:
        fit(objective)
        assert tracemalloc.get_traced_memory()[0] < 8 * objective.dim
    finally:
        tracemalloc.stop()
        gc.enable()


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="Linux only")
def test_a_threaded_solve_leaves_the_callers_cores_alone():
    rng = np.random.default_rng(0)
    X, cores = rng.standard_normal((20_000, 30)), os.sched_getaffinity(0)
    assert sn.minimize(sn.objectives.Logistic(X, rng.random(20_000) < 0.5), threads=2).success
    assert os.sched_getaffinity(0) == cores


def test_the_automatic_choice_needs_no_pyamg():
    python("""
import sys
sys.modules["pyamg"] = None
import numpy as np, sn_sparse as sn
problem = sn.gallery.NonlinearDiffusion((150, 150))
iterative, direct = (sn.minimize(problem, solver=solver) for solver in ("cg", "cholesky"))
bare = sn.minimize(sn.Oracle(problem.value, problem.gradient, hessp=problem.hessp, dim=problem.dim))
for result in iterative, bare:
    assert result.success and np.isclose(result.fun, direct.fun, rtol=1e-9)
    assert not any("amg" in record.solver for record in result.trace)
assert bare.nhessp < 200
for psi in None, sn.penalties.NonNegative():
    try:
        sn.minimize(problem, psi=psi, preconditioner="amg")
    except ImportError as error:
        assert "sn-sparse[amg]" in str(error)
    else:
        raise AssertionError("multigrid ran without PyAMG")
""")
