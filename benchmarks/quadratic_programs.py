"""The Maros and Meszaros problems, beside OSQP, Clarabel and PIQP.

    python -m benchmarks.quadratic_programs [--limit 3] [--solvers ours,osqp] [--all] [NAME ...]

Reads `qp/` under SN_SPARSE_DATA. A problem counts as solved if the solver claims success, and the
objective and the violation, recomputed here, are within 1e-6. Ours runs once, on its defaults. A
peer is timed at the loosest of its tolerances that is accurate enough. A failure counts as the
time limit.
"""

import argparse
import csv
import time

import numpy as np
import scipy.sparse as sp
from scipy.io import loadmat

import sn_sparse as sn
from benchmarks.common import data_folder, table

ACCURACY = 1e-6
SHIFTS = 0.01, 1.0  # seconds


class Program:
    def __init__(self, path, optimum):
        stored = loadmat(path)
        self.name, self.optimum = path.stem, optimum
        self.P, self.A = (sp.csc_matrix(stored[key], dtype=float) for key in "PA")
        self.q, self.constant, lower, upper = (stored[key].astype(float).ravel() for key in "qrlu")
        # Some ends that stand for none are a little under 1e20. The peers are spared those.
        self.given_ends = lower, upper
        self.lower = np.where(lower <= -1e19, -np.inf, lower)
        self.upper = np.where(upper >= 1e19, np.inf, upper)
        self.equal = self.lower == self.upper

    def error(self, x):
        value = x @ (self.P @ x) / 2 + self.q @ x + self.constant[0]
        margins = self.A @ x
        inside = np.clip(margins, self.lower, self.upper)
        violation = np.max(np.abs(margins - inside) / (1 + np.abs(inside)))
        return max(abs(value - self.optimum) / max(1.0, abs(self.optimum)), violation)


def ours(qp, tolerance, limit):
    constraint = sn.LinearConstraint(qp.A, *qp.given_ends)
    f = sn.objectives.Quadratic(qp.P, qp.q)
    result = sn.minimize(f, constraints=constraint, max_time=limit)
    return result.success, result.x


def osqp(qp, tolerance, limit):
    from osqp import OSQP

    solver = OSQP()
    settings = {"eps_abs": tolerance, "eps_rel": tolerance, "max_iter": 10**9, "polishing": True}
    problem = sp.triu(qp.P, format="csc"), qp.q, qp.A, qp.lower, qp.upper
    solver.setup(*problem, verbose=False, time_limit=limit, **settings)
    result = solver.solve(raise_error=False)
    return result.info.status == "solved", result.x


def clarabel(qp, tolerance, limit):
    import clarabel

    rows = qp.A.tocsr()
    above, below = (np.isfinite(end) & ~qp.equal for end in (qp.upper, qp.lower))
    A = sp.vstack([rows[qp.equal], rows[above], -rows[below]], format="csc")
    b = np.concatenate([qp.upper[qp.equal], qp.upper[above], -qp.lower[below]])
    equalities = int(qp.equal.sum())
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(b.size - equalities)]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = False, limit
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerance
    P = sp.triu(qp.P, format="csc")
    result = clarabel.DefaultSolver(P, qp.q, A, b, cones, settings).solve()
    return str(result.status) in ("Solved", "AlmostSolved"), np.array(result.x)


def piqp(qp, tolerance, limit):
    import piqp

    rows, solver = qp.A.tocsr(), piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tolerance
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = tolerance / 10
    ranged = ~qp.equal & (np.isfinite(qp.lower) | np.isfinite(qp.upper))
    equalities = rows[qp.equal].tocsc(), qp.upper[qp.equal]
    solver.setup(qp.P, qp.q, *equalities, rows[ranged].tocsc(), qp.lower[ranged], qp.upper[ranged])
    return solver.solve() == piqp.PIQP_SOLVED, solver.result.x


# Each with the tolerances to try, in turn.
SOLVERS = {
    "ours": (ours, [None]),
    "osqp": (osqp, [1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-12]),
    "clarabel": (clarabel, [1e-7, 1e-8, 1e-10, 1e-12]),
    "piqp": (piqp, [1e-6, 1e-8, 1e-10]),
}


def measure(name, qp, limit):
    """The verdict and the seconds."""
    solver, tolerances = SOLVERS[name]
    for tolerance in tolerances:
        start = time.perf_counter()
        claimed, x = solver(qp, tolerance, limit)
        seconds = time.perf_counter() - start
        if not claimed or seconds > limit:
            return "failed", limit
        if qp.error(x) <= ACCURACY:
            return "solved", seconds
    return "inaccurate", limit


def programs(names=()):
    folder = data_folder() / "qp"
    with open(folder / "optima.tsv") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    for row in rows:
        if not names or row["file"].removesuffix(".mat") in names:
            yield Program(folder / row["file"], float(row["optimum"]))


def summary(name, runs):
    verdicts, seconds = zip(*runs, strict=True)
    means = [np.exp(np.mean(np.log(np.add(seconds, shift)))) - shift for shift in SHIFTS]
    solved = f"{verdicts.count('solved')} of {len(runs)}"
    return name, solved, verdicts.count("inaccurate"), *(f"{t:.3g}" for t in (*means, max(seconds)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="problems; all if none is named")
    parser.add_argument("--limit", type=float, default=3.0, help="seconds for each problem")
    parser.add_argument("--solvers", default=",".join(SOLVERS), help="separated by commas")
    parser.add_argument("--all", action="store_true", help="list each problem too")
    options = parser.parse_args()
    runs, lines = {name: [] for name in options.solvers.split(",")}, []
    for qp in programs(["QADLITTL", "DUAL2", "QSCTAP1", "AUG3D"]):  # loads the compiled kernels
        ours(qp, None, None)
    for qp in programs(options.names):
        for name, own in runs.items():
            own.append(measure(name, qp, options.limit))
        latest = (own[-1] for own in runs.values())
        lines.append([qp.name, *(f"{t:.3g}" if v == "solved" else v for v, t in latest)])
    if options.all:
        print(table(["Problem", *runs], lines))
    means = [f"Mean, shifted by {shift:g} s" for shift in SHIFTS]
    header = ["Solver", "Solved", "Claimed but inaccurate", *means, "Slowest"]
    print(table(header, [summary(name, own) for name, own in runs.items()]))


if __name__ == "__main__":
    main()
