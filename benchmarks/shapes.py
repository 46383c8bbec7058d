"""A sweep over shapes of data, in search of cliffs. Linux only.

    python -m benchmarks.shapes [leads] [growth] [embeddings] [--only REGEX] [--seed N]

`leads` times `LogisticRegression` and every peer that can pose a cell's problem, to a relative
error of 1e-6 in the objective, recomputed here. Ours runs at the `tol` that proves as much,
and with its defaults, which prove 1e-8. A peer's tolerance is tightened until it gets there, and
only that run counts; it is cut off once it is slower than another peer, or `--cap` times ours.
Memory is the peak of what a fit allocates, over the size of X.

`growth` fits each cell at ten times the size, and divides the growth of its costs by the data's.
`embeddings` races on 100,000 x 384 in float32, with 20 and 100 classes, and compares memory too.
"""

import argparse
import math
import multiprocessing
import re
import signal
import statistics
import time
import tracemalloc
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from sn_sparse.estimators import LogisticRegression

from . import shape_data, shape_peers
from .common import OUTPUT, table
from .shape_cells import COLUMNS, SHAPES, Problem, cells

ERROR = 1e-6
# Seconds: for one of our fits, for repeating a short one, and the least that a peer is given.
_OUR_LIMIT, _REPEATS, _LEAST_CAP = 60.0, 0.3, 0.05
_FIRST_TOLERANCE, _LAST_TOLERANCE = 0.3, 1e-11


class Clock(NamedTuple):
    now: object = time.perf_counter
    timer: int = signal.ITIMER_REAL
    threads: int | None = None

    def time(self, action, cap=0.0):
        """The seconds and the result. With a cap, this process is killed once that has passed."""
        signal.setitimer(self.timer, cap)
        start = self.now()
        result = action()
        seconds = self.now() - start
        signal.setitimer(self.timer, 0)
        return seconds, result

    def best(self, action):
        times, result = [], None
        while len(times) < 3 and sum(times) < _REPEATS:
            seconds, result = self.time(action)
            times.append(seconds)
        return min(times), result


class Result(NamedTuple):
    ours: float
    defaults: float
    memory: float
    #: None if every peer was cut off, after `theirs` seconds.
    peer: str | None
    theirs: float
    tolerance: float

    @property
    def lead(self):
        return self.theirs / self.ours

    def shown(self, seconds):
        return f"{'' if self.peer else '>'}{self.theirs / seconds:.1f}x"


def fit_ours(problem, threads=None, **settings):
    """Its weights and intercept. A fit that does not converge raises its warning."""
    if problem.intercept == "penalized":
        settings["solver"] = "liblinear"
    model = LogisticRegression(problem.C, problem.l1_ratio, problem.intercept != "no", **settings)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.set_params(n_jobs=threads, max_time=_OUR_LIMIT)
        model.fit(problem.X, problem.y, problem.weights)
    return model.coef_, model.intercept_


def peak_memory(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _ladder(peer, problem, optimum, cap, clock, sender):
    """Send the seconds and the tolerance of each run that reaches the target."""
    warnings.simplefilter("ignore")
    if (fit := peer(problem)) is None:
        return
    tolerance = _FIRST_TOLERANCE

    def error_at(tolerance):
        seconds, solution = clock.time(lambda: fit(tolerance), cap)
        if (error := problem.value(*solution) / optimum - 1) <= ERROR:
            sender.send((seconds, tolerance))
        return error

    while (error := error_at(tolerance)) > ERROR:
        # The error goes with the tolerance's square at best, so this seldom goes too far.
        tolerance *= min(max(math.sqrt(ERROR / error), 0.1), 0.4)
        if tolerance < _LAST_TOLERANCE:
            return
    if error <= ERROR:
        error_at(tolerance if error_at(2 * tolerance) > ERROR else 4 * tolerance)


def time_peer(peer, problem, optimum, cap, clock):
    """Its least seconds, and the tolerance for those. Only a process of its own can be cut off."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_ladder, args=(peer, problem, optimum, cap, clock, sender))
    child.start()
    child.join()
    if child.exitcode not in (0, -signal.SIGALRM, -signal.SIGPROF):
        print(f"A peer failed with the code {child.exitcode}.", flush=True)
    runs = [(math.inf, math.nan)]
    while receiver.poll():
        runs.append(receiver.recv())
    return min(runs)


def race(problem, peers, clock, cap):
    fit_ours(problem, clock.threads)  # compiles
    defaults, solution = clock.best(lambda: fit_ours(problem, clock.threads))
    optimum = problem.value(*solution)
    ours, solution = clock.best(lambda: fit_ours(problem, clock.threads, tol=math.sqrt(ERROR)))
    if problem.value(*solution) > optimum * (1 + ERROR):  # rounded to float32, it may just miss
        ours = defaults
    memory = peak_memory(lambda: fit_ours(problem, clock.threads))
    winner, best, tolerance = None, max(cap * ours, _LEAST_CAP), math.nan
    for name, peer in peers.items():
        if (found := time_peer(peer, problem, optimum, best, clock))[0] < best:
            winner, (best, tolerance) = name, found
    return Result(ours, defaults, memory / problem.bytes, winner, best, tolerance)


def compile_peer(peer, chosen):
    """Numba compiles skglm anew in each process, so children must inherit its kernels."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for cell in chosen:
            if SHAPES[cell.shape].classes == 2 and (fit := peer(cell.problem(0.02))):
                fit(0.1)


def grid(entries):
    """A table with a row for each shape, from a text for each cell."""
    shapes = {cell.shape: dict.fromkeys(COLUMNS, "") for cell in entries}
    for cell, entry in entries.items():
        shapes[cell.shape][cell.column] = entry
    return table(["Data", *COLUMNS], [[shape, *row.values()] for shape, row in shapes.items()])


def draw(results):
    from matplotlib.colors import LogNorm
    from matplotlib.figure import Figure

    shapes = list(dict.fromkeys(cell.shape for cell in results))
    figure = Figure((13, 1.5 + 0.4 * len(shapes)), layout="constrained")
    panels = (
        ("Lead over the best peer", "lead", "RdBu", LogNorm(0.2, 5)),
        ("Peak memory over the data's size", "memory", "Oranges", LogNorm(0.1, 300)),
    )
    for axes, (title, name, colours, norm) in zip(
        figure.subplots(1, 2, sharey=True), panels, strict=True
    ):
        image = np.full((len(shapes), len(COLUMNS)), np.nan)
        for cell, result in results.items():
            row, column = shapes.index(cell.shape), COLUMNS.index(cell.column)
            image[row, column] = getattr(result, name)
            label = result.shown(result.ours) if name == "lead" else f"{result.memory:.1f}"
            axes.text(column, row, label, ha="center", va="center")
        axes.imshow(image, colours, norm=norm, aspect="auto", alpha=0.7)
        axes.set_xticks(range(len(COLUMNS)), [name.replace(", ", "\n") for name in COLUMNS])
        axes.set_yticks(range(len(shapes)), shapes)
        axes.set_title(title)
    OUTPUT.mkdir(exist_ok=True)
    figure.savefig(OUTPUT / "shapes.png")


def leads(chosen, options, clock):
    peers, missing = shape_peers.installed()
    if "skglm" in peers:
        compile_peer(peers["skglm"], chosen)
    results = {}
    for cell in chosen:
        problem = cell.problem(options.size, options.seed)
        r = results[cell] = race(problem, peers, clock, options.cap)
        times = f"{r.ours:.3f} s, with defaults {r.defaults:.3f} s; {r.peer} {r.theirs:.3f} s"
        print(f"    {r.shown(r.ours):>6} {cell}: {times}; memory {r.memory:.1f}", flush=True)
    print("\nLead over the best peer:\n")
    print(grid({cell: f"{r.shown(r.ours)} {r.peer or ''}".strip() for cell, r in results.items()}))
    print("Peak memory over the data's size:\n")
    print(grid({cell: f"{r.memory:.1f}" for cell, r in results.items()}))
    for title, name in (("At equal error", "ours"), ("With our defaults", "defaults")):
        ratios = {cell: r.theirs / getattr(r, name) for cell, r in results.items()}
        worst, mean = min(ratios, key=ratios.get), statistics.geometric_mean(ratios.values())
        print(f"{title}: at least {mean:.1f}x in the mean, and {ratios[worst]:.2f}x on {worst}.")
    if missing:
        print(f"Not installed: {', '.join(missing)}.")
    draw(results)


def cost(problem, clock):
    """Seconds and bytes, from two fits, since tracing memory slows a small fit most."""
    fit = partial(fit_ours, problem, clock.threads)
    memory = peak_memory(fit)
    return np.array([clock.best(fit)[0], memory])


def growth(chosen, options, clock):
    ratios = {}
    for shape in dict.fromkeys(cell.shape for cell in chosen):  # each matrix is generated once
        row = [cell for cell in chosen if cell.shape == shape]
        problems = [cell.problem(0.4 * options.size, options.seed) for cell in row]
        small = [np.minimum(cost(problem, clock), cost(problem, clock)) for problem in problems]
        for cell, problem, before in zip(row, problems, small, strict=True):
            large = cell.problem(4 * options.size, options.seed)
            after = cost(large, clock)
            ratios[cell] = after / before * (problem.bytes / large.bytes)
            print(f"    {cell}: {before[0]:.3f} s, then {after[0]:.3f} s", flush=True)
    print("\nAt ten times the size, the growth of time and of memory, over the data's:\n")
    print(grid({cell: "{:.2f}, {:.2f}".format(*ratio) for cell, ratio in ratios.items()}))
    for k, name in enumerate(("time", "memory")):
        worst = max(ratios, key=lambda cell, k=k: ratios[cell][k])
        print(f"The most for {name}: {ratios[worst][k]:.2f} on {worst}.")


def embeddings(_, options, clock):
    rng, rows = np.random.default_rng(options.seed), []
    X = shape_data.embeddings(rng, int(100_000 * options.size), 384)
    peers = {name: shape_peers.installed()[0][name] for name in ("newton-cg", "lbfgs")}
    for classes in (20, 100):
        problem = Problem(X, shape_data.labels(rng, X, classes), None, 1.0, 0.0, "free")
        r = race(problem, peers, clock, 3 * options.cap)
        fit = peers[r.peer or "newton-cg"](problem)
        theirs = peak_memory(lambda fit=fit: fit(0.1))
        figures = [f"{r.ours:.2f}", r.peer or "none finished", r.shown(r.ours), r.shown(r.defaults)]
        rows.append([classes, *figures, f"{r.memory * X.nbytes / 1e6:.0f}", f"{theirs / 1e6:.0f}"])
    header = ["Classes", "Ours (s)", "Best peer", "Lead", "Lead, defaults", "Our MB", "Its MB"]
    print(table(header, rows))


def main():
    tables = {"leads": leads, "growth": growth, "embeddings": embeddings}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"some of {', '.join(tables)}; by default leads")
    parser.add_argument("--only", default="", help="the cells whose names match this expression")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--size", type=float, default=1.0, help="a factor on the size of the data")
    parser.add_argument("--cap", type=float, default=2.0, help="the largest lead to measure")
    parser.add_argument("--busy", action="store_true", help="one thread, and its processor time")
    options = parser.parse_args()
    clock = Clock(time.process_time, signal.ITIMER_PROF, 1) if options.busy else Clock()
    chosen = [cell for cell in cells() if re.search(options.only, str(cell))]
    shape_peers.installed()  # limits reach only the thread pools that are loaded
    with threadpool_limits(clock.threads):
        for name in options.tables or ["leads"]:
            tables[name](chosen, options, clock)


if __name__ == "__main__":
    main()
