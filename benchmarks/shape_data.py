"""Generated classification data of the shapes that users bring.

Each generator returns a matrix. `labels` draws classes from a linear model of any of them.
"""

import numpy as np
import scipy.sparse as sp

# The levels of hashed fields, from a weekday to a user's identifier.
_CLICK_LEVELS = np.geomspace(4, 2e6, 16).astype(int)
# Fields that nearly follow from another, as a country does from a city: its place, their levels.
_DERIVED_FIELDS = ((6, 6), (8, 40), (9, 400), (11, 4000))


def _skewed(rng, levels, size):
    """Whole numbers below `levels`, with frequencies that fall as Zipf's do."""
    return ((levels + 1.0) ** rng.random(size)).astype(np.int64) - 1


def _counts(rows, columns, shape):
    return sp.csr_matrix((np.ones(rows.size), (rows, columns)), shape)


def _from_fields(columns, width):
    height, fields = columns.shape
    return _counts(np.repeat(np.arange(height), fields), columns.ravel(), (height, width))


def measurements(rng, rows, columns):
    """A dense table: a few common factors, skewed columns, and units over two decades."""
    X = rng.standard_normal((rows, columns))
    X += rng.standard_normal((rows, 5)) @ rng.normal(0, 0.6, (5, columns))
    X[:, ::4] = np.exp(X[:, ::4] / 2)
    return (X + rng.standard_normal(columns)) * 10 ** rng.uniform(-1, 1, columns)


def genes(rng, rows, columns):
    """Standardized dense columns, correlated within blocks of ten."""
    blocks = rng.standard_normal((rows, -(-columns // 10)))
    X = rng.standard_normal((rows, columns)) + np.repeat(blocks, 10, axis=1)[:, :columns]
    X -= X.mean(axis=0)
    return X / X.std(axis=0)


def embeddings(rng, rows, columns):
    """float32 rows of unit length, in a cone, with a spectrum that decays."""
    mixing = np.linalg.qr(rng.standard_normal((columns, columns)))[0]
    mixing /= np.sqrt(np.arange(1.0, columns + 1))[:, None]
    topics = rng.normal(0.5, 0.3, (50, columns)).astype(np.float32)
    X = rng.standard_normal((rows, columns), np.float32) + topics[rng.integers(50, size=rows)]
    X = X @ mixing.astype(np.float32)
    return X / np.linalg.norm(X, axis=1, keepdims=True)


def text(rng, rows, columns):
    """Tf-idf rows of unit length. Documents differ in length, and half their words by topic."""
    document = np.repeat(np.arange(rows), 5 + rng.lognormal(3.8, 0.7, rows).astype(int))
    word, topic = _skewed(rng, columns, document.size), rng.integers(30, size=rows)[document]
    word = np.where(rng.random(word.size) < 0.5, word, (word + 100 * topic) % columns)
    X = _counts(document, word, (rows, columns))
    frequency = np.bincount(X.indices, minlength=columns)
    X.data = (1 + np.log(X.data)) * (1 + np.log(rows / frequency[X.indices]))
    X.data /= np.repeat(np.sqrt(np.add.reduceat(X.data**2, X.indptr[:-1])), np.diff(X.indptr))
    return X


def one_hot(rng, rows, columns):
    """Twelve categorical fields with every level kept, so that columns are collinear."""
    levels = np.geomspace(1, 60, 12)
    levels = 2 + (levels * (columns - 24) / levels.sum()).astype(int)
    fields = _skewed(rng, levels, (rows, levels.size))
    return _from_fields(fields + np.cumsum(levels) - levels, columns)


def clicks(rng, rows, columns):
    """Twenty categorical fields, hashed into the columns, in float32."""
    fields = list(_skewed(rng, _CLICK_LEVELS[:, None], (_CLICK_LEVELS.size, rows)))
    for source, levels in _DERIVED_FIELDS:
        stray = rng.random(rows) < 0.1
        fields.append(np.where(stray, _skewed(rng, levels, rows), fields[source] % levels))
    hashed = [rng.integers(columns, size=field.max() + 1)[field] for field in fields]
    return _from_fields(np.column_stack(hashed), columns).astype(np.float32)


def labels(rng, X, classes, *, rare=False):
    """Noisy classes that depend on some of the columns, each of which occurs.

    With `rare`, the last class has about a fiftieth of the first one's rows.
    """
    height, width = X.shape
    if sp.issparse(X):
        truth = rng.standard_normal((width, classes)) * (rng.random((width, classes)) < 0.3)
    else:
        share = min(0.3, 30 / width)
        truth = rng.standard_normal((width, classes)) * (rng.random((width, classes)) < share)
        truth /= X[:1000].std(axis=0)[:, None]
    scores = X @ truth.astype(X.dtype)
    scores = 2 * (scores - scores.mean(axis=0)) / scores.std()
    scores += rng.gumbel(size=scores.shape) - rare * np.linspace(0, 7, classes)
    y = scores.argmax(axis=1)
    y[rng.choice(height, classes, replace=False)] = np.arange(classes)
    return y


def weights(rng, y):
    """As if the first class had been thinned out, at three rates."""
    return np.where(y == 0, rng.choice([1.0, 3.0, 6.0], y.size), 1.0)
