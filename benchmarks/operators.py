"""Calls to an operator oracle, against SciPy: `python -m benchmarks.operators [set or names]`.

A call is one Hessian product, or the value and gradient at one point. They are counted until a
value is within 1e-8 of the fall from the start. A run that never gets there counts as the limit.
Minima and SciPy's counts are kept in build/operators.
"""

import argparse
import time
import tracemalloc
from dataclasses import dataclass

import numpy as np
from scipy.stats import gmean

import sn_sparse as sn

from .common import table
from .operator_peers import (
    ACCURACY,
    MOST_CALLS,
    QUASI_NEWTON,
    Counter,
    Enough,
    objective,
    reference,
)
from .operator_problems import SETS, make


@dataclass
class Run:
    reached: float
    calls: int
    status: str
    seconds: float
    oracle_seconds: float


def ours(problem, known, *, products, most=MOST_CALLS):
    counter, psi = Counter(problem, known["target"], most=most), None
    if problem.l1:
        psi = sn.penalties.L1(problem.l1)
    elif problem.is_bounded:
        psi = sn.penalties.Box(problem.lower, problem.upper)
    oracle = sn.Oracle(counter.value, counter.gradient, hessp=counter.hessp if products else None)
    started = time.perf_counter()
    try:
        result = sn.minimize(oracle, problem.start, psi=psi)
    except Enough:
        result = None
    seconds, status = time.perf_counter() - started, "call limit"
    if result is not None:
        error = (objective(problem, result.x) - known["least"]) / (known["first"] - known["least"])
        if error < -ACCURACY / 100:
            raise RuntimeError(f"the reference minimum is too high, by {-error:.1e} of the fall")
        status = result.status.name + (f" at {error:.0e}" if error > ACCURACY else "")
    return Run(counter.reached, counter.calls, status, seconds, counter.seconds)


def peak_megabytes(function, *args, **options):
    tracemalloc.start()
    function(*args, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def shown(calls):
    return "never" if calls == np.inf else str(int(calls))


def summary(title, ratios, worst=min):
    if not ratios:
        return f"{title}: none"
    name = worst(ratios, key=ratios.get)
    return f"{title}: mean {gmean(list(ratios.values())):.2f}, worst {ratios[name]:.2f} ({name})"


def compare(names, *, products, memory):
    rows, leads, plain_leads, overruns = [], {}, {}, {}
    for name in names:
        problem = make(name)
        known = reference(name, problem)
        calls = {peer: n for peer, n in known["calls"].items() if products or peer in QUASI_NEWTON}
        best, run = min(calls, key=calls.get), ours(problem, known, products=products)
        for ratios, peer in ((leads, best), (plain_leads, "L-BFGS-B")):
            ratios[name] = min(calls[peer], MOST_CALLS) / min(run.reached, MOST_CALLS)
        if run.reached < np.inf:
            overruns[name] = run.calls / run.reached
        row = [name, problem.start.size, shown(calls["L-BFGS-B"]), f"{shown(calls[best])} {best}"]
        row += [shown(run.reached), f"{leads[name]:.2f}", run.calls, run.status]
        row += [f"{run.seconds:.2f} ({run.oracle_seconds:.2f})", f"{known['seconds'][best]:.2f}"]
        if memory:
            row.append(f"{peak_megabytes(ours, problem, known, products=products):.1f}")
        rows.append(row)
    header = ["Problem", "Unknowns", "L-BFGS-B", "Best peer", "Ours", "Lead", "To stop", "Status"]
    header += ["Seconds (in the oracle)", "Peer's seconds"] + ["Peak MB"] * memory
    print("With products\n" if products else "With gradients only\n")
    print(table(header, rows))
    print(summary("The best peer's calls over ours", leads))
    print(summary("Those of L-BFGS-B with its default memory over ours", plain_leads))
    print(summary("Our calls to stop over those to the accuracy", overruns, max), "\n", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", default=["tuning"], help="tuning, held_out, or problems"
    )
    parser.add_argument("--only", choices=["products", "gradients", "peers"])
    parser.add_argument("--memory", action="store_true", help="run again, tracing allocations")
    arguments = parser.parse_args()
    names = [name for given in arguments.names for name in SETS.get(given, [given])]
    if unknown := set(names).difference(*SETS.values()):
        parser.error(f"no such problem: {', '.join(sorted(unknown))}")
    if arguments.only == "peers":
        for name in names:
            calls = reference(name, make(name))["calls"]
            print(name, *(f"{peer}: {shown(n)}" for peer, n in calls.items()), sep="  ", flush=True)
        return
    for problem in map(make, ("obstacle", "power_network")):  # loads the kernels
        ours(problem, {"target": -np.inf, "first": 1, "least": -1e300}, products=True, most=300)
    for kind in ("products", "gradients"):
        if arguments.only in (None, kind):
            compare(names, products=kind == "products", memory=arguments.memory)


if __name__ == "__main__":
    main()
