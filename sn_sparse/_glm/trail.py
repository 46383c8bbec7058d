"""The fits of a path, held sparsely."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._kernels.jit import Array, Vector
from .._newton.result import Outcome
from .path import Path
from .problem import Fit
from .samples import Samples

# At the very C that frees a weight, rounding decides whether it moves. So that fit stays short.
_SHORT = 1 - 1e-9


class Trail:
    """Fits a prepared problem at each of the increasing Cs, while few enough features are in use.

    `first` is the empty model, if the first C is where that ends.
    """

    def __init__(
        self,
        problem: Any,
        Cs: Vector,
        l1_ratio: float,
        most_features: float = math.inf,
        first: Array | None = None,
    ) -> None:
        self._model, path = problem.whole[0] if problem.whole else problem.model, Path(l1_ratio)
        self._features = self._model.factors.size - (self._model.constant is not None)
        self._entries: list[tuple[Array, Vector]] = []
        self.used_features: list[int] = []
        self.iterations: list[int] = []
        self.gaps: list[float | None] = []
        self.failures: list[Outcome] = []
        for C in Cs.tolist():
            is_known = first is not None and not self._entries
            fit = problem.fit(_SHORT * C, l1_ratio, first) if is_known else path.fit(problem, C)
            used = int(np.count_nonzero(fit.table[:, : self._features].any(axis=0)))
            if used > most_features:
                break
            places = np.flatnonzero(fit.table != 0)
            self._entries.append((places, fit.table.ravel()[places]))
            self.used_features.append(used)
            self.iterations.append(max(fit.iterations, default=0))
            self.gaps.append(total_gap(fit))
            self.failures += [end for end in fit.outcomes.values() if not end.success]

    def __len__(self) -> int:
        return len(self._entries)

    def table(self, step: int) -> Array:
        table, (places, values) = np.zeros(self._shape), self._entries[step]
        table.flat[places] = values
        return table

    def split(self) -> tuple[Any, Array]:
        """The weights as a CSR array, and the intercepts, with a row for each row of each table."""
        height, width = self._shape
        places = np.concatenate([p + i * height * width for i, (p, _) in enumerate(self._entries)])
        values = np.concatenate([values for _, values in self._entries])
        whole = sp.csr_array((values, np.divmod(places, width)), (len(self) * height, width))
        if self._model.constant is None:
            return whole, np.zeros(whole.shape[0])
        return whole[:, :-1], whole[:, [-1]].toarray().ravel()

    def margins(self, samples: Samples, rows: Array) -> Array:
        """Of these rows of samples that are not prepared: by step, row of the table and sample."""
        weights, intercepts = self.split()
        used, X = np.unique(weights.indices), samples.X
        if used.size == X.shape[1]:
            X = X[rows]
        else:
            X = X[rows][:, used] if sp.issparse(X) else X[np.ix_(rows, used)]
        margins = weights[:, used].toarray() @ X.T + intercepts[:, None]
        margins = margins.reshape(len(self), -1, X.shape[0])
        return margins if samples.offset is None else margins + samples.offset[rows].T

    @property
    def _shape(self) -> tuple[int, int]:
        return self._model.classes.size, self._model.factors.size


def total_gap(fit: Fit) -> float | None:
    """The proved bound on the error of the sum of the fit's objectives, if each has one."""
    gaps: list[Any] = [outcome.gap for outcome in fit.outcomes.values()]
    return None if None in gaps or math.inf in gaps else float(sum(gaps))
