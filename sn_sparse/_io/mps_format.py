"""The MPS format, free or fixed."""

import math
import re
from array import array
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from .constraints import Constraints, Reader
from .errors import FormatError, quote
from .numbers import NUMBER, why_not_a_number

_NO_ROW = -1  # stands for the objective, and for any other row without limits
_TITLES = {"NAME", "OBJSENSE", "OBJSENS", "OBJNAME"}
_OBJECTIVE_TERMS = {"QUADOBJ", "QMATRIX", "QSECTION"}
_NOT_LINEAR = {"QCMATRIX", "CSECTION", "INDICATORS", "SOS", "SETS", "GENCONS", "PWLOBJ", "PWLCON"}
_WITH_ARGUMENT = {"QSECTION", "QCMATRIX", "CSECTION"}
# The lower and the upper bound that each type sets: the line's value, a number, or none.
_GIVEN = math.nan
_BOUNDS = {
    **dict.fromkeys(["LO", "LI"], (_GIVEN, None)),
    **dict.fromkeys(["UP", "UI", "SC", "SI"], (None, _GIVEN)),
    "FX": (_GIVEN, _GIVEN),
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (0.0, 1.0),
}
_FIXED_FIELDS = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{23})")
_CARD_WIDTH = 72  # a punched card's number may follow


def read_mps(file: str, blocks: list[str]) -> Constraints:
    """Only a file that makes no sense as free MPS is read by position, with spaces in names."""
    try:
        return _MpsReader(file).read(blocks, str.split)
    except FormatError as error:
        as_free = error.with_traceback(None)
    entries = (line for line in _lines(blocks) if line.startswith((" ", "\t")) and line.strip())
    if all(map(_by_position, entries)):
        try:
            return _MpsReader(file).read(blocks, _fixed_fields)
        except FormatError as as_fixed:
            if (as_fixed.line or 0) > (as_free.line or 0):
                raise
    raise as_free


def _lines(blocks: list[str]) -> Iterator[str]:
    return chain.from_iterable(block.split("\n")[:-1] for block in blocks)


def _by_position(line: str) -> re.Match[str] | None:
    return _FIXED_FIELDS.fullmatch(line[:_CARD_WIDTH].ljust(_CARD_WIDTH))


def _fixed_fields(line: str) -> list[str]:
    found = _by_position(line)
    return list(filter(None, map(str.strip, found.groups()))) if found else line.split()


class _MpsReader(Reader):
    def __init__(self, file: str) -> None:
        super().__init__(file)
        self._rows: dict[str, int] = {}
        self._kinds: list[str] = []
        self._entry_lines = array("q")
        self._sets: dict[str, str] = {}
        self._sides: dict[str, dict[int, tuple[float, int]]] = {"RHS": {}, "RANGES": {}}
        self._is_integer = False
        # The lines of columns whose bounds depend on what the file leaves out.
        self._marked: dict[str, int] = {}
        self._negative: dict[str, int] = {}
        self._section = "NAME"

    def read(self, blocks: list[str], split: Callable[[str], list[str]]) -> Constraints:
        sections = {
            "ROWS": self._row,
            "LAZYCONS": self._row,
            "COLUMNS": self._column,
            "RHS": self._side,
            "RANGES": self._side,
            "BOUNDS": self._bound,
            "ENDATA": self._trailer,
        } | dict.fromkeys(_OBJECTIVE_TERMS, self._objective_term)
        take: Callable[[list[str]], None] = self._title
        for self.place, line in enumerate(_lines(blocks), 1):
            if not (fields := split(line)) or line[0] == "*" or fields[0] == "*":
                continue
            # A keyword with more on its line is a name: "RHS" is the usual one for a set.
            if len(fields) == 1 or (line[0] > " " and fields[0].upper() in _WITH_ARGUMENT):
                word = fields[0].upper()
                is_row = self._rows.get(fields[-1], _NO_ROW) != _NO_ROW
                if word in _NOT_LINEAR or (word == "QSECTION" and is_row):
                    raise self.error(f"the section {word} is not supported, as it is not linear")
                if word in _TITLES and self._section != "ENDATA":
                    take = self._title
                if word in sections and self._section != "ENDATA":
                    self._section, take = word, sections[word]
                    continue
                if take not in (self._title, self._trailer):
                    raise self.error(f"{quote(fields[0])} is no known section, nor a whole entry")
            take(fields)
        if self._section != "ENDATA":
            raise self.error("the file ends without ENDATA, so it may be truncated")
        self._refuse_repeats()
        self._set_row_ends()
        self._set_implied_bounds()
        return self.constraints()

    def _title(self, fields: list[str]) -> None:
        word = fields[0].upper()
        is_value = len(fields) == 1 and (not self._rows or word.startswith(("MIN", "MAX")))
        if word not in _TITLES and not is_value:
            raise self.error(f"expected a section such as ROWS, not {quote(' '.join(fields))}")

    def _trailer(self, fields: list[str]) -> None:
        self.doubt(quote(" ".join(fields)), "comes after ENDATA, and is ignored")

    def _objective_term(self, fields: list[str]) -> None:
        if len(fields) % 2 == 0 or fields[0] not in self.columns or fields[1] not in self.columns:
            raise self.error("a quadratic term must read 'column column value'")

    def _row(self, fields: list[str]) -> None:
        kind, name = fields[0].upper(), fields[1]
        if kind not in ("N", "L", "G", "E") or (len(fields) > 2 and fields[2][0] != "$"):
            raise self.error(f"a row must read 'N, L, G or E name', not {quote(' '.join(fields))}")
        if name in self._rows:
            raise self.error(f"the row {quote(name)} is defined twice")
        self._rows[name] = _NO_ROW if kind == "N" else len(self._kinds)
        if kind != "N":
            self.row_names.append(name)
            self._kinds.append(kind)

    def _column(self, fields: list[str]) -> None:
        if fields[1] not in self._rows and fields[1].strip("'\"").upper() == "MARKER":
            marker = fields[-1].strip("'\"").upper()
            if marker not in ("INTORG", "INTEND"):
                raise self.error(f"the marker {quote(marker)} is neither INTORG nor INTEND")
            self._is_integer = marker == "INTORG"
            return
        column = self.columns.setdefault(fields[0], len(self.columns))
        if self._is_integer:
            self.integers.add(column)
            self._marked.setdefault(fields[0], self.place)
        for row, value in self._pairs(fields, 1):
            if value - value:
                raise self.error("a coefficient is infinite, or too large for a 64-bit float")
            self.entry_rows.append(row)
            self.entry_columns.append(column)
            self.entry_values.append(value)
            self._entry_lines.append(self.place)

    def _pairs(self, fields: list[str], first: int) -> list[tuple[int, float]]:
        """The rows that have limits, with their values."""
        pairs = []
        for k in range(first, len(fields), 2):
            if (row := self._rows.get(fields[k])) is None:
                if fields[k][0] == "$" and k > first:  # a comment
                    break
                raise self.error(f"the row {quote(fields[k])} is undefined; it is not in ROWS")
            if k + 1 == len(fields):
                raise self.error(f"the row {quote(fields[k])} has no value")
            value = self._number(fields[k + 1])
            if row != _NO_ROW:
                pairs.append((row, value))
        return pairs

    def _number(self, field: str) -> float:
        try:
            value = float(field)
        except ValueError:
            try:
                value = float(field.upper().replace("D", "E"))  # Fortran's exponent
            except ValueError:
                value = math.nan
        if value != value or "_" in field:
            raise self.error(why_not_a_number(field.encode(), "value"))
        return value

    def _is_first_set(self, name: str) -> bool:
        if name == (first := self._sets.setdefault(self._section, name)):
            return True
        cause = f"is ignored: only the first {self._section} set, {quote(first)}, counts"
        self.doubt(f"an entry of the set {quote(name)}", cause)
        return False

    def _side(self, fields: list[str]) -> None:
        # The set's name may be left out, and so may a value by mistake: a count cannot tell.
        if fields[0] in self._rows:
            is_like_set = fields[0] == self._sets.get(self._section) or not NUMBER.fullmatch(
                fields[1].encode()
            )
            has_set = len(fields) % 2 == 1 and is_like_set
        else:
            has_set = len(fields) % 2 == 1 or fields[1] in self._rows
        pairs, given = self._pairs(fields, int(has_set)), self._sides[self._section]
        if not has_set or self._is_first_set(fields[0]):
            for row, value in pairs:
                if given.setdefault(row, (value, self.place))[0] != value:
                    name = quote(self.row_names[row])
                    raise self.error(f"the row {name} has a second value in {self._section}")

    def _bound(self, fields: list[str]) -> None:
        if (ends := _BOUNDS.get(kind := fields[0].upper())) is None:
            raise self.error(f"{quote(fields[0])} is no type of bound: {', '.join(_BOUNDS)}")
        if len(fields) > 4 and fields[4][0] != "$":
            raise self.error("a bound must read 'type set column value', with no more on its line")
        has_value = _GIVEN in ends
        has_set = len(fields) > 3 or self._names_a_set(fields, has_value)
        name = fields[1 + has_set]
        if (column := self.columns.get(name)) is None:
            raise self.error(f"the column {quote(name)} is undefined; it is not in COLUMNS")
        if has_value and len(fields) == 2 + has_set:
            raise self.error(f"the bound on {quote(name)} has no value")
        value = self._number(fields[2 + has_set]) if has_value else math.nan
        if has_set and not self._is_first_set(fields[1]):
            return
        lower, upper = ends
        if lower is not None:
            lower = self.interval(value if lower is _GIVEN else lower, math.inf)[0]
            if self.lower_bounds.setdefault(column, lower) != lower:
                raise self.error(f"the column {quote(name)} has a second lower bound")
        if upper is not None:
            upper = self.interval(-math.inf, value if upper is _GIVEN else upper)[1]
            if self.upper_bounds.setdefault(column, upper) != upper:
                raise self.error(f"the column {quote(name)} has a second upper bound")
        if kind in ("LI", "UI", "BV"):
            self.integers.add(column)
        if kind in ("SC", "SI"):
            self.semicontinuous.add(column)
        if value < 0 and kind in ("UP", "UI"):
            self._negative[name] = self.place

    def _names_a_set(self, fields: list[str], has_value: bool) -> bool:
        """Whether a short bound is 'type set column', and not 'type column value'."""
        if len(fields) == 2 or fields[1] == self._sets.get("BOUNDS"):
            return len(fields) == 3
        return fields[2] in self.columns and not (has_value and fields[1] in self.columns)

    def _refuse_repeats(self) -> None:
        keys = np.asarray(self.entry_columns) * len(self._kinds) + np.asarray(self.entry_rows)
        order = np.argsort(keys, kind="stable")
        if (repeats := order[1:][np.diff(keys[order]) == 0]).size:
            entry = int(repeats.min())
            row = quote(self.row_names[self.entry_rows[entry]])
            cause = f"a duplicate entry in the row {row}; keep one of its values, or their sum"
            raise self.error(cause, self._entry_lines[entry])

    def _set_row_ends(self) -> None:
        sides, ranges = self._sides["RHS"], self._sides["RANGES"]
        for row, kind in enumerate(self._kinds):
            side, self.place = sides.get(row, (0.0, 0))
            width = ranges[row][0] if row in ranges else 0.0 if kind == "E" else math.inf
            if kind == "L" or (kind == "E" and width < 0):
                ends = side - abs(width) if abs(width) < math.inf else -math.inf, side
            else:
                ends = side, side + abs(width) if abs(width) < math.inf else math.inf
            self.row_ends.append(self.interval(*ends))

    def _set_implied_bounds(self) -> None:
        for name, line in self._marked.items():
            column = self.columns[name]
            if column not in self.lower_bounds and column not in self.upper_bounds:
                self.upper_bounds[column] = 1.0
                cause = "is an integer column without bounds, so it lies in [0, 1]; or give it PL"
                self.doubt(quote(name), cause, line)
        for name, line in self._negative.items():
            if (column := self.columns[name]) not in self.lower_bounds:
                self.lower_bounds[column] = -math.inf
                cause = "has a negative upper bound, so its lower one is -inf, not 0; give MI or LO"
                self.doubt(quote(name), cause, line)
