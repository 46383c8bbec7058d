"""What the real CHOLMOD does to a process: threads, forks, printing and memory."""

import os
import sys

import pytest

from tests.test_processes import LIMITS, python

pytest.importorskip("sksparse.cholmod")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

SETUP = """
import gc, multiprocessing, os, numpy as np
from sn_sparse._kernels.threads import thread_limit
from sn_sparse._linalg.sparse_cholesky import SparseCholesky
from tests.linalg.matrices import grid_laplacian
matrix = grid_laplacian(120, 120) @ grid_laplacian(120, 120)  # large enough to be supernodal
cholesky = SparseCholesky(matrix)
"""


def run(code):
    unlimited = {name: value for name, value in os.environ.items() if name not in LIMITS}
    return python(SETUP + code, env=unlimited | {"OPENBLAS_NUM_THREADS": "1"})


def test_one_thread_starts_no_other():
    run("""
before = os.listdir("/proc/self/task")
with thread_limit(1):
    cholesky.factor(matrix, 1.0)(np.ones(matrix.shape[0]))
assert os.listdir("/proc/self/task") == before
""")


def test_a_forked_child_can_factor_after_its_parent():
    run("""
with thread_limit(4):
    cholesky.factor(matrix, 1.0)
    child = multiprocessing.get_context("fork").Process(target=cholesky.factor, args=(matrix, 1.0))
    child.start()
    child.join(60)
    child.kill()
    cholesky.factor(matrix, 1.0)
assert child.exitcode == 0
""")


def test_failed_factors_are_silent_and_are_freed():
    output = run("""
def resident_after(failures):
    for _ in range(failures):
        try:
            cholesky.factor(matrix, -1e-3)
        except np.linalg.LinAlgError:
            continue
        raise AssertionError("the matrix is definite")
    return int(open("/proc/self/statm").read().split()[1]) * os.sysconf("SC_PAGE_SIZE")
gc.disable()
before = resident_after(3)
assert resident_after(10) - before < 2 * cholesky.bytes
""")
    assert output == ""
