"""Runs `sn-sparse train --mpi` for each list of words in a JSON argument, all in one job.

A list may start with a mishap, which then befalls the last rank in the middle of a fit.
"""

import json
import os
import signal
import sys
from pathlib import Path

from mpi4py import MPI

from sn_sparse._cli import main
from sn_sparse._glm import problem

world, solve = MPI.COMM_WORLD, problem.solve


def run_out_of_memory():
    raise MemoryError


MISHAPS = {
    "no-memory": run_out_of_memory,
    "killed": lambda: os.kill(os.getpid(), signal.SIGKILL),
    "terminated": lambda: os.kill(os.getpid(), signal.SIGTERM),
    "interrupted": lambda: os.kill(os.getpid(), signal.SIGINT),
}


def solve_with(mishap):
    def unlucky_solve(*arguments, callback, **settings):
        def watch(state):
            callback(state)
            if state.nit == 2 and world.rank == world.size - 1:
                mishap()

        return solve(*arguments, callback=watch, **settings)

    return unlucky_solve


codes = []
for words in json.loads(sys.argv[1]):
    problem.solve = solve_with(MISHAPS[words.pop(0)]) if words[0] in MISHAPS else solve
    codes.append(world.allgather(main(["train", "--mpi", *words])))
if world.rank == 0:
    Path("codes").write_text(json.dumps(codes))
