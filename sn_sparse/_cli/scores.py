"""How good predictions are, by LIBLINEAR's measures."""

from collections.abc import Callable

import numpy as np

from .._kernels.jit import Array, Vector


def score(
    y: Vector,
    predictions: Vector,
    *,
    regression: bool,
    total: Callable[[Array], Array] = np.asarray,
) -> dict[str, float]:
    """`total` completes sums over this process's rows to sums over all rows."""
    if not regression:
        rows, correct = total(np.array([y.size, np.count_nonzero(y == predictions)]))
        return {"accuracy": float(correct / rows), "correct": int(correct)}
    with np.errstate(all="ignore"):
        errors = np.square(y - predictions)
        sums = total(np.array([y.size, y.sum(), predictions.sum(), errors.sum()]))
        mean, mean_prediction, error = sums[1:] / sums[0]
        u, v = y - mean, predictions - mean_prediction  # centring first keeps the digits
        uu, uv, vv = total(np.array([(u * u).sum(), (u * v).sum(), (v * v).sum()]))
        return {"mean_squared_error": float(error), "squared_correlation": float(uv / uu * uv / vv)}
