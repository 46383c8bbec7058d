"""One block of LIBSVM text: its rows, or the reason why it has none."""

import re
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from .._kernels.jit import Array, Vector
from .._kernels.parsing import NO_FAULT, parse_rows
from .errors import quote
from .numbers import NUMBER, field_at, settle, why_not_a_number, without_lookalikes
from .text import Block

_LONGEST_INDEX = 40  # more digits than this may have been cut from their colon
_LAYOUT = "a row must read 'label index:value index:value ...'"
# Written where a number should be, these would start a comment, and hide the rest of the row.
_SPREADSHEET_ERROR = re.compile(rb"#(?:N/A|NAME\?|(?:DIV/0|VALUE|REF|NUM|NULL)!)(?=[ \t]+\d+:)")


class Rows(NamedTuple):
    """Parsed rows, with their indices as written and rising along each row."""

    labels: Vector
    starts: Array
    indices: Array
    values: Array
    offset: int
    zero_line: int | None  # the first line that has index 0
    largest_index: int  # -1 if there is none


class Fault(NamedTuple):
    line: int
    cause: str


class IndexLimit(NamedTuple):
    largest: int
    reason: str  # completes "index 12 is ..."


def parse_block(block: Block, limit: IndexLimit, dtype: np.dtype) -> Rows | Fault:
    text = block.text
    labels = np.empty(block.n_lines)
    positions, starts = np.empty((2, block.n_lines + 1), np.int64)
    indices, values = np.empty(len(text) // 4, np.int32), np.empty(len(text) // 4)
    n_rows, n_entries, rising, unsettled, bad_field = parse_rows(
        np.frombuffer(text, np.uint8), limit.largest, labels, positions, starts, indices, values
    )
    if bad_field != NO_FAULT and (plain := without_lookalikes(text)) != text:
        return parse_block(block._replace(text=plain), limit, dtype)
    labels, starts = labels[:n_rows], starts[: n_rows + 1]
    indices, values = indices[:n_entries], values[:n_entries]

    def line_of(entry: int) -> int:
        return block.line_at(positions[np.searchsorted(starts, entry, side="right") - 1])

    faults = []
    if bad_field != NO_FAULT:
        faults.append(Fault(block.line_at(bad_field), _explain(text, bad_field, limit)))
    for found in _SPREADSHEET_ERROR.finditer(text) if b"#" in text else ():
        comment = text.rfind(b"#", 0, found.start())
        if comment < 0 or text.find(b"\n", comment, found.start()) >= 0:
            cause = f"{quote(found[0])} is a spreadsheet's error, not a number"
            faults.append(Fault(block.line_at(found.start()), cause))
            break
    if unsettled:
        for role, numbers in (("label", labels), ("value", values)):
            if (position := settle(numbers, text)) is not None:
                cause = why_not_a_number(field_at(text, position), role)
                faults.append(Fault(block.line_at(position), cause))
    if not rising:
        indices, values, repeat = _sort_rows(starts, indices, values)
        if repeat is not None:
            cause = f"index {indices[repeat]} is repeated; keep one of its values, or their sum"
            faults.append(Fault(line_of(repeat), cause))
    if dtype != values.dtype:
        with np.errstate(over="ignore", under="ignore"):
            exact, values = values, values.astype(dtype)
        for entry in np.flatnonzero(np.isinf(values) & np.isfinite(exact))[:1]:
            cause = f"the value {exact[entry]:g} is too large for {dtype}; read it as float64"
            faults.append(Fault(line_of(entry), cause))
    if faults:
        return min(faults)
    has_zero = n_entries > 0 and indices.min() == 0
    zero_line = line_of(int(indices.argmin())) if has_zero else None
    largest = int(indices.max(initial=-1))
    return Rows(labels, starts, indices, values, block.offset, zero_line, largest)


def _sort_rows(starts: Array, indices: Array, values: Vector) -> tuple[Array, Vector, int | None]:
    """Sort each row by index, and find the first entry that repeats the one before it."""
    matrix = csr_matrix((values, indices, starts), (starts.size - 1, np.iinfo(np.int32).max))
    matrix.sort_indices()
    equal = np.flatnonzero(matrix.indices[1:] == matrix.indices[:-1]) + 1
    repeats = equal[~np.isin(equal, starts)]
    return matrix.indices, matrix.data, int(repeats[0]) if repeats.size else None


def _explain(text: bytes, position: int, limit: IndexLimit) -> str:
    """Why the field at `position` is wrong."""
    field = field_at(text, position)
    line_start = text.rfind(b"\n", 0, position) + 1
    line = text[line_start : line_start + 10_000].split(b"\n")[0].split(b"#")[0]
    if line.lstrip().startswith(b"solver_type"):
        return "this is a model file, not data"
    if line.startswith(b"version https://git-lfs"):
        return "this is a Git LFS pointer; run 'git lfs pull' to get the data"
    if re.search(rb"[,;]\s*\d+:", line) and not re.match(rb"\s*[\d.+-]+(,\s*\d+)+\s", line):
        return (
            f"fields must be separated by spaces, not by commas or semicolons as in CSV; {_LAYOUT}"
        )
    if b":" not in line and re.search(rb"[,;]", line):
        return f"{quote(line)} looks like CSV; {_LAYOUT}"
    if not text[line_start:position].strip():
        return _explain_label(field)

    index, colon, value = field.partition(b":")
    if not colon and not (field.isdigit() and len(field) > _LONGEST_INDEX):
        hint = ", so the file is truncated or is a dense table" if NUMBER.fullmatch(field) else ""
        return f"{quote(field)} is not an index:value pair{hint}; {_LAYOUT}"
    if index == b"qid":
        return f"{quote(field)} must be a whole number that comes right after the label"
    if not index.isdigit():
        return f"the index in {quote(field)} must be written as a whole number, 0 or more"
    if int(index) > limit.largest:
        return (
            f"index {quote(index) if len(index) > _LONGEST_INDEX else int(index)} is {limit.reason}"
        )
    if not value:
        return f"index {int(index)} has no value"
    return why_not_a_number(value, "value")


def _explain_label(field: bytes) -> str:
    if re.match(rb"(\d+|qid):", field):
        return f"the label is missing before {quote(field)}; write 0 where it is unknown"
    if re.fullmatch(rb"[+-]?\d+(,[+-]?\d*)+", field):
        return (
            f"the label {quote(field)} has a comma; multilabel files are not supported, "
            "and a decimal comma must be a point"
        )
    return why_not_a_number(field, "label")
