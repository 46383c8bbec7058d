"""Redraw the paper's experiments, and run sparse versions a hundred times larger.

    python -m benchmarks.paper [--seconds 2] [--sparse-seconds 75]

Prints iterations and seconds to a residual F(x) - F* of 1e-8. Writes build/paper*.png.
"""

import argparse
import time
from contextlib import suppress

from matplotlib.figure import Figure

import sn_sparse as sn
from benchmarks.baselines import cubic_newton, fast_gradient_method, gradient_method
from benchmarks.common import OUTPUT, table
from benchmarks.paper_problems import RESIDUAL, dense_experiments, sparse_experiments

FIRST_ORDER = {"gradient": gradient_method, "fast gradient": fast_gradient_method}
PAPERS_METHOD = "Algorithm 2"


class Curve:
    """Residuals against time. Raises StopIteration at the target or when the time is up."""

    def __init__(self, experiment, seconds):
        self.times, self.residuals, self.constants, self.gradients = [], [], [], None
        self._optimum, self._seconds, self.start = experiment.optimum, seconds, time.perf_counter()

    def add(self, value):
        self.times.append(time.perf_counter() - self.start)
        self.residuals.append(max(value - self._optimum, RESIDUAL / 10))
        if self.residuals[-1] <= RESIDUAL or self.times[-1] > self._seconds:
            raise StopIteration

    def __str__(self):
        spent = f"{len(self.times)}, {self.times[-1]:.2g} s"
        return (
            spent
            if self.residuals[-1] <= RESIDUAL
            else f"at {self.residuals[-1]:.0e} after {spent}"
        )


def run_ours(experiment, seconds, **settings):
    if "method" in settings:
        settings |= {"h0": experiment.h0, "metric": experiment.metric}
    sn.minimize(
        experiment.oracle, experiment.x0, max_iter=20, max_time=5, **settings
    )  # loads compiled code
    curve, norms = Curve(experiment, seconds), []

    def callback(state):
        if norms:
            curve.constants.append(state.lam / norms[-1] ** settings.get("alpha", 1))
        norms.append(state.grad_norm)
        curve.add(state.fun)

    result = sn.minimize(
        experiment.oracle, experiment.x0, rtol=0, max_iter=None, callback=callback, **settings
    )
    curve.gradients = result.njev
    return curve


def run_baseline(method, experiment, seconds):
    curve = Curve(experiment, seconds)
    with suppress(StopIteration):
        for x in method(experiment.oracle, experiment.x0, experiment.metric):
            paused = time.perf_counter()
            value = experiment.oracle.value(x)
            curve.start += time.perf_counter() - paused
            curve.add(value)
    return curve


def run_dense(experiment, seconds):
    settings = {
        "default": {},
        PAPERS_METHOD: {"method": "exact"},
        "Algorithm 2, alpha=2/3": {"method": "exact", "alpha": 2 / 3},
    }
    curves = {name: run_ours(experiment, 20 * seconds, **s) for name, s in settings.items()}
    curves["cubic Newton"] = run_baseline(cubic_newton, experiment, 5 * seconds)
    curves |= {
        name: run_baseline(method, experiment, seconds) for name, method in FIRST_ORDER.items()
    }
    return curves | {
        name: run_ours(experiment, 2 * seconds, **s) for name, s in experiment.variants.items()
    }


def run_sparse(experiment, seconds):
    curves = {"default": run_ours(experiment, seconds)}
    return curves | {name: run_baseline(m, experiment, seconds) for name, m in FIRST_ORDER.items()}


def draw(results, file, *, with_constants):
    figure = Figure(
        figsize=(15 if with_constants else 11, 3.4 * len(results)), layout="constrained"
    )
    grid = figure.subplots(len(results), 2 + with_constants)
    for panels, (name, curves) in zip(grid, results.items(), strict=True):
        for position, (label, curve) in enumerate(curves.items()):
            style = {"label": label, "color": f"C{position}"}
            panels[0].loglog(range(1, len(curve.times) + 1), curve.residuals, **style)
            panels[1].loglog(curve.times, curve.residuals, **style)
            if with_constants and label.startswith(PAPERS_METHOD):
                panels[2].semilogy(curve.constants, linewidth=0.8, **style)
                panels[2].set(xlabel="iterations", ylabel="H")
        panels[0].set(title=name, xlabel="iterations", ylabel="F(x) - F*")
        panels[1].set(xlabel="seconds")
        panels[0].legend(fontsize="small")
    OUTPUT.mkdir(exist_ok=True)
    figure.savefig(OUTPUT / file)


def summary(results, columns):
    rows = [[name, *(curves[column] for column in columns)] for name, curves in results.items()]
    return table(["Problem", *columns], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=2, help="for a first-order method")
    parser.add_argument("--sparse-seconds", type=float, default=75)
    arguments = parser.parse_args()

    experiments = dense_experiments()
    dense = {e.name: run_dense(e, arguments.seconds) for e in experiments}
    counts = []
    for experiment in experiments:
        curve, (iterations, gradients) = dense[experiment.name][PAPERS_METHOD], experiment.published
        counts.append([experiment.name, len(curve.times), iterations, curve.gradients, gradients])
    print(table(["Problem", "Iterations", "Authors'", "Gradients", "Authors'"], counts))
    print(summary(dense, ["default", PAPERS_METHOD, "cubic Newton", *FIRST_ORDER]), flush=True)
    draw(dense, "paper.png", with_constants=True)

    sparse = {e.name: run_sparse(e, arguments.sparse_seconds) for e in sparse_experiments()}
    print(summary(sparse, ["default", *FIRST_ORDER]))
    draw(sparse, "paper-sparse.png", with_constants=False)


if __name__ == "__main__":
    main()
