import sys
from pathlib import Path

from tests.distributed.launching import needs_mpi, run


@needs_mpi
def test_the_library_on_three_ranks(tmp_path):
    job = Path(__file__).with_name("library_job.py")
    code, out, err = run(3, sys.executable, "-m", "mpi4py", job, cwd=tmp_path)
    assert code == 0, err
    assert len(out.split()) == job.read_text().count("\n@check\n") > 0
