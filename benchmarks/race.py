"""Seconds to a relative objective error of 1e-6 in logistic regression, beside the peers.

    python -m benchmarks.race [--multicore FOLDER] [l2] [small] [tiny] [l1]

Every solver runs at the loosest of its tolerances, in half decades, that gets there. Our clock
includes building the objective; the peers' clocks leave out their conversions of the data. A peer
is cut off at twice the best peer's time so far. Writes build/race.md and build/race.png.
"""

import argparse
import json
import math
import os
import pickle
import signal
import subprocess
import sys
from dataclasses import replace
from statistics import geometric_mean

import numpy as np
from scipy.special import expit

from benchmarks.common import OUTPUT, Case, GeneratedCase, speed_suite, table

OURS = ["sn-sparse", "sn-sparse, defaults"]
L2_PEERS = [
    "multicore -s 0",
    "LIBLINEAR -s 7",
    "LIBLINEAR -s 0",
    "newton-cholesky",
    "newton-cg",
    "lbfgs",
]
L1_PEERS = ["multicore -s 6", "LIBLINEAR -s 6", "skglm", "celer"]
SUITES = {"l2": L2_PEERS, "small": L2_PEERS, "tiny": L2_PEERS, "l1": L1_PEERS}
SMALL = [("mushrooms", 1000, "largest"), ("dna.scale", 1, "largest"), ("letter.scale", 1, "1..13")]
TINY = ["german.numer", "australian", "breast-cancer", "svmguide1"]
#: A generator with its rows and columns.
GENERATED = [("one_hot", 11_000, 68), ("measurements", 50_000, 22), ("genes", 1000, 60)]
GENERATED += [("embeddings", 7000, 256)]
LONGEST = 12.0


def with_optimum(case):
    """By plain Newton steps, proved to 1e-12 by strong convexity."""
    X, y = case.load()
    dense, w = X.toarray(), np.zeros(X.shape[1])
    for _ in range(100):
        p = expit(-y * (dense @ w))
        gradient = w - case.C * dense.T @ (y * p)
        if gradient @ gradient / 2 <= 1e-12 * case.value(X, y, w):
            return replace(case, optimum=case.value(X, y, w))
        hessian = case.C * (dense.T * (p * (1 - p))) @ dense + np.eye(w.size)
        w -= np.linalg.solve(hessian, gradient)
    raise SystemExit(f"no optimum was proved for {case}")


def cases(suite):
    if suite == "small":
        real = [Case(file, "l2", C, labels, math.nan) for file, C, labels in SMALL]
        made = [GeneratedCase(" ".join(map(str, how)), "l2", 1, "", math.nan) for how in GENERATED]
        return [with_optimum(case) for case in real + made]
    if suite == "tiny":
        return [with_optimum(Case(file, "l2", 1, "largest", math.nan)) for file in TINY]
    return speed_suite(suite)


def time_solver(name, case, limit, multicore):
    """Seconds, or a note that says why there are none."""
    X, y = case.load()
    environment = dict(os.environ)
    if name == "newton-cholesky" and X.shape[1] > 10_000:
        return "too wide"
    if name.startswith("multicore"):
        if multicore is None:
            return "not installed"
        environment["PYTHONPATH"] = multicore
    run = subprocess.run(
        [sys.executable, "-m", "benchmarks.race_runner"],
        input=pickle.dumps((name, case, X, y, limit)),
        env=environment,
        capture_output=True,
    )
    lines = [line for line in run.stdout.splitlines() if line.startswith(b"{")]
    if lines:
        return min(json.loads(line)["seconds"] for line in lines)
    if run.returncode == -signal.SIGALRM:
        return f"> {limit:.2g}"
    if run.returncode:
        raise SystemExit(f"{name} failed on {case}:\n{run.stderr.decode()}")
    return "never accurate"


def race(case, peers, multicore):
    """Each solver's time, and the best peer's, which is a lower bound if none got there."""
    times = {name: time_solver(name, case, LONGEST, multicore) for name in OURS}
    best = LONGEST
    for name in peers:
        times[name] = time_solver(name, case, min(LONGEST, max(2 * best, 0.5)), multicore)
        best = best if isinstance(times[name], str) else min(best, times[name])
    print(case, times, file=sys.stderr, flush=True)
    return times, best


def report(suite, results):
    rows, ratios = [], []
    for case, (times, best) in results.items():
        ratios.append([best / times[name] for name in OURS])
        cells = [time if isinstance(time, str) else f"{time:.3g}" for time in times.values()]
        bound = "> " if best == LONGEST else ""
        rows.append([case, *cells, *(f"{bound}{ratio:.1f}x" for ratio in ratios[-1])])
    tuned, default = (geometric_mean(column) for column in zip(*ratios, strict=True))
    return (
        table([suite, *times, "Lead", "Lead, defaults"], rows)
        + f"\nGeometric mean {tuned:.1f}x, and {default:.1f}x with defaults.\n\n"
    )


def plot(results):
    from matplotlib.figure import Figure

    heights = [len(suite) + 1 for suite in results.values()]
    figure = Figure(figsize=(9, 0.5 * sum(heights) + 0.5), layout="constrained")
    panels = figure.subplots(len(results), squeeze=False, height_ratios=heights)[:, 0]
    for axes, (suite, rows) in zip(panels, results.items(), strict=True):
        for offset, label, seconds in (
            (-0.2, "sn-sparse", [times["sn-sparse"] for times, _ in rows.values()]),
            (0.2, f"best peer, or {LONGEST:g} s", [best for _, best in rows.values()]),
        ):
            bars = axes.barh(np.arange(len(rows)) + offset, seconds, 0.4, label=label, log=True)
            axes.bar_label(bars, fmt="%.2g", padding=2)
        axes.set_yticks(range(len(rows)), map(str, rows))
        axes.set(title=suite, xlim=(1e-3, 2 * LONGEST), ylim=(len(rows) - 0.5, -0.5))
    panels[0].legend(loc="upper right")
    panels[-1].set_xlabel("seconds to a relative error of 1e-6")
    figure.savefig(OUTPUT / "race.png")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
    parser.add_argument("--multicore", help="the folder that holds liblinear-multicore")
    arguments = parser.parse_args()
    results = {
        suite: {case: race(case, SUITES[suite], arguments.multicore) for case in cases(suite)}
        for suite in arguments.suites or SUITES
    }
    text = "".join(report(suite, rows) for suite, rows in results.items())
    print(text)
    OUTPUT.mkdir(exist_ok=True)
    (OUTPUT / "race.md").write_text(text)
    plot(results)


if __name__ == "__main__":
    main()
