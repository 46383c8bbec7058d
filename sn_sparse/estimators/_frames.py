"""Data frames of pandas and Polars, whose categorical columns become sparse indicators."""

from __future__ import annotations

import numbers
import sys
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._kernels.jit import Array

# Columns are laid into rows in blocks that fit a core's cache.
_BLOCK_ENTRIES, _LEAST_BLOCK_ROWS = 1 << 16, 2048


class _Pandas:
    def __init__(self, frame: Any) -> None:
        self._frame, self.shape, self.names = frame, frame.shape, list(frame.columns)
        self._types = list(frame.dtypes)
        self.categorical = [j for j, own in enumerate(self._types) if own.name == "category"]
        self.text = [j for j, own in enumerate(self._types) if own.kind in "OSU"]

    def levels(self, j: int) -> tuple[list[Any], Array]:
        """The column's levels, and each row's position among them, which is -1 if it has none."""
        column = self._frame.iloc[:, j]
        column = (column if j in self.categorical else column.astype("category")).array
        return column.categories.tolist(), column.codes

    def numbers(self, j: int) -> Array:
        column = self._frame.iloc[:, j]
        if self._types[j].kind in "cmM":
            raise TypeError(f"it has the type {self._types[j]}")
        if self._types[j] in (np.float32, np.float64):
            return column.to_numpy()
        return column.to_numpy(np.float64, na_value=np.nan)


class _Polars:
    def __init__(self, frame: Any) -> None:
        self._frame, self.shape, self.names = frame, frame.shape, frame.columns
        self._polars = polars = sys.modules["polars"]
        types = list(enumerate(frame.dtypes))
        self.categorical = [j for j, own in types if own in (polars.Categorical, polars.Enum)]
        self.text = [j for j, own in types if own == polars.String]

    def levels(self, j: int) -> tuple[list[Any], Array]:
        column, polars = self._frame.to_series(j), self._polars
        if column.dtype == polars.Enum:
            levels, codes = column.dtype.categories.to_list(), column.to_physical()
        else:  # a Categorical may share its categories with other columns, so they tell nothing
            levels = sorted(column.drop_nulls().unique().to_list())
            if j in self.categorical + self.text:
                codes = column.cast(polars.Enum(levels)).to_physical()
            else:
                codes = column.rank("dense") - 1
        return levels, codes.cast(polars.Int32).fill_null(-1).to_numpy()

    def numbers(self, j: int) -> Array:
        column, polars = self._frame.to_series(j), self._polars
        if column.dtype.is_temporal() or column.dtype.is_nested():
            raise TypeError(f"it has the type {column.dtype}")
        column = column.cast(polars.String) if j in self.categorical else column
        if column.dtype != polars.Float32:
            column = column.cast(polars.Float64, strict=False)
        if column.null_count() > self._frame.to_series(j).null_count():
            raise ValueError("it holds text")
        return column.to_numpy()


def as_frame(X: Any) -> _Pandas | _Polars | None:
    """Neither library is imported: whoever has a frame has done that."""
    for library, reader in ("pandas", _Pandas), ("polars", _Polars):
        if isinstance(X, getattr(sys.modules.get(library), "DataFrame", ())):
            return reader(X)
    return None


@dataclass(frozen=True)
class Encoding:
    """How a frame's columns become features: a number stays one, and each level gets its own."""

    #: Their names. Older scikit-learn does not see those of a newer Polars.
    columns: list[Any]
    #: By column, the levels that have a feature.
    levels: dict[int, list[Any]]
    #: By column, the level that has none.
    references: dict[int, Any]

    @classmethod
    def of(cls, X: Any, chosen: Any, drop_first: bool) -> Encoding | None:
        """None where X has no levels. `chosen` is an estimator's `categorical_features`."""
        frame = as_frame(X)
        columns = _level_columns(frame, chosen)
        if frame is None or not columns:
            for j in frame.text if frame else ():
                _numbers(frame, j)  # for its error
            return None
        levels, references = {}, {}
        for j in columns:
            levels[j], codes = frame.levels(j)
            if drop_first and (codes >= 0).any():
                references[j] = levels[j].pop(codes[codes >= 0].min())
        return cls(list(frame.names), levels, references)

    @property
    def widths(self) -> Array:
        """How many features each column has."""
        counts = [len(self.levels[j]) if j in self.levels else 1 for j in range(len(self.columns))]
        return np.array(counts)

    @property
    def has_names(self) -> bool:
        return all(isinstance(name, str) for name in self.columns)

    def names(self, columns: Any) -> list[str]:
        return [
            feature
            for j, name in enumerate(columns)
            for feature in (
                [f"{name}[{v}]" for v in self.levels[j]] if j in self.levels else [name]
            )
        ]

    def matrix(self, frame: Any, *, allow_unseen: bool) -> Any:
        """The features, with at most one entry in each row for each column."""
        if self.has_names and isinstance(frame, _Polars) and frame.names != self.columns:
            raise ValueError(
                f"the feature names must be those of the fit, in order: {self.columns}"
            )
        (height, width), firsts = frame.shape, np.cumsum([0, *self.widths])
        numeric = {j: _numbers(frame, j) for j in range(width) if j not in self.levels}
        single = numeric and all(column.dtype == np.float32 for column in numeric.values())
        entries: list[tuple[Any, Any]] = [
            (_finite(numeric[j], frame.names[j]), None)
            if j in numeric
            else (None, self._places(frame, j, allow_unseen))
            for j in range(width)
        ]
        values = np.empty((height, width), np.float32 if single else np.float64)
        indices = np.empty((height, width), np.int32 if height * width < 2**31 else np.int64)
        step, has_zeros = max(_LEAST_BLOCK_ROWS, _BLOCK_ENTRIES // width), False
        for rows in (slice(first, first + step) for first in range(0, height, step)):
            for j, (own, places) in enumerate(entries):
                values[rows, j] = own = own[rows] if places is None else places[rows] >= 0
                indices[rows, j] = firsts[j] if places is None else places[rows] + int(firsts[j])
                has_zeros |= not own.all()
        starts = np.arange(height + 1, dtype=indices.dtype) * width
        matrix = sp.csr_matrix((values.ravel(), indices.ravel(), starts), (height, firsts[-1]))
        if has_zeros:
            matrix.eliminate_zeros()
        return matrix

    def _places(self, frame: Any, j: int, allow_unseen: bool) -> Array:
        """Each row's feature among its column's, or a negative number for none."""
        (levels, codes), name = frame.levels(j), frame.names[j]
        if codes.min(initial=0) < 0:
            raise ValueError(
                f"column {name!r} of X has a missing value in row {codes.argmin()}. Fill it, or "
                "give it a level of its own"
            )
        reference, unseen = -1, -2
        known = {level: place for place, level in enumerate(self.levels[j])}
        known |= {self.references[j]: reference} if j in self.references else {}
        places = np.array([known.get(level, unseen) for level in levels], np.int32).take(codes)
        if not allow_unseen and places.min(initial=0) == unseen:
            row = places.argmin()
            raise ValueError(
                f"column {name!r} of X has the level {levels[codes[row]]!r} in row {row}, which is "
                "unknown: it was not seen in the fit. handle_unknown='ignore' counts it as zero"
            )
        return places


def _level_columns(frame: Any, chosen: Any) -> list[int]:
    if chosen is None or (isinstance(chosen, str) and chosen in ("from_dtype", "auto")):
        columns = frame.categorical if frame and chosen else []
        if chosen != "auto":
            return columns
        if as_numbers := [j for j in columns if _are_numbers(frame.levels(j)[0])]:
            warnings.warn(
                f"The categories of the columns {[frame.names[j] for j in as_numbers]} are read "
                "as numbers. categorical_features='from_dtype' gives each level a weight of its "
                "own; None, or a list of the columns that have levels, keeps them as numbers.",
                UserWarning,
                stacklevel=6,
            )
        return [j for j in columns if j not in as_numbers]
    if np.ndim(chosen) != 1:
        raise ValueError(
            "categorical_features must be 'from_dtype', 'auto', None, or a list of columns, "
            f"not {chosen!r}"
        )
    if frame is None:
        if len(chosen):
            raise TypeError("categorical_features needs X as a data frame of pandas or Polars")
        return []
    if np.asarray(chosen).dtype == bool and len(chosen) == frame.shape[1]:
        return np.flatnonzero(chosen).tolist()
    return sorted({_position(frame, column) for column in chosen})


def _position(frame: Any, column: Any) -> int:
    if isinstance(column, numbers.Integral) and not isinstance(column, bool):
        if 0 <= int(column) < frame.shape[1]:
            return int(column)
    elif column in frame.names:
        return frame.names.index(column)
    raise ValueError(f"categorical_features holds {column!r}, which is no column of X")


def _are_numbers(levels: list[Any]) -> bool:
    try:
        np.array(levels, dtype=np.float64)
    except (TypeError, ValueError):
        return False
    return True


def _numbers(frame: Any, j: int) -> Array:
    try:
        return frame.numbers(j)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"column {frame.names[j]!r} of X does not hold numbers ({error}). To give each of its "
            "values a weight, make it categorical or name it in categorical_features"
        ) from None


def _finite(column: Array, name: Any) -> Array:
    if not (finite := np.isfinite(column)).all():
        kind = "NaN" if np.isnan(column[row := finite.argmin()]) else "infinity"
        raise ValueError(f"column {name!r} of X must be finite, but holds {kind} in row {row}")
    return column
