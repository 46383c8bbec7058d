"""Random sparse feasible systems, with 3n rows of 10 nonzeros, against HiGHS and L-BFGS-B.

    python -m benchmarks.feasibility_random [--columns 2000 10000 100000 1000000] [--cutoff 200]

Each solver is timed to a point within 1e-7. L-BFGS-B minimizes the same sum of squared violations,
with the better of two memories. HiGHS is cut off at `cutoff` times our time.
"""

import argparse
import time

import numpy as np
import scipy.sparse as sp
from scipy import optimize

from benchmarks.feasibility_peers import TOL, highs, ours, shown, warm_up

HIGHS_COLUMNS, LBFGS_COLUMNS = 2000, 100_000
LBFGS_LIMIT = 20.0
# How far the planted point is from its inequalities: the less room, the harder.
SLACKS = (1.0, 0.01)


def random_system(n, slack):
    generator = np.random.default_rng(0)
    entries = generator.standard_normal(30 * n), generator.integers(n, size=30 * n, dtype=np.int32)
    A = sp.csr_matrix((*entries, 10 * np.arange(3 * n + 1)), shape=(3 * n, n))
    A.sum_duplicates()
    upper = A @ generator.standard_normal(n) + slack * generator.random(3 * n)
    return A, np.full(3 * n, -np.inf), upper, (np.full(n, -np.inf), np.full(n, np.inf))


class Finished(Exception):
    pass


def lbfgs(A, upper, memory):
    allowed, started = TOL * (1 + np.abs(upper)), time.perf_counter()

    def value_and_gradient(x):
        excess = np.maximum(A @ x - upper, 0)
        if (excess <= allowed).all() or time.perf_counter() - started > LBFGS_LIMIT:
            raise Finished
        return np.square(excess).sum(), 2 * (A.T @ excess)

    options = {"maxcor": memory, "ftol": 0, "gtol": 0, "maxiter": 10**6, "maxfun": 10**6}
    start = np.zeros(A.shape[1])
    try:
        optimize.minimize(value_and_gradient, start, jac=True, method="L-BFGS-B", options=options)
    except Finished:
        if (seconds := time.perf_counter() - started) <= LBFGS_LIMIT:
            return seconds
    return np.inf


def against(name, peer, limit, seconds, target):
    ratio = shown(peer / seconds, limit / seconds)
    return f"{name} {shown(peer, limit)} | {ratio} | {target}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--columns", type=int, nargs="+", default=[2000, 10**4, 10**5, 10**6])
    parser.add_argument("--cutoff", type=float, default=200.0)
    options = parser.parse_args()
    warm_up()
    heads = "Slack", "Columns", "Verdict", "Steps", "Products", "Seconds", "Microseconds a column"
    print(f"| {' | '.join(heads)} | Peer's seconds | Ratio | Target |\n" + "|---" * 10 + "|")
    for slack in SLACKS:
        for n in options.columns:
            system = random_system(n, slack)
            runs = [ours(*system, 60.0) for _ in range(3 if n <= LBFGS_COLUMNS else 1)]
            verdict, seconds, result = min(runs, key=lambda run: run[1])
            comparison = " | | about linear"
            if n == HIGHS_COLUMNS:
                limit = options.cutoff * seconds
                peer = min(highs(*system, limit, solver) for solver in ("simplex", "ipm"))
                comparison = against("HiGHS", peer, limit, seconds, 100)
            elif n == LBFGS_COLUMNS:
                peer = min(lbfgs(system[0], system[2], memory) for memory in (3, 10))
                comparison = against("L-BFGS-B", peer, LBFGS_LIMIT, seconds, 2)
            print(
                f"| {slack:g} | {n} | {verdict} | {result.nit} | {result.nhessp} | {seconds:.3g} "
                f"| {1e6 * seconds / n:.1f} | {comparison} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
