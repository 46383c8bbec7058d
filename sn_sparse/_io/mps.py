"""The constraints of an MPS or LP file. HiGHS parses them, and is never asked to solve."""

import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from .._kernels.jit import Vector
from .atomic import atomic_write
from .errors import quote
from .text import Source, TextInput, open_text

MAX_TEXT_BYTES = 1 << 33

_OPTIONS = {"log_to_console": False, "small_matrix_value": 1e-12, "large_matrix_value": 1e300}
_FIRST_WORD = re.compile(rb"^[ \t]*([^\s*\\]\S*)", re.MULTILINE)
_MPS_OPENING = re.compile(rb"NAME|ROWS|OBJSENSE|OBJNAME", re.IGNORECASE)
_LP_OPENING = re.compile(rb"min|max|subj|such|st\b|s\.t\.|bound", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(rb"^[ \t].*[ \t]([-+]?\d+,\d+(?:[eE][-+]?\d+)?)[ \t]*$", re.MULTILINE)
_OUTSIDE_FIXED_FIELDS = re.compile(rb"^ (?:..|.{11})\S", re.MULTILINE)
# HiGHS only warns when it drops a part of the model, and a verdict on the rest would mislead.
_LOSS = re.compile(r"ignored|same name|\|value\|")
_LONGEST_REMARK = 200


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


def read_constraints(source: Source) -> Constraints:
    """Read either format, told apart by its first word, in any compression and encoding."""
    import highspy

    with open_text(source) as text, tempfile.TemporaryDirectory(prefix="sn-sparse-") as folder:
        # HiGHS reads only plain files, and takes the format from the name.
        copy, log = Path(folder, "model"), Path(folder, "log")
        with copy.open("wb") as stream:
            suffix, fits_fixed_fields = _copy_as_plain_text(text, stream)
        copy = copy.rename(copy.with_suffix(suffix))
        highs = highspy.Highs()
        for name, value in (_OPTIONS | {"log_file": str(log)}).items():
            highs.setOptionValue(name, value)
        failed = highs.readModel(str(copy)) == highspy.HighsStatus.kError
        highs.setOptionValue("log_file", "")  # closes it
        remarks = log.read_text(errors="replace").replace(str(copy), "the file")
    if cause := _objection(remarks, failed, fits_fixed_fields):
        shown = "".join(c if c.isprintable() else "?" for c in cause[:_LONGEST_REMARK])
        raise text.error(None, f"not a usable {suffix[1:].upper()} file; HiGHS says: {shown}")
    model = highs.getLp()
    if model.num_col_ == 0:
        raise text.error(None, "the model has no columns")
    return _from_highs(model, highspy)


def _copy_as_plain_text(text: TextInput, stream: IO[bytes]) -> tuple[str, bool]:
    """Write UTF-8. Returns the format's suffix, and whether the lines could be fixed MPS."""
    suffix, fits_fixed_fields = None, True
    for block in text.blocks():
        if suffix is None and (word := _FIRST_WORD.search(block.text)):
            if not (_MPS_OPENING.match(word[1]) or _LP_OPENING.match(word[1])):
                cause = f"an MPS or LP file cannot start with {quote(word[1])}"
                raise text.error(block.line_at(word.start()), cause)
            suffix = ".mps" if _MPS_OPENING.match(word[1]) else ".lp"
        if suffix == ".mps" and b"," in block.text and (found := _DECIMAL_COMMA.search(block.text)):
            cause = f"{quote(found[1])} has a decimal comma; use a point"
            raise text.error(block.line_at(found.start()), cause)
        fits_fixed_fields = fits_fixed_fields and not _OUTSIDE_FIXED_FIELDS.search(block.text)
        stream.write(_as_utf8(block.text))
        if stream.tell() > MAX_TEXT_BYTES:
            raise text.error(None, f"the text is over the limit of {MAX_TEXT_BYTES >> 30} GiB")
    if suffix is None:
        raise text.error(None, "there is no model in it")
    return suffix, fits_fixed_fields


def _as_utf8(text: bytes) -> bytes:
    try:
        text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1").encode()
    return text


def _objection(log: str, failed: bool, fits_fixed_fields: bool) -> str | None:
    """The first remark in HiGHS's log that makes the model unusable."""
    warnings = re.findall(r"^WARNING: *(.*)", log, re.MULTILINE)
    remarks = re.findall(r"^(?:WARNING|ERROR): *(.*)", log, re.MULTILINE) or ["it cannot be parsed"]
    # It takes an unknown name for a sign of the fixed format, and then reads garbage.
    if not fits_fixed_fields and "fixed format" in log:
        return f"{remarks[0]}. Is a name undefined or repeated?"
    if failed:
        return next(iter(re.findall(r"^ERROR: *(.*)", log, re.MULTILINE)), remarks[0])
    return next(filter(_LOSS.search, warnings), None)


def _from_highs(model: Any, highspy: Any) -> Constraints:
    stored, shape = model.a_matrix_, (model.num_row_, model.num_col_)
    by_rows = stored.format_ == highspy.MatrixFormat.kRowwise
    arrays = np.array(stored.value_, float), np.array(stored.index_, int), np.array(stored.start_)
    matrix = (sp.csr_matrix if by_rows else sp.csc_matrix)(arrays, shape=shape).tocsr()
    low, high = np.array(model.col_lower_), np.array(model.col_upper_)
    kinds, kind = model.integrality_, highspy.HighsVarType
    # A semi-continuous variable may also be 0.
    semi = [j for j, k in enumerate(kinds) if k in (kind.kSemiContinuous, kind.kSemiInteger)]
    low[semi], high[semi] = np.minimum(low[semi], 0), np.maximum(high[semi], 0)
    return Constraints(
        matrix,
        np.array(model.row_lower_),
        np.array(model.row_upper_),
        (low, high),
        model.row_names_ or [f"R{i}" for i in range(shape[0])],
        model.col_names_ or [f"C{j}" for j in range(shape[1])],
        sum(k != kind.kContinuous for k in kinds),
    )


def write_named_values(path: str, names: list[str], values: Vector) -> None:
    """A line `name<TAB>value` for each, with digits enough to read back the same number."""
    with atomic_write(path) as stream:
        for name, value in zip(names, values.tolist(), strict=True):
            shown = name if name.isprintable() else repr(name)
            stream.write(f"{shown}\t{value!r}\n".encode())
