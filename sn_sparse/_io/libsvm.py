"""The reader of LIBSVM (SVMlight) files."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from numbers import Integral
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_matrix

from .._kernels.decimals import PADDING
from .._kernels.jit import Array, Vector
from .._kernels.threads import in_parallel, thread_count
from .errors import FormatError
from .libsvm_block import Fault, IndexLimit, Rows, parse_block
from .numbers import GrowingArray
from .text import Block, Source, TextInput, open_text

MAX_FEATURES = 2**31 - 1
ANY_INDEX = IndexLimit(MAX_FEATURES - 1, f"past the limit of {MAX_FEATURES - 1}")
# One stray index would otherwise make every vector of a fit take many gigabytes.
TRAINABLE_INDEX = IndexLimit(
    2**28, f"past the limit of {2**28}, where one weight vector takes 2 GiB; renumber the features"
)

Progress = Callable[[int, int | None], None]
# A batch keeps each thread busy, within a bound on the text that is held at once.
_BLOCKS_A_THREAD, _MOST_BLOCKS = 4, 64
# Over what the first batch suggests: room that is never used costs no memory.
_ROOM = 1.25


def read_libsvm(
    path: Source,
    *,
    n_features: int | None = None,
    zero_based: bool | Literal["auto"] = "auto",
    dtype: DTypeLike = np.float64,
) -> tuple[csr_matrix, Vector]:
    """Read a LIBSVM (SVMlight) file into a CSR matrix `X` and a vector of labels `y`.

    Parameters
    ----------
    path
        A path, "-" for standard input, or a file object. gzip, bzip2 and xz are unpacked.
    n_features
        The number of columns; by default, as many as the largest index needs. Indices above
        2**28 are accepted only when it is given.
    zero_based
        Whether the first column has index 0 or 1. "auto" means 0 if the file mentions it.
        Give this and `n_features` when several files must agree on their columns.
    dtype
        float64 or float32, for `X`. Labels are always float64.

    Raises
    ------
    ValueError
        With the file, the line and the cause, if the file is malformed.
    """
    if zero_based not in ("auto", True, False):
        raise ValueError(f"zero_based must be True, False or 'auto', not {zero_based!r}")
    if np.dtype(dtype) not in (np.float64, np.float32):
        raise ValueError(f"dtype must be float64 or float32, not {np.dtype(dtype)}")
    if n_features is None:
        limit = TRAINABLE_INDEX._replace(reason=f"{TRAINABLE_INDEX.reason}, or give n_features")
    elif isinstance(n_features, bool) or not isinstance(n_features, Integral):
        raise TypeError(f"n_features must be an integer or None, not {n_features!r}")
    elif not 0 <= n_features <= MAX_FEATURES:
        raise ValueError(f"n_features must be between 0 and {MAX_FEATURES}, not {n_features}")
    else:
        largest = max(int(n_features) - (zero_based is True), 0)
        limit = IndexLimit(largest, f"too large for n_features={n_features}")

    data = read_data(path, limit=limit, dtype=dtype)
    base = data.index_base if zero_based == "auto" else int(not zero_based)
    if n_features is not None and data.largest_index - base >= n_features:
        cause = f"index {data.largest_index} is {limit.reason}, as indices count from 0"
        raise FormatError(data.name, None, cause)
    return data.take_matrix(base, n_features), data.labels


@dataclass
class LibsvmData:
    """The rows of a file or of one part of it, before the columns are decided."""

    name: str
    labels: Vector
    largest_index: int  # as written; -1 if there is none
    _zero_line: int | None  # the first line that has index 0
    _error: Callable[[int | None, str], FormatError]
    _arrays: tuple[Array, Array, Array] | None
    _blocks: list[tuple[int, int]]  # the offset and the number of rows of each

    @property
    def index_base(self) -> int:
        """The base that these rows suggest. That of a file is the least among its parts."""
        return 1 if self._zero_line is None else 0

    def zero_index_error(self, cause: str) -> FormatError:
        """An error at the first line that has index 0."""
        return self._error(self._zero_line, cause)

    def first_appearances(self) -> dict[float, int]:
        """For each label, a key that orders its first row among the rows of all parts."""
        labels, rows = np.unique(self.labels, return_index=True)
        offsets, counts = np.array(self._blocks, np.int64).reshape(-1, 2).T
        ends = np.cumsum(counts)
        keys = rows + (offsets - (ends - counts))[np.searchsorted(ends, rows, side="right")]
        return dict(zip(labels.tolist(), keys.tolist(), strict=True))

    def take_matrix(
        self, index_base: int | None = None, n_features: int | None = None
    ) -> csr_matrix:
        """Hand the rows over, once, as a matrix. Columns past `n_features` are dropped."""
        base = self.index_base if index_base is None else index_base
        if base > self.index_base:
            raise self.zero_index_error("index 0 appears in a file that is said to count from 1")
        if self._arrays is None:
            raise RuntimeError("the matrix was already taken")
        (values, indices, starts), self._arrays = self._arrays, None
        if base:
            indices -= base
        width = max(self.largest_index + 1 - base, 0)
        matrix = csr_matrix((values, indices, starts), shape=(self.labels.size, width))
        if n_features is not None:
            matrix.resize(self.labels.size, n_features)
        matrix.has_canonical_format = True
        return matrix


def read_data(
    source: Source,
    *,
    part: int = 0,
    count: int = 1,
    progress: Progress | None = None,
    limit: IndexLimit = TRAINABLE_INDEX,
    dtype: DTypeLike = np.float64,
    may_be_empty: bool = False,
) -> LibsvmData:
    """Read a file, which must have rows, or one of `count` parts of it, which need not.

    `progress(done, total)` is called on this thread with counts of stored bytes. The total is
    None for a pipe.
    """
    with open_text(source) as text:
        blocks = text.blocks(part, count, PADDING)
        parse = partial(parse_block, limit=limit, dtype=np.dtype(dtype))
        collector = _Collector(text, np.dtype(dtype))
        batch = _next_batch(blocks)
        parsed: list[Any] = []
        factor = _ROOM * text.size / text.consumed if batch and text.size else 1.0
        while batch or parsed:
            # The next batch is read, and the last one stored, while this one is parsed.
            jobs: list[Any] = [partial(_next_batch, blocks), partial(collector.add, parsed, factor)]
            jobs += [partial(parse, block) for block in batch]
            batch, _, *parsed = in_parallel(lambda job: job(), [(job,) for job in jobs])
            for outcome in parsed:
                if isinstance(outcome, Fault):
                    raise text.error(*outcome)
            if progress is not None:
                progress(text.consumed, text.size)
        data = collector.finish()
    if count == 1 and data.labels.size == 0 and not may_be_empty:
        raise text.error(None, "there are no rows of data; the file is empty or all comments")
    return data


def _next_batch(blocks: Iterator[Block]) -> list[Block]:
    return list(islice(blocks, min(_BLOCKS_A_THREAD * thread_count(), _MOST_BLOCKS)))


class _Collector:
    """Joins the rows of blocks, in order."""

    def __init__(self, text: TextInput, dtype: np.dtype) -> None:
        self._text = text
        self._labels, self._ends = GrowingArray(np.float64), GrowingArray(np.int64)
        self._indices, self._values = GrowingArray(np.int32), GrowingArray(dtype)
        self._blocks: list[tuple[int, int]] = []
        self._largest_index = -1
        self._zero_line: int | None = None

    def add(self, batch: list[Rows], factor: float) -> None:
        """Store a batch. The file is thought to hold `factor` times the first batch."""
        factor *= len(batch)
        for rows in batch:
            self._labels.extend(rows.labels, factor)
            self._ends.extend(rows.starts[1:] + self._values.size, factor)
            self._indices.extend(rows.indices, factor)
            self._values.extend(rows.values, factor)
            self._blocks.append((rows.offset, rows.labels.size))
            self._largest_index = max(self._largest_index, rows.largest_index)
            self._zero_line = self._zero_line or rows.zero_line

    def finish(self) -> LibsvmData:
        starts = np.concatenate([[0], self._ends.finish()])
        arrays = (self._values.finish(), self._indices.finish(), starts)
        return LibsvmData(
            self._text.name,
            self._labels.finish(),
            self._largest_index,
            self._zero_line,
            self._text.error,
            arrays,
            self._blocks,
        )
