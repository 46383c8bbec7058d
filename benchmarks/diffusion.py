"""2D nonlinear diffusion, to a gradient reduction of 1e-8: scaling, memory, and peers.

    python -m benchmarks.diffusion [--parts scaling pyamg scipy hessp] [--all-peers] [--small-only]
                                   [--sides N ...]

"pyamg" is Newton's method with a backtracking line search and CG on PyAMG's multigrid. It runs with
each of its settings, and the fastest counts. "hessp" gives us the problem as bare products.

Each of SciPy's methods gets `hessp` on a stored Hessian, and no stopping rule of its own: it is
timed to the first gradient that meets the target, or cut off well past the target ratio. At a
million unknowns only the one that did best at 100,000 runs, unless `--all-peers` is given.
"""

import argparse
import math
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import cache
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
import pyamg
from scipy import optimize, sparse

import sn_sparse as sn
from sn_sparse.gallery import NonlinearDiffusion

from .common import best_time

REDUCTION = 1e-8
SMALL, MEDIUM, LARGE = 316, 500, 1000
TARGET_RATIOS = {SMALL: 3, LARGE: 10}
PEERS = {
    "Newton-CG": {"xtol": 0.0},
    "trust-ncg": {"gtol": 0.0},
    "trust-krylov": {"gtol": 0.0},
    "L-BFGS-B": {"gtol": 0.0, "ftol": 0.0, "maxfun": 10**9},
}
# Each has a symmetric cycle, as CG needs.
HIERARCHIES = {
    "classical": lambda matrix: pyamg.ruge_stuben_solver(
        matrix,
        strength=("classical", {"theta": 0.25, "norm": "min"}),
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
        max_coarse=500,
        coarse_solver="splu",
    ),
    "aggregation": lambda matrix: pyamg.smoothed_aggregation_solver(
        matrix,
        strength=("symmetric", {"theta": 0.05}),
        smooth=("jacobi", {"weighting": "local"}),
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
        improve_candidates=None,
        max_coarse=500,
        coarse_solver="splu",
    ),
}
PARTS = ("scaling", "pyamg", "scipy", "hessp")


class Measured(NamedTuple):
    seconds: float
    iterations: int
    gradients: int
    products: int
    peak: float  # in GB, with the oracle

    def __str__(self):
        return (
            f"{self.seconds:.2f} s, {self.iterations} iterations, {self.gradients} gradients, "
            f"{self.products} products, {self.peak:.2f} GB"
        )


class Finished(Exception):
    """Ends a peer's run from inside the oracle."""


def prepared(side):
    """The problem with its pattern laid out, so that no solver is charged for that."""
    problem = NonlinearDiffusion((side, side))
    problem.hessian(np.zeros(problem.dim))
    return problem, np.linalg.norm(problem.gradient(np.zeros(problem.dim)))


def with_matrix(problem):
    result = sn.minimize(problem, rtol=REDUCTION)
    return result.x, result.nit, result.njev, result.nhessp


def with_products(problem):
    """`hessp` stores the Hessian once for each point, and the solver never sees that matrix."""
    return with_matrix(
        sn.Oracle(problem.value, problem.gradient, hessp=problem.hessp, dim=problem.dim)
    )


def newton_pyamg(problem, hierarchy):
    """Inexact Newton, with the second forcing term of Eisenstat and Walker."""
    x = np.zeros(problem.dim)
    value, gradient = problem.value(x), problem.gradient(x)
    norm = np.linalg.norm(gradient)
    target, forcing, iterations, products = REDUCTION * norm, 0.1, 0, 0
    while norm > target:
        matrix, residuals = sparse.csr_matrix(problem.hessian(x)), []
        step = HIERARCHIES[hierarchy](matrix).solve(
            -gradient, tol=max(forcing, target / norm / 2), accel="cg", residuals=residuals
        )
        length, value = backtrack(problem, x, value, step, gradient @ step)
        x += length * step
        gradient, previous = problem.gradient(x), norm
        norm = np.linalg.norm(gradient)
        forcing = min(0.1, 0.9 * (norm / previous) ** 2)
        iterations, products = iterations + 1, products + len(residuals) - 1
        if iterations > 200:
            raise RuntimeError(f"Newton's method with {hierarchy} multigrid does not converge")
    return x, iterations, iterations + 1, products


def backtrack(problem, x, value, step, slope):
    """A length that meets Armijo's condition to within rounding, and the value there."""
    length, rounding = 1.0, 1e-14 * abs(value)
    while (trial := problem.value(x + length * step)) > value + 1e-4 * length * slope + rounding:
        length /= 2
    return length, trial


def timed(solve, side, *settings):
    """The best of two runs."""
    problem, first_norm = prepared(side)
    seconds, (x, *counts) = best_time(lambda: solve(problem, *settings), repeats=2)
    assert np.linalg.norm(problem.gradient(x)) <= REDUCTION * first_norm
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Measured(seconds, *counts, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024))


@cache
def measure(name, solve, side, *settings):
    """Run in a process of its own, whose peak memory is this solver's, and print a row."""
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        measured = fresh.submit(timed, solve, side, *settings).result()
    row(f"{name}, {side**2:,} unknowns", measured)
    return measured


def ours(side):
    return measure("sn-sparse", with_matrix, side)


def row(name, figure, target=""):
    print(f"| {name} | {figure} | {target} |", flush=True)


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


def compare(side, our_seconds, methods):
    """Print a row for each method, and return the fastest, or else the one that got lowest."""
    problem, first_norm = prepared(side)
    target = TARGET_RATIOS[side]
    limit, ranks = our_seconds * (12 if side == SMALL else 1.1 * target), {}
    for method in methods:
        seconds, best, lowest = run_peer(method, problem, first_norm, limit)
        ranks[method] = (seconds if best <= REDUCTION else math.inf, lowest)
        figure = f"{seconds / our_seconds:.1f} times our time ({seconds:.1f} s)"
        if best > REDUCTION:
            ending = "cut off" if seconds > limit else "gave up"
            figure = f"more than {figure}; {ending} at a reduction of {best:.0e}"
        print(f"| {method}, {side**2:,} unknowns | {figure} | at least {target} |", flush=True)
    return min(ranks, key=ranks.get)


def compare_pyamg(side):
    own = ours(side)
    best = min(measure(f"Newton, {name} PyAMG", newton_pyamg, side, name) for name in HIERARCHIES)
    figure = f"{best.seconds / own.seconds:.1f} times our time"
    row(f"Newton with the better PyAMG, {side**2:,} unknowns", figure)


def compare_products(side):
    own, bare = ours(side), measure("sn-sparse on hessp", with_products, side)
    calls = (bare.gradients + bare.products) / (own.gradients + own.products)
    figure = (
        f"{bare.seconds / own.seconds:.1f} times the time, {calls:.1f} the calls, "
        f"{bare.peak / own.peak:.1f} the memory"
    )
    row(f"hessp over the sparse Hessian, {side**2:,} unknowns", figure, "at most 3 times the time")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, help="what to run")
    parser.add_argument("--sides", nargs="+", type=int, help="other grids for pyamg and hessp")
    parser.add_argument("--all-peers", action="store_true", help="run all of SciPy's at a million")
    parser.add_argument("--small-only", action="store_true", help="skip the million altogether")
    arguments = parser.parse_args()
    parts, large = arguments.parts, [] if arguments.small_only else [LARGE]
    # Compile in a process apart: a child's peak memory starts from its parent's.
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        fresh.submit(timed, with_matrix, min([SMALL, *(arguments.sides or [])])).result()
    print("| Measure | Figure | Target |\n|---|---|---|")
    if "scaling" in parts:
        small = ours(SMALL)
        for million in map(ours, large):
            growth = million.seconds / small.seconds
            row("Time for 10 times the unknowns", f"{growth:.1f} times", "at most 15")
            row("Peak memory at a million, with the oracle", f"{million.peak:.2f} GB", "under 2")
    for part, run, first in (("pyamg", compare_pyamg, SMALL), ("hessp", compare_products, MEDIUM)):
        if part in parts:
            for side in arguments.sides or [first, *large]:
                run(side)
    if "scipy" in parts:
        best = compare(SMALL, ours(SMALL).seconds, PEERS)
        for side in large:
            compare(side, ours(side).seconds, PEERS if arguments.all_peers else [best])


if __name__ == "__main__":
    main()
