"""Write the sample files again: `python datasets/generate.py [FOLDER]`."""

import sys
from pathlib import Path

import numpy as np

ENTRIES_PER_ROW = 10
TRAINING_ROWS, TEST_ROWS = 800, 400


def sparse_rows(random, n_rows, n_features):
    """Rows like short texts: a few common features, and many rare ones."""
    frequency = 1 / np.arange(3, n_features + 3)
    X = np.zeros((n_rows, n_features))
    for row in X:
        columns = random.choice(n_features, ENTRIES_PER_ROW, False, frequency / frequency.sum())
        row[columns] = random.uniform(0.1, 1, ENTRIES_PER_ROW).round(3)
    return X


def sample(seed, n_features, n_scores, noise):
    """Rows, and their noisy scores under a hidden linear model."""
    random = np.random.RandomState(seed)  # unlike a Generator's, its stream never changes
    X = sparse_rows(random, TRAINING_ROWS + TEST_ROWS, n_features)
    weights = random.normal(size=(n_features, n_scores))
    weights -= (X @ weights).mean(axis=0) / X.sum(axis=1).mean()  # balances the classes
    return X, X @ weights + noise * random.normal(size=(len(X), n_scores))


def write(folder, name, X, labels):
    lines = [
        " ".join([label, *(f"{j + 1}:{row[j]:g}" for j in np.flatnonzero(row))]) + "\n"
        for label, row in zip(labels, X, strict=True)
    ]
    (folder / f"{name}.train").write_text("".join(lines[:TRAINING_ROWS]), newline="\n")
    (folder / f"{name}.test").write_text("".join(lines[TRAINING_ROWS:]), newline="\n")


def main(folder):
    X, scores = sample(seed=1, n_features=100, n_scores=1, noise=0.3)
    write(folder, "binary", X, np.where(scores[:, 0] > 0, "+1", "-1"))
    X, scores = sample(seed=2, n_features=60, n_scores=4, noise=0.2)
    write(folder, "multiclass", X, map(str, scores.argmax(axis=1) + 1))
    X, scores = sample(seed=3, n_features=60, n_scores=1, noise=0.3)
    write(folder, "regression", X, (f"{score:.3f}" for score in scores[:, 0]))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
