"""2D nonlinear diffusion, to a gradient reduction of 1e-8: scaling, memory, and SciPy's methods.

    python -m benchmarks.diffusion [--all-peers] [--small-only]

Each peer gets `hessp` on a stored Hessian, and no stopping rule of its own: it is timed to the
first gradient that meets the target, or cut off well past the target ratio. At a million unknowns
only the peer that did best at 100,000 runs, unless `--all-peers` is given.
"""

import argparse
import math
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context

import numpy as np
from scipy import optimize

import sn_sparse as sn
from sn_sparse.gallery import NonlinearDiffusion

REDUCTION = 1e-8
SMALL, LARGE = 316, 1000
TARGET_RATIOS = {SMALL: 3, LARGE: 10}
PEERS = {
    "Newton-CG": {"xtol": 0.0},
    "trust-ncg": {"gtol": 0.0},
    "trust-krylov": {"gtol": 0.0},
    "L-BFGS-B": {"gtol": 0.0, "ftol": 0.0, "maxfun": 10**9},
}


class Finished(Exception):
    """Ends a peer's run from inside the oracle."""


def prepared(side):
    """The problem with its pattern laid out, so that no solver is charged for that."""
    problem = NonlinearDiffusion((side, side))
    problem.hessian(np.zeros(problem.dim))
    return problem, np.linalg.norm(problem.gradient(np.zeros(problem.dim)))


def run_ours(side):
    """The best seconds of two runs, the result's counts, and this process's peak memory in GB."""
    problem, first_norm = prepared(side)
    times = []
    for _ in range(2):
        start = time.perf_counter()
        result = sn.minimize(problem, rtol=REDUCTION)
        times.append(time.perf_counter() - start)
    assert np.linalg.norm(problem.gradient(result.x)) <= REDUCTION * first_norm
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return (
        min(times),
        result.nit,
        result.nhessp,
        peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024),
    )


def run_peer(method, problem, first_norm, limit):
    """The seconds taken, and the best gradient reduction and value that were seen."""
    best, lowest, start = math.inf, math.inf, time.perf_counter()

    def value(x):
        nonlocal lowest
        result = problem.value(x)
        lowest = min(lowest, result)
        return result

    def gradient(x):
        nonlocal best
        result = problem.gradient(x)
        best = min(best, np.linalg.norm(result) / first_norm)
        if best <= REDUCTION or time.perf_counter() - start > limit:
            raise Finished
        return result

    def hessp(x, v):
        if time.perf_counter() - start > limit:
            raise Finished
        return problem.hessp(x, v)

    with suppress(Finished):
        optimize.minimize(
            value,
            np.zeros(problem.dim),
            method=method,
            jac=gradient,
            hessp=None if method == "L-BFGS-B" else hessp,
            options={"maxiter": 10**9, **PEERS[method]},
        )
    return time.perf_counter() - start, best, lowest


def compare(side, ours, methods):
    """Print a row for each method, and return the fastest, or else the one that got lowest."""
    problem, first_norm = prepared(side)
    target = TARGET_RATIOS[side]
    limit, ranks = ours * (12 if side == SMALL else 1.1 * target), {}
    for method in methods:
        seconds, best, lowest = run_peer(method, problem, first_norm, limit)
        ranks[method] = (seconds if best <= REDUCTION else math.inf, lowest)
        figure = f"{seconds / ours:.1f} times our time ({seconds:.1f} s)"
        if best > REDUCTION:
            ending = "cut off" if seconds > limit else "gave up"
            figure = f"more than {figure}; {ending} at a reduction of {best:.0e}"
        print(f"| {method}, {side**2:,} unknowns | {figure} | at least {target} |", flush=True)
    return min(ranks, key=ranks.get)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all-peers", action="store_true", help="run all four at a million")
    parser.add_argument("--small-only", action="store_true", help="skip the million altogether")
    arguments = parser.parse_args()
    sides = [SMALL] if arguments.small_only else [SMALL, LARGE]
    sn.minimize(NonlinearDiffusion((SMALL, SMALL)))  # compiles, outside the measured processes
    print("| Measure | Figure | Target |\n|---|---|---|")
    seconds = {}
    for side in sides:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            seconds[side], nit, products, peak = fresh.submit(run_ours, side).result()
        figure = f"{seconds[side]:.2f} s, {nit} iterations, {products} products"
        print(f"| sn-sparse, {side**2:,} unknowns | {figure} | |", flush=True)
    if LARGE in seconds:
        growth = seconds[LARGE] / seconds[SMALL]
        print(f"| Time for 10 times the unknowns | {growth:.1f} times | at most 15 |")
        print(
            f"| Peak memory at a million, with the oracle | {peak:.2f} GB | under 2 |", flush=True
        )
    best = compare(SMALL, seconds[SMALL], PEERS)
    if LARGE in seconds:
        compare(LARGE, seconds[LARGE], PEERS if arguments.all_peers else [best])


if __name__ == "__main__":
    main()
