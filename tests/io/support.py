"""What the tests of files share."""

import io
import os
import subprocess
import sys
from pathlib import Path

import sn_sparse as sn

ROOT = Path(__file__).parents[2]
DATASETS = ROOT / "datasets"


def read(content, **options):
    return sn.read_libsvm(io.BytesIO(content), **options)


def assert_same_bits(ours, theirs):
    (X, y), (expected, labels) = ours, theirs
    assert X.shape == expected.shape
    assert X.data.tobytes() == expected.data.tobytes()
    assert (X.indices == expected.indices).all()
    assert (X.indptr == expected.indptr).all()
    assert y.tobytes() == labels.tobytes()


def run_python(*arguments, environment=None, **options):
    """Run Python in the checkout. It must end well; return what it printed."""
    options.setdefault("stdout", subprocess.PIPE)
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=ROOT,
        env=os.environ | (environment or {}),
        stderr=subprocess.PIPE,
        timeout=300,
        **options,
    )
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout
