"""Plots of convergence and of the search for C, drawn without a display."""

import os
import warnings
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._io.atomic import atomic_write
from .._newton.result import Record
from .console import printable
from .selection import Sweep

_MOST_NAMED = 10  # the colours repeat after this many


def plot_convergence(path: str, title: str, fits: list[Record]) -> None:
    figure, (left, right) = _panels(title)
    proved = all(record.gap is not None for fit in fits for record in fit.trace)
    for fit in fits:
        steps = [record.nit for record in fit.trace]
        errors = [r.gap / r.fun if proved else r.grad_norm for r in fit.trace]
        errors = [e if 0 < e < np.inf else np.nan for e in errors]  # no place on the axis
        style = {"label": fit.name} if len(fits) <= _MOST_NAMED else {"color": "C0", "alpha": 0.4}
        left.plot(steps, errors, ".-", **style)
        right.plot([1000 * record.time for record in fit.trace], errors, ".-", **style)
    measure = "proved relative error of the objective" if proved else "gradient norm"
    left.set(xlabel="Newton step", ylabel=measure, yscale="log")
    left.xaxis.set_major_locator(MaxNLocator(integer=True))
    right.set(xlabel="milliseconds into the fit", yscale="log")
    right.set_xlim(left=0)
    if 1 < len(fits) <= _MOST_NAMED:
        left.legend(fontsize="small")
    _save(figure, path)


def plot_search(path: str, title: str, sweeps: list[Sweep], data: dict[str, Any]) -> None:
    figure, (left, right) = _panels(title)
    best = next(sweep for sweep in sweeps if sweep.path)
    shades = ScalarMappable(Normalize(0, sweeps[0].epsilon or 1), colormaps["viridis"])
    for sweep in sweeps:
        left.plot(sweep.costs, sweep.scores, ".-", color=shades.to_rgba(np.array(sweep.epsilon)))
    if best.regression:
        figure.colorbar(shades, ax=left, label="p")
    measure = "mean squared error" if best.regression else "accuracy, %"
    left.set(ylabel=f"cross-validated {measure}")

    weights = np.array(best.path)
    for column in np.argsort(-np.abs(weights[best.best]), kind="stable")[:_MOST_NAMED]:
        name = "bias" if column == data["features"] else str(column + data["index_base"])
        right.plot(best.costs, weights[:, column], label=name)
    right.set(ylabel="weights in fold 1, the largest at the best C")
    right.legend(title="feature", fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    for axes in (left, right):
        axes.set_xscale("log", base=2)
        axes.set_xlabel(f"C (best: {best.costs[best.best]:g})")
        axes.axvline(best.costs[best.best], color="black", linestyle=":")
    _save(figure, path)


def _panels(title: str) -> tuple[Figure, Any]:
    figure = Figure(figsize=(11, 4.5), layout="constrained")
    figure.suptitle(printable(title), parse_math=False, usetex=False)  # a file's name stays text
    panels = figure.subplots(1, 2)
    for axes in panels:
        axes.grid(alpha=0.3)
    return figure, panels


def _save(figure: Figure, path: str) -> None:
    with atomic_write(path) as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of glyphs that the font lacks
        figure.savefig(stream, format=os.path.splitext(path)[1][1:].lower())
