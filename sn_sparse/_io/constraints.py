"""Linear constraints with names, as the readers of MPS and LP files collect them."""

import math
from array import array
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._kernels.jit import Vector
from .errors import FormatError

_INFINITE = 1e20  # from here on, by the convention of both formats


@dataclass(frozen=True, eq=False)
class Constraints:
    """`lower <= A x <= upper` within `bounds`. `n_discrete` columns have been made continuous."""

    A: sp.csr_matrix
    lower: Vector
    upper: Vector
    bounds: tuple[Vector, Vector]
    row_names: list[str]
    column_names: list[str]
    n_discrete: int
    warnings: list[str]  # of places that other programs read otherwise, or that look mistyped


class Reader:
    """A model so far. A subclass fills it in, and knows which line it is at."""

    def __init__(self, file: str) -> None:
        self._file = file
        self.columns: dict[str, int] = {}
        self.row_names: list[str] = []
        self.row_ends: list[tuple[float, float]] = []
        self.entry_rows, self.entry_columns, self.entry_values = array("q"), array("q"), array("d")
        self.lower_bounds: dict[int, float] = {}
        self.upper_bounds: dict[int, float] = {}
        self.integers: set[int] = set()
        self.semicontinuous: set[int] = set()
        #: Where the reader is, or was when something happened.
        self.place = 0
        self._doubts: dict[str, tuple[int, str, int]] = {}

    def line_of(self, place: int) -> int:
        return place

    def error(self, cause: str, place: int | None = None) -> FormatError:
        return FormatError(self._file, self.line_of(self.place if place is None else place), cause)

    def doubt(self, subject: str, cause: str, place: int | None = None) -> None:
        """Warn of the first subject that has this cause, and count the rest."""
        first = self.place if place is None else place, subject, -1
        place, subject, others = self._doubts.get(cause, first)
        self._doubts[cause] = place, subject, others + 1

    def interval(self, lower: float, upper: float) -> tuple[float, float]:
        if lower >= _INFINITE or upper <= -_INFINITE:
            raise self.error("no number can meet this limit, since from 1e20 on it is infinite")
        return -math.inf if lower <= -_INFINITE else lower, upper if upper < _INFINITE else math.inf

    def constraints(self) -> Constraints:
        if not self.columns:
            raise FormatError(self._file, None, "the model has no columns")
        shape = len(self.row_names), len(self.columns)
        places = np.asarray(self.entry_rows), np.asarray(self.entry_columns)
        matrix = sp.csr_matrix((np.asarray(self.entry_values), places), shape=shape)
        matrix.eliminate_zeros()
        lower, upper = np.array(self.row_ends, np.float64).reshape(-1, 2).T.copy()
        low, high = np.zeros(shape[1]), np.full(shape[1], np.inf)
        for ends, given in (low, self.lower_bounds), (high, self.upper_bounds):
            ends[list(given)] = list(given.values())
        semi = list(self.semicontinuous)  # such a variable may also be 0
        low[semi], high[semi] = np.minimum(low[semi], 0), np.maximum(high[semi], 0)
        warnings = []
        for cause, (place, subject, others) in self._doubts.items():
            count = f" ({others} more like it)" if others else ""
            warnings.append(str(self.error(f"{subject} {cause}{count}", place)))
        names = self.row_names, list(self.columns)
        n_discrete = len(self.integers | self.semicontinuous)
        return Constraints(matrix, lower, upper, (low, high), *names, n_discrete, warnings)
