"""Real MPI jobs on this machine."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.cli.running import ENVIRONMENT

MPIEXEC = shutil.which(
    "mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.getenv('PATH')}"
)
needs_mpi = pytest.mark.skipif(not (MPIEXEC and find_spec("mpi4py")), reason="needs MPI")
# Open MPI refuses to run as root, as in a container, or with more ranks than cores.
OPEN_MPI_SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
}


def start(ranks, *command, cwd=None):
    # The launcher itself ends the job at this limit, so that a hang leaves no rank behind.
    limits = {"MPIEXEC_TIMEOUT": "240", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.Popen(
        [MPIEXEC, "-n", str(ranks), *map(str, command)],
        env=ENVIRONMENT | OPEN_MPI_SETTINGS | limits,
        cwd=cwd,
        text=True,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    )


def run(ranks, *command, cwd=None):
    """The exit code, and what was printed to both streams."""
    job = start(ranks, *command, cwd=cwd)
    out, err = job.communicate(timeout=260)
    return job.returncode, out, err
