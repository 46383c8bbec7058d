"""Hostile sizes and mutated files, each in a process of its own."""

import sys

import pytest

from tests.io.support import read, run_python

CAPPED = """
import gzip, io, resource
from sn_sparse import read_libsvm
from sn_sparse._io.model_file import read_model

class Endless:
    def __init__(self, start, piece):
        self.start, self.piece = start, piece
    def read(self, size):
        start, self.start = self.start, b""
        return start or self.piece

def model(n_classes, n_features):
    header = f"solver_type L2R_LR|nr_class {n_classes}|label 1 2|nr_feature {n_features}|bias -1"
    return io.StringIO(f"{header}|w|1|".replace("|", "\\n"))

read_libsvm(io.StringIO("1 1:1"))
read_model(model(2, 1))
with open("/proc/self/statm") as sizes:
    memory = int(sizes.read().split()[0]) * resource.getpagesize() + (500 << 20)
seconds = int(sum(resource.getrusage(resource.RUSAGE_SELF)[:2])) + 20
resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))

for reader, source in [
    (read_libsvm, io.StringIO("1 3000000000:1")),
    (read_libsvm, io.StringIO("1 2000000000:1")),
    (read_libsvm, io.StringIO("1 " + "9" * 10**7 + ":1")),
    (read_libsvm, Endless(b"1 1:1\\n1", b" 1:1" * 100_000)),
    (read_libsvm, Endless(b"", gzip.compress(b"1" * 10**7))),
    (read_libsvm, Endless(b"", b"y\\n" * 100_000)),
    (read_libsvm, Endless(b"", bytes(100_000))),
    (read_model, model(2, 2_000_000_000)),
    (read_model, model(2_000_000_000, 1)),
    (read_model, Endless(model(2, 5).read().encode(), b"1\\n" * 100_000)),
    (read_model, Endless(b"label", b" 1" * 100_000)),
]:
    try:
        reader(source)
    except ValueError as error:
        print(error)
"""
CAUSES = [
    *["past the limit"] * 3,
    "line 2: the line is longer than the limit",
    "line 1: the line is longer than the limit",
    "line 1: the label 'y'",
    "binary file",
    "announces 2000000000 weights",
    "nr_class must be",
    "goes on after the 5 weights",
    "longer than the limit",
]


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory the Linux way")
def test_refusals_fit_under_a_cap_on_memory_and_time():
    output = run_python("-c", CAPPED, environment={"SN_SPARSE_NUM_THREADS": "2"})
    for message, cause in zip(output.decode().splitlines(), CAUSES, strict=True):
        assert cause in message


def test_a_row_of_a_million_entries_is_within_the_limits():
    X, _ = read(b"1 " + b" ".join(b"%d:2" % index for index in range(10**6, 0, -1)))
    assert X.shape == (1, 10**6)
    assert (X.data == 2).all()


def test_fuzz_with_bounds_checks(tmp_path):
    environment = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    accepted = int(run_python("-m", "tests.io.fuzz", 3000, environment=environment))
    assert 300 < accepted < 2700  # both outcomes are exercised
