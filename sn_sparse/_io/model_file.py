"""LIBLINEAR's model file: a header of keywords, the line `w`, and the weights.

What LIBLINEAR cannot represent is written so that it refuses the file instead of misreading it:
a model of zero-based data has the extra line `index_base 0`, a multinomial one has
`multinomial 1`, and a label that is no C int has a decimal point.
"""

import math
import re
import warnings
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from .._kernels.decimals import PADDING
from .._kernels.formatting import WIDEST, format_table
from .._kernels.jit import Array, Vector
from .._kernels.parsing import NO_FAULT, parse_numbers
from .._kernels.threads import in_parallel, thread_count
from .atomic import Path, atomic_write
from .errors import quote
from .model import (
    LOGISTIC_SOLVERS,
    MAX_CLASSES,
    ONE_CLASS,
    SOLVER_NAMES,
    Model,
    has_labels,
    weight_columns,
)
from .numbers import NUMBER, GrowingArray, field_at, settle, why_not_a_number, without_lookalikes
from .text import Block, Source, TextInput, open_text

MAX_WEIGHTS = 2**31 - 1
_KEYWORDS = (
    "solver_type",
    "nr_class",
    "label",
    "nr_feature",
    "bias",
    "rho",
    "index_base",
    "multinomial",
)
# Python formats so many in less time than a kernel takes to load. A zero takes this share of it.
_FEW_WEIGHTS, _ZERO_SHARE = 20_000, 0.1
_WEIGHTS_PER_TASK = 1 << 15


def write_model(path: Path, model: Model) -> None:
    """Write the model atomically, with enough digits to read back the same bits."""
    lines = [f"solver_type {SOLVER_NAMES[model.solver]}", f"nr_class {model.n_classes}"]
    if model.labels is not None:
        lines.append(" ".join(["label", *map(format_label, model.labels.tolist())]))
    lines += [f"nr_feature {model.n_features}", f"bias {model.bias:.17g}"]
    if model.solver == ONE_CLASS:
        lines.append(f"rho {model.rho:.17g}")
    if model.index_base == 0:
        lines.append("index_base 0")
    if model.multinomial:
        lines.append("multinomial 1")
    with atomic_write(path) as stream:
        stream.write("\n".join([*lines, "w\n"]).encode())
        for text in _format_weights(model.weights):
            stream.write(text)


def format_label(label: float) -> str:
    return str(int(label)) if label.is_integer() and -(2**31) <= label < 2**31 else repr(label)


def _format_weights(weights: Array) -> Iterator[bytes | memoryview]:
    n_rows, columns = weights.shape
    if np.count_nonzero(weights) + _ZERO_SHARE * weights.size <= _FEW_WEIGHTS:
        yield (b"%.17g " * columns + b"\n") * n_rows % tuple(weights.ravel().tolist())
        return
    step = max(_WEIGHTS_PER_TASK // columns, 1) * columns
    bits = weights.ravel().view(np.int64)
    buffers = np.empty((2 * thread_count(), step * WIDEST), np.uint8)
    for first in range(0, bits.size, step * len(buffers)):
        pieces = zip(range(first, bits.size, step), buffers, strict=False)
        calls = [(bits[start : start + step], columns, buffer) for start, buffer in pieces]
        for buffer, length in zip(buffers, in_parallel(format_table, calls), strict=False):
            yield buffer[:length].data


def read_model(source: Source, warn: Callable[[str], None] = warnings.warn) -> Model:
    """Read a model of ours or of LIBLINEAR's. Memory follows the file, not the header's claims."""
    with open_text(source) as text:
        blocks = text.blocks(padding=PADDING)
        header = _Header(text)
        rest = header.read(blocks)
        solver = header.solver()
        n_classes = header.integer("nr_class", 1, MAX_CLASSES)
        labels = np.array(header.numbers("label", n_classes)) if has_labels(solver) else None
        if labels is not None and np.unique(labels).size < n_classes:
            raise header.error("label", "a label is repeated")
        [bias] = header.numbers("bias")
        [rho] = header.numbers("rho") if solver == ONE_CLASS else [0.0]
        base = header.integer("index_base", 0, 1) if "index_base" in header else 1
        multinomial = "multinomial" in header and header.integer("multinomial", 0, 1) == 1
        if multinomial and not (solver in LOGISTIC_SOLVERS and n_classes > 2):
            raise header.error("multinomial", "this needs a logistic model of over two classes")
        columns = weight_columns(solver, n_classes)
        n_rows = header.integer("nr_feature", 0, MAX_WEIGHTS // columns) + (bias >= 0)
        weights = _read_weights(text, chain([rest], blocks), n_rows * columns)
    if (last := text.unfinished) and re.fullmatch(rb"[^#]*[\d.]", last.text):
        cause = "no space or line end follows the last weight, so the file may be cut inside it"
        warn(str(text.error(last.first_line, cause)))
    return Model(solver, weights.reshape(n_rows, columns), labels, bias, base, rho, multinomial)


class _Header:
    def __init__(self, text: TextInput) -> None:
        self._text = text
        self._entries: dict[str, tuple[int, list[bytes]]] = {}

    def __contains__(self, keyword: str) -> bool:
        return keyword in self._entries

    def error(self, keyword: str, cause: str) -> ValueError:
        return self._text.error(self._entries[keyword][0], cause)

    def read(self, blocks: Iterator[Block]) -> Block:
        """Read up to `w`, and return the rest of its block."""
        for block in blocks:
            line, counted = block.first_line, 0
            for found in re.finditer(rb"[^\n]+\n", block.text):
                line += block.text.count(b"\n", counted, found.start())
                counted = found.start()
                fields = without_lookalikes(found[0].partition(b"#")[0]).split(
                    maxsplit=MAX_CLASSES + 1
                )
                if fields == [b"w"]:
                    return block._replace(text=block.text[found.end() :], first_line=line + 1)
                if fields:
                    self._add(line, fields)
        cause = "it ends before the line 'w'" if self._entries else "it is empty"
        raise self._text.error(None, f"this is not a whole model file: {cause}")

    def _add(self, line: int, fields: list[bytes]) -> None:
        keyword = fields[0].decode(errors="replace")
        if keyword == "svm_type":
            raise self._text.error(line, "this is a model of LIBSVM, not of LIBLINEAR")
        if keyword not in _KEYWORDS:
            hint = ""
            if NUMBER.fullmatch(fields[0]):
                hint = "; the line 'w' is missing" if self._entries else "; is this a data file?"
            raise self._text.error(line, f"{quote(fields[0])} is no keyword of a model file{hint}")
        if keyword in self:
            raise self._text.error(line, f"{keyword} is given twice")
        self._entries[keyword] = line, fields[1:]

    def _fields(self, keyword: str, count: int) -> list[bytes]:
        if keyword not in self:
            raise self._text.error(None, f"the model's header has no line '{keyword}'")
        fields = self._entries[keyword][1]
        if len(fields) != count:
            raise self.error(keyword, f"{keyword} should have {count} value(s), not {len(fields)}")
        return fields

    def solver(self) -> int:
        [field] = self._fields("solver_type", 1)
        for solver, name in SOLVER_NAMES.items():
            if field == name.encode():
                return solver
        raise self.error("solver_type", f"{quote(field)} is not a known solver type")

    def numbers(self, keyword: str, count: int = 1) -> list[float]:
        fields = self._fields(keyword, count)
        for field in fields:
            if not NUMBER.fullmatch(field) or math.isinf(float(field)):
                raise self.error(keyword, why_not_a_number(field, keyword))
        return [float(field) for field in fields]

    def integer(self, keyword: str, least: int, most: int) -> int:
        [number] = self.numbers(keyword)
        if not (number.is_integer() and least <= number <= most):
            cause = f"{keyword} must be a whole number from {least} to {most}, not {number:.17g}"
            raise self.error(keyword, cause)
        return int(number)


def _read_weights(text: TextInput, blocks: Iterator[Block], count: int) -> Vector:
    weights = GrowingArray(np.float64)
    for block in blocks:
        values = np.empty(min(len(block.text) // 2, count - weights.size))
        found, fault = parse_numbers(np.frombuffer(block.text, np.uint8), values)
        if fault != NO_FAULT:
            block = block._replace(text=without_lookalikes(block.text))
            found, fault = parse_numbers(np.frombuffer(block.text, np.uint8), values)
        if (overflow := settle(values[:found], block.text)) is not None:
            fault = overflow
        if fault != NO_FAULT:
            cause = why_not_a_number(field_at(block.text, fault), "weight")
            if overflow is None and weights.size + found == count:
                cause = f"the file goes on after the {count} weights that its header announces"
            raise text.error(block.line_at(fault), cause)
        weights.extend(values[:found])
    if weights.size < count:
        cause = f"the header announces {count} weights, but the file ends after {weights.size}"
        raise text.error(None, f"{cause}; it is truncated, or the header is wrong")
    return weights.finish()
