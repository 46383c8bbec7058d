"""The automatic choice of step solver against every manual one, to a gradient reduction of 1e-8.

    python -m benchmarks.auto_choice [--no-cholmod] [--only NAME ...]

Graphs from the SuiteSparse collection are included if `$SN_SPARSE_DATA/mtx` holds them.
"""

import argparse
import math
import os
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy import io, sparse

import sn_sparse as sn
from sn_sparse._linalg.cholesky_backends import find_cholmod
from sn_sparse._linalg.sparse_cholesky import SparseCholesky
from sn_sparse.gallery import GraphPLaplacian, NonlinearDiffusion

TARGET = 1.5
MANUAL = {
    "cholesky": {"solver": "cholesky"},
    **{name: {"solver": "cg", "preconditioner": name} for name in ("amg", "ic", "jacobi")},
    "none": {"solver": "cg", "preconditioner": None},
}
# A factorization cannot be interrupted, so one that would take many seconds is not begun.
MAX_FLOPS = 1e10


def random_graph(n):
    ends = np.random.default_rng(0).integers(n, size=(2, 3 * n))
    return GraphPLaplacian(sparse.csr_matrix((np.ones(3 * n), tuple(ends)), shape=(n, n)))


def problems():
    yield "diffusion-100x100", partial(NonlinearDiffusion, (100, 100))
    yield "diffusion-316x316", partial(NonlinearDiffusion, (316, 316))
    yield "diffusion-p1.5", partial(NonlinearDiffusion, (200, 200), p=1.5, source=100)
    yield "diffusion-16x16x16", partial(NonlinearDiffusion, (16, 16, 16))
    yield "diffusion-46x46x46", partial(NonlinearDiffusion, (46, 46, 46))
    yield "random-graph", partial(random_graph, 30_000)
    if folder := os.environ.get("SN_SPARSE_DATA"):
        for path in sorted(Path(folder).glob("mtx/*.mtx")):
            yield path.stem, lambda path=path: GraphPLaplacian(io.mmread(path))


def timed(problem, settings, limit=None):
    """Seconds and the result; infinite seconds if the run did not converge within the limit."""
    start = time.perf_counter()
    result = sn.minimize(problem, rtol=1e-8, max_time=limit, **settings)
    return time.perf_counter() - start if result.success else math.inf, result


def row(name, problem):
    hopeless = SparseCholesky(problem.hessian(np.zeros(problem.dim))).flops > MAX_FLOPS
    auto, result = timed(problem, {})
    manual = dict.fromkeys(MANUAL, math.inf)
    running = [choice for choice in MANUAL if not (hopeless and choice == "cholesky")]
    for _ in range(3 if auto > 0.2 else 7):
        auto = min(auto, timed(problem, {})[0])
        for choice in running:
            manual[choice] = min(manual[choice], timed(problem, MANUAL[choice], 3 * auto)[0])
        running = [choice for choice in running if manual[choice] < 1.5 * auto]
    used = dict.fromkeys(record["solver"].removeprefix("cg+") for record in result.trace)
    cells = [f"{t:.3f}" if t < math.inf else f"over {3 * auto:.2f}" for t in manual.values()]
    if hopeless:
        cells[0] = "not run"
    ratio = auto / min(*manual.values(), 3 * auto)
    cells = [name, f"{problem.dim:,}", f"{auto:.3f}", *cells, f"{ratio:.2f}", f"at most {TARGET}"]
    return f"| {' | '.join(cells)} | {', '.join(used)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-cholmod", action="store_true", help="act as if it were missing")
    parser.add_argument("--only", nargs="+", help="the problems to run")
    arguments = parser.parse_args()
    if arguments.no_cholmod:
        sys.modules["sksparse.cholmod"] = None
    for settings in MANUAL.values():
        sn.minimize(NonlinearDiffusion((20, 20)), **settings)  # compiles
    print(f"Seconds, with {'CHOLMOD' if find_cholmod() else 'SuperLU'}.\n")
    columns = ["Problem", "Unknowns", "auto", *MANUAL, "auto / best", "Target", "auto used"]
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for name, build in problems():
        if not arguments.only or name in arguments.only:
            print(row(name, build()), flush=True)


if __name__ == "__main__":
    main()
