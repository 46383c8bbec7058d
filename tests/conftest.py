import os
import signal
from pathlib import Path

import pytest

# A shell starts background jobs with Ctrl-C ignored, and our child processes would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real data sets. Tests that ask for it are skipped where there is none."""
    folder = os.environ.get("SN_SPARSE_DATA")
    if not folder:
        pytest.skip("set SN_SPARSE_DATA to run tests on real data")
    if not Path(folder).is_dir():
        pytest.fail(f"SN_SPARSE_DATA={folder} is not a folder")
    return Path(folder).resolve()
