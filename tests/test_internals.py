"""Numba's internals are used in one module, and the package works without them."""

import os
import re
from pathlib import Path

import sn_sparse
from tests.test_processes import python

WITHOUT_INTERNALS = """
import io, types, numba
from sn_sparse._kernels import internals
internals.numba = types.SimpleNamespace(njit=numba.njit)
internals.sys = types.SimpleNamespace(modules={})
from sn_sparse import read_libsvm
from sn_sparse._kernels.parsing import parse_rows
print(read_libsvm(io.StringIO("1 1:0.1234567890123456789"))[0][0, 0])
print(len(parse_rows.stats.cache_hits), "forceinline" in parse_rows.targetoptions)
"""


def test_only_one_module_names_them():
    private = re.compile(r"numba\.(?!extending|core import event)[a-z]+[. ]|\._cache\b|LazyLoader")
    files = Path(sn_sparse.__file__).parent.rglob("*.py")
    assert [file.name for file in files if private.search(file.read_text())] == ["internals.py"]


def test_kernels_compile_and_are_cached_without_them(tmp_path):
    for hits in 0, 1:
        output = python(WITHOUT_INTERNALS, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
        assert output == f"{0.1234567890123456789}\n{hits} False\n"
