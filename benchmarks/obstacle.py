"""An obstacle problem with 250,000 unknowns, against L-BFGS-B.

    python -m benchmarks.obstacle [--side 500] [--cutoff 10]

Both solvers get the same plain functions and the same start, and are timed to their first point
within a relative 1e-6 of the minimum, which strong convexity proves. L-BFGS-B is cut off once it
has taken `cutoff` times as long as we did.
"""

import argparse
import math
import time

import numpy as np
from scipy import optimize

import sn_sparse as sn
from sn_sparse.gallery import Obstacle

ACCURACY = 1e-6
TARGET_RATIO = 3
MEMORIES = (3, 10)


def as_user_wrote_it(problem):
    """The problem as functions around a sparse matrix, with nothing that marks it as ours."""
    origin = np.zeros(problem.dim)
    matrix, load = problem.hessian(origin), problem.gradient(origin)

    def value_and_gradient(x):
        image = matrix @ x
        return np.sum(x * (image / 2 + load)), image + load

    oracle = sn.Oracle(
        lambda x: value_and_gradient(x)[0],
        lambda x: matrix @ x + load,
        hessian=lambda x: matrix,
        dim=problem.dim,
    )
    return oracle, value_and_gradient


def proved_minimum(problem, x):
    """A lower bound on the minimum, from a feasible point and the Laplacian's least eigenvalue."""
    assert (x >= problem.lower).all()
    gradient = problem.gradient(x)
    residual = np.where(x > problem.lower, gradient, np.minimum(gradient, 0))
    convexity = 8 * math.sin(math.pi / (2 * math.isqrt(problem.dim) + 2)) ** 2
    return problem.value(x) - np.sum(residual**2) / (2 * convexity)


def run_ours(problem):
    """The result with default settings, and the seconds and value after each iteration."""
    oracle, history, start = as_user_wrote_it(problem)[0], [], time.perf_counter()
    result = sn.minimize(
        oracle,
        psi=sn.penalties.Box(problem.lower),
        callback=lambda state: history.append((time.perf_counter() - start, state.fun)),
    )
    assert result.success, result.message
    return result, time.perf_counter() - start, history


def run_peer(problem, memory, good_enough, allowed):
    """The seconds that L-BFGS-B ran, and the value that it reached."""
    value_and_gradient, start = as_user_wrote_it(problem)[1], time.perf_counter()

    def watch(intermediate_result):
        if intermediate_result.fun <= good_enough or time.perf_counter() - start > allowed:
            raise StopIteration

    result = optimize.minimize(
        value_and_gradient,
        np.maximum(problem.lower, 0),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(problem.lower, np.inf),
        callback=watch,
        options={"maxcor": memory, "ftol": 0, "gtol": 0, "maxiter": 10**9, "maxfun": 10**9},
    )
    return time.perf_counter() - start, result.fun


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=500)
    parser.add_argument("--cutoff", type=float, default=10)
    arguments = parser.parse_args()
    run_ours(Obstacle(30))  # loads the compiled code
    problem = Obstacle(arguments.side)
    result, whole, history = run_ours(problem)
    minimum = proved_minimum(problem, result.x)
    good_enough = minimum + ACCURACY * abs(minimum)
    ours, value = next(record for record in history if record[1] <= good_enough)

    print(f"{problem.dim:,} unknowns, {np.mean(result.x == problem.lower):.1%} on the obstacle.\n")
    print("| Solver | Seconds | Relative error | Time over ours | Target |\n|---|---|---|---|---|")
    print(f"| sn-sparse | {ours:.2f} | {value / minimum - 1:.0e} | | |")
    print(f"| sn-sparse, to its default stop | {whole:.2f} | {result.fun / minimum - 1:.0e} | | |")
    for memory in MEMORIES:
        seconds, value = run_peer(problem, memory, good_enough, arguments.cutoff * ours)
        over = "" if value <= good_enough else "over "
        print(
            f"| L-BFGS-B, memory {memory} | {over}{seconds:.2f} | {value / minimum - 1:.0e} "
            f"| {over}{seconds / ours:.1f}x | {TARGET_RATIO}x |",
            flush=True,
        )


if __name__ == "__main__":
    main()
