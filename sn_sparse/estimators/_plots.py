"""Plots of a path. They need the `plot` extra."""

from typing import Any

import numpy as np

# The colours repeat after this many. More lines than the second number only blacken a plot.
_MOST_NAMED, _MOST_DRAWN = 10, 500
# How many counts of nonzeros fit along the top.
_COUNTS = 7


def plot_path(path: Any) -> Any:
    panels = 1 if path.scores is None else 2
    figure, axes = _pyplot().subplots(
        1, panels, figsize=(6 * panels, 4.5), layout="constrained", squeeze=False
    )
    for draw, ax in zip((path.plot_weights, path.plot_scores), axes[0], strict=False):
        draw(ax)
    return figure


def plot_weights(path: Any, weights: Any, ax: Any) -> Any:
    """`weights` is sparse, with a row for each step and class."""
    ax, strengths = _frame(path, ax, "coefficient")
    names, weights = path.feature_names, weights.reshape(strengths.size, -1).tocsc()
    sizes = abs(weights).max(axis=0).toarray().ravel()
    drawn = np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes), _MOST_DRAWN)]
    lines = ax.plot(strengths, weights[:, drawn].toarray()) if drawn.size else []
    for line in lines[_MOST_NAMED:]:
        line.set(color="0.75", linewidth=0.7, zorder=1)
    labels = [
        f"{names[j]}" + (f" ({path.classes[row]})" if weights.shape[1] > names.size else "")
        for row, j in zip(*np.divmod(drawn[:_MOST_NAMED], names.size), strict=True)
    ]
    if labels:
        legend = ax.legend(lines[:_MOST_NAMED], [""] * len(labels), fontsize="small", loc=2)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, parse_math=False)  # a name may start with _ or hold a $
    return ax


def plot_scores(path: Any, name: str, ax: Any) -> Any:
    ax, strengths = _frame(path, ax, f"held-out {name}")
    ax.errorbar(strengths, path.mean_scores, path.score_errors, fmt=".", ecolor="0.75")
    ax.legend(ax.lines[:2], ["best", "one standard error"], fontsize="small")
    return ax


def _frame(path: Any, ax: Any, quantity: str) -> tuple[Any, Any]:
    """Axes on which the penalty weakens to the right, with the counts of nonzeros on top."""
    ax = _pyplot().subplots(layout="constrained")[1] if ax is None else ax
    strengths = path.alphas if path.Cs is None else path.Cs
    strengths = np.where((strengths > 0) & (strengths < np.inf), strengths, np.nan)
    ax.set(xscale="log", xlabel="alpha" if path.Cs is None else "C", ylabel=quantity)
    ax.xaxis.set_inverted(path.Cs is None)
    if path.scores is not None:
        for index, style in (path.best_index, "--"), (path.index_1se, ":"):
            ax.axvline(strengths[index], color="0.3", linestyle=style, linewidth=1)
    if (shown := np.flatnonzero(np.isfinite(strengths))).size:
        shown = shown[np.unique(np.linspace(0, shown.size - 1, _COUNTS).astype(int))]
        top = ax.secondary_xaxis("top", xlabel="features in use")
        top.set_xticks(strengths[shown], labels=path.n_nonzeros[shown])
        top.minorticks_off()
    return ax, strengths


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plots need matplotlib: pip install 'sn-sparse[plot]'") from error
    return pyplot
