"""A solve from the earlier x after ten rows have changed, against a cold solve of the same system.

    python -m benchmarks.feasibility_resolve [--columns 100000]

The rows are tightened until they cut off the earlier x, and touch another solution. The LPs of
`lp/feasible` and `lp/large` are included if SN_SPARSE_DATA is set.
"""

import argparse
import os
import time
from pathlib import Path

import numpy as np
from scipy.sparse.linalg import aslinearoperator

import sn_sparse as sn
from sn_sparse._io.mps import read_constraints

from .common import table
from .feasibility_peers import TOL, violation, warm_up
from .feasibility_random import SLACKS, random_system

CHANGED = 10


def solve(system, form, x0=None):
    A, lower, upper, bounds = system
    started = time.process_time()
    result = sn.find_feasible(form(A), upper, lower=lower, bounds=bounds, x0=x0, threads=1)
    seconds = time.process_time() - started
    assert violation(*system, result.x) <= TOL
    return result.x, seconds


def measure(system, form=lambda A: A):
    """The seconds of a cold solve and of a warm one, or None if no inequality can cut x off."""
    (A, lower, upper, bounds), rng = system, np.random.default_rng(0)
    x = solve(system, form)[0]
    other = solve(system, form, x + (1 + np.abs(x)) * rng.normal(size=x.size))[0]
    old, new = A @ x, A @ other
    movable = (lower < upper) & (np.abs(new - old) > 1e3 * TOL * (1 + np.abs(old)))
    if not (rows := rng.permutation(np.flatnonzero(movable))[:CHANGED]).size:
        return None
    lower, upper = lower.copy(), upper.copy()
    lower[rows], upper[rows] = np.where(new > old, (new, upper), (lower, new))[:, rows]
    return [solve((A, lower, upper, bounds), form, x0)[1] for x0 in (None, x)]


def of_file(path):
    model = read_constraints(path)
    return measure((model.A, model.lower, model.upper, model.bounds))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--columns", type=int, default=100_000)
    columns, times = parser.parse_args().columns, {}
    warm_up()
    for slack in SLACKS:
        system = random_system(columns, slack)
        times[f"random, slack {slack:g}"] = measure(system)
        times[f"random, slack {slack:g}, as an operator"] = measure(system, aslinearoperator)
    if data := os.environ.get("SN_SPARSE_DATA"):
        for path in sorted(Path(data, "lp", "large").iterdir()):
            times[path.name.partition(".mps")[0]] = of_file(path)
        netlib = list(filter(None, map(of_file, sorted(Path(data, "lp", "feasible").iterdir()))))
        times[f"{len(netlib)} of Netlib, in all"] = np.sum(netlib, axis=0).tolist()
    rows = [
        [name, f"{t[0]:.3g}", f"{t[1]:.3g}", f"{t[1] / t[0]:.0%}"] for name, t in times.items() if t
    ]
    print(table(["System", "Cold seconds", "From the earlier x", "Share"], rows))


if __name__ == "__main__":
    main()
