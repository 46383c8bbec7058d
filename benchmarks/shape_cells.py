"""The cells of the wide benchmark: a shape of data, a penalty and a strength."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import log_softmax

from . import shape_data


class Shape(NamedTuple):
    generator: Any
    rows: int
    columns: int
    classes: int
    #: Whether more data means more columns, and not more rows.
    widens: bool = False


SHAPES = {
    "tall dense": Shape(shape_data.measurements, 40_000, 50, 2),
    "wide dense": Shape(shape_data.genes, 300, 8000, 2, widens=True),
    "embeddings": Shape(shape_data.embeddings, 12_000, 256, 2),
    "tall text": Shape(shape_data.text, 25_000, 5000, 2),
    "wide text": Shape(shape_data.text, 8000, 200_000, 2),
    "one-hot": Shape(shape_data.one_hot, 60_000, 600, 2),
    "clicks": Shape(shape_data.clicks, 50_000, 2**18, 2),
    "tall dense, 7 classes": Shape(shape_data.measurements, 15_000, 30, 7),
    "wide dense, 4 classes": Shape(shape_data.genes, 200, 4000, 4, widens=True),
    "embeddings, 100 classes": Shape(shape_data.embeddings, 4000, 96, 100),
    "text, 20 classes": Shape(shape_data.text, 3000, 10_000, 20),
    "one-hot, 3 classes": Shape(shape_data.one_hot, 20_000, 600, 3),
}
L1_RATIOS = {"L2": 0.0, "L1": 1.0, "net": 0.5}
#: With L2, C times a row's squared length. Otherwise, C over the one that frees the first weight.
STRENGTHS = {"small C": (1.0, 5.0), "large C": (300.0, 100.0)}
COLUMNS = [f"{penalty}, {strength}" for penalty, strength in product(L1_RATIOS, STRENGTHS)]


@dataclass(frozen=True)
class Problem:
    X: Any
    y: Any
    weights: Any
    C: float
    l1_ratio: float
    #: "no", "free", or "penalized", as LIBLINEAR's is.
    intercept: str

    @property
    def classes(self):
        return int(self.y.max()) + 1

    @property
    def row_weights(self):
        return np.ones(self.y.size) if self.weights is None else self.weights

    @property
    def bytes(self):
        X = self.X
        return X.data.nbytes + X.indices.nbytes + X.indptr.nbytes if sp.issparse(X) else X.nbytes

    def value(self, coef, intercept):
        """The objective, in double precision. Two classes have one row of `coef`."""
        coef, intercept = np.atleast_2d(coef).astype(float), np.ravel(intercept).astype(float)
        scores = self.X @ coef.T + intercept
        scores = np.hstack([0 * scores, scores]) if self.classes == 2 else scores
        loss = -self.row_weights @ log_softmax(scores, axis=1)[np.arange(self.y.size), self.y]
        w = np.append(coef, intercept * (self.intercept == "penalized"))
        return self.C * loss + self.l1_ratio * np.abs(w).sum() + (1 - self.l1_ratio) * (w @ w) / 2


@lru_cache(1)
def _matrix(name, size, seed):
    shape = SHAPES[name]
    rows, columns = shape.rows, shape.columns
    if size < 1 and not shape.widens:  # a small table with all its columns would be a wide one
        columns = max(int(columns * size**0.5), min(columns, 30))
    rows, columns = (rows, int(columns * size)) if shape.widens else (int(rows * size), columns)
    return shape.generator(np.random.default_rng(seed), rows, columns)


@dataclass(frozen=True)
class Cell:
    shape: str
    column: str
    rare: bool
    weighted: bool
    intercept: str
    single: bool

    def __str__(self):
        options = {"rare": self.rare, "weights": self.weighted, "float32": self.single}
        chosen = [name for name, is_on in options.items() if is_on]
        return f"{self.shape}; {self.column}; {', '.join([f'{self.intercept} intercept', *chosen])}"

    def problem(self, size=1.0, seed=0):
        X, classes = _matrix(self.shape, size, seed), SHAPES[self.shape].classes
        X = X.astype(np.float32) if self.single else X
        rng = np.random.default_rng([seed, 1])
        y = shape_data.labels(rng, X, classes, rare=self.rare)
        weights = shape_data.weights(rng, y) if self.weighted else None
        penalty, strength = self.column.split(", ")
        if l1_ratio := L1_RATIOS[penalty]:
            members = np.eye(classes)[y] * (1 if weights is None else weights[:, None])
            shares = members.sum(axis=0) / members.sum()
            slopes = members - members.sum(axis=1, keepdims=True) * shares
            C = STRENGTHS[strength][1] * l1_ratio / np.abs(X.T @ slopes).max()
        else:
            entries = X.data if sp.issparse(X) else X
            C = STRENGTHS[strength][0] * y.size / np.square(entries).sum(dtype=float)
        return Problem(X, y, weights, float(C), l1_ratio, self.intercept)


def cells():
    """The other options take turns, so that every shape and every column meets each of them."""
    for (i, name), (j, column) in product(enumerate(SHAPES), enumerate(COLUMNS)):
        shape = SHAPES[name]
        intercept = ("free", "no", "penalized" if shape.classes == 2 else "free")[(i + j) % 3]
        single = shape.generator in (shape_data.embeddings, shape_data.clicks) or (i - j) % 5 == 0
        yield Cell(name, column, (i + j // 2 + j) % 2 == 1, (i + 2 * j) % 5 < 2, intercept, single)
