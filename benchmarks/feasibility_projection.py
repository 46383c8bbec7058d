"""`project` on random polytopes that are given as operators, against L-BFGS-B on the dual.

    python -m benchmarks.feasibility_projection [--columns 100000] [--limit 25]

Both stop once every row is within 1e-6 of its end if it has a multiplier, and else violates it by
no more than that. The peer gets rows of unit length, and the better of two memories, as chosen on
a tenth of the size.
"""

import argparse
import time
from contextlib import suppress

import numpy as np
from scipy import optimize

import sn_sparse as sn

from . import operator_parts as parts
from .common import table
from .feasibility_operators import Counted
from .operator_peers import Enough

TOL = 1e-6
# Rows for each column, how far the point is from a solution in each entry, and the bounds on x.
POLYTOPES = (0.5, 1.0, np.inf), (1, 1.0, 1.0), (3, 0.3, np.inf), (3, 1.0, np.inf)


def polytope(columns, rows_each, far, bound):
    rng, rows = np.random.default_rng(0), int(rows_each * columns)
    A, inside = parts.sparse_rows(rows, columns, 10, rng), rng.normal(size=columns)
    inside = inside.clip(-bound, bound)
    return inside + far * rng.normal(size=columns), A, A @ inside + rng.random(rows), bound


def error(misses, y, upper):
    return np.max(np.where(y > 0, np.abs(misses), misses) / (1 + np.abs(upper)))


def ours(point, A, upper, bound):
    """Seconds, products, and the error as the peer's is measured."""
    counted, started = Counted(A), time.process_time()
    result = sn.project(point, counted.operator, upper, bounds=(-bound, bound), tol=TOL, threads=1)
    seconds, y = time.process_time() - started, result.multipliers
    x = np.clip(point - A.T @ y, -bound, bound)
    assert result.verdict == "feasible" and np.allclose(x, result.x) and y.min() >= 0
    return seconds, counted.products, error(A @ x - upper, y, upper)


def peer(point, A, upper, bound, memory, limit):
    """The same. Its error is above the tolerance if it was cut off, or met rounding error."""
    counted, units = Counted(A), 1 / np.sqrt(A.power(2) @ np.ones(A.shape[1]))
    least, started = np.inf, time.process_time()

    def negative_dual(scaled):
        nonlocal least
        y = units * scaled
        x = np.clip(point - counted.operator.rmatvec(y), -bound, bound)
        misses = counted.operator.matvec(x) - upper
        least = min(least, error(misses, y, upper))
        if least <= TOL or time.process_time() - started > limit:
            raise Enough
        return -np.square(x - point).sum() / 2 - y @ misses, -units * misses

    options = {"maxcor": memory, "ftol": 0, "gtol": 0, "maxiter": 10**6, "maxfun": 10**6}
    given = {"jac": True, "method": "L-BFGS-B", "bounds": optimize.Bounds(0, np.inf)}
    with suppress(Enough):
        optimize.minimize(negative_dual, np.zeros(upper.size), options=options, **given)
    return time.process_time() - started, counted.products, least


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--columns", type=int, default=100_000)
    parser.add_argument("--limit", type=float, default=25.0, help="seconds for each of the peer's")
    options, rows = parser.parse_args(), []
    for kind in POLYTOPES:
        small, problem = polytope(options.columns // 10, *kind), polytope(options.columns, *kind)
        ours(*small)  # loads the kernels
        memory = min((3, 10), key=lambda memory: peer(*small, memory, options.limit)[0])
        own, theirs = ours(*problem), peer(*problem, memory, options.limit)
        lead = f"{'over ' * bool(theirs[2] > TOL)}{theirs[0] / own[0]:.1f}"
        figures = (f"{t:.2f} | {products} | {miss:.0e}" for t, products, miss in (own, theirs))
        cells = " | ".join(figures).split(" | ")
        rows.append(
            [problem[1].shape[0], kind[1], "yes" if kind[2] < np.inf else "no", *cells, lead]
        )
    ends = "seconds", "products", "error"
    header = [f"{who} {what}" for who in ("Our", "Its") for what in ends]
    print(table(["Rows", "Offset", "Bounds", *header, "Lead in time"], rows))


if __name__ == "__main__":
    main()
