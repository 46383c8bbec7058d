"""Ways to run the command, and LIBLINEAR's objectives written out plainly."""

import os
import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.special import log_softmax

from sn_sparse import read_libsvm
from sn_sparse._io.model_file import read_model

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "datasets"
BINARY, MULTICLASS, REGRESSION = (
    SAMPLES / f"{name}.train" for name in ("binary", "multiclass", "regression")
)
COMMAND = [sys.executable, "-m", "sn_sparse"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}


def write_rows(path, X, y, base=1):
    lines = (
        " ".join([f"{label:.17g}", *(f"{j + base}:{row[j]:.17g}" for j in np.flatnonzero(row))])
        for row, label in zip(X, y, strict=True)
    )
    Path(path).write_text("".join(f"{line}\n" for line in lines))


def objectives(data, model_file, *, cost=1.0, epsilon=0.1, free_bias=False, class_weights=None):
    """For each column of the model's weights: the objective, and its smallest subgradient."""
    model, (X, y) = read_model(model_file), read_libsvm(data)
    if model.bias >= 0:
        X = sp.hstack([X, np.full((y.size, 1), model.bias)]).tocsr()
    penalized = np.ones(X.shape[1])
    penalized[-1] = not free_bias
    if model.multinomial:
        yield _multinomial(model, X, y, cost, penalized[:, None], class_weights or {})
        return
    for column, w in enumerate(model.weights.T):
        z, C = X @ w, np.full(y.size, float(cost))
        if model.is_regression:
            excess = np.sign(z - y) * np.maximum(np.abs(z - y) - epsilon, 0)
            losses, slopes = excess**2, 2 * excess
        else:
            sign = np.where(y == model.labels[column], 1, -1)
            for label, weight in (class_weights or {}).items():
                if model.n_classes == 2 or label == model.labels[column]:
                    C[y == label] *= weight
            if model.has_probabilities:
                losses = np.logaddexp(0, -sign * z)
                slopes = -sign * np.exp(-np.logaddexp(0, sign * z))
            else:
                shortfall = np.maximum(1 - sign * z, 0)
                losses, slopes = shortfall**2, -2 * sign * shortfall
        gradient = X.T @ (C * slopes)
        if model.solver in (5, 6):
            at_zero = gradient - np.clip(gradient, -penalized, penalized)
            least = np.where(w == 0, at_zero, gradient + penalized * np.sign(w))
            yield C @ losses + penalized @ np.abs(w), least
        else:
            yield C @ losses + penalized @ w**2 / 2, gradient + penalized * w


def _multinomial(model, X, y, cost, penalized, class_weights):
    W, members = model.weights, y[:, None] == model.labels
    C, logs = cost * np.array([class_weights.get(label, 1) for label in y]), log_softmax(X @ W, 1)
    loss, gradient = -C @ logs[members], X.T @ (C[:, None] * (np.exp(logs) - members))
    if model.solver != 6:
        return loss + (penalized * W**2).sum() / 2, gradient + penalized * W
    at_zero = gradient - np.clip(gradient, -penalized, penalized)
    least = np.where(W == 0, at_zero, gradient + penalized * np.sign(W))
    return loss + (penalized * np.abs(W)).sum(), least


def values(data, model_file, **settings):
    return np.array([value for value, _ in objectives(data, model_file, **settings)])
