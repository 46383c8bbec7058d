"""CPLEX's LP format. A keyword starts its line, and a constraint may run over many lines."""

import math
import re
import unicodedata
from typing import Any

from .constraints import Constraints, Reader
from .errors import FormatError, quote
from .numbers import why_not_a_number

_BLANK = r"[^\S\n]"
_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_LIMIT = rf"(?:[-+]\s*)?(?:{_NUMBER}|(?i:infinity|inf)\b)"
_NAME = r"(?!\.?[0-9])[^-+<>=:*^\s\[\]][^-+<>=:*^\s]*"
_SENSE = r"[<>]=?|=[<>=]?"
_LABEL = rf"([^\s:<>=]+){_BLANK}*:"

_KEYWORDS = {
    "objective": r"(?:min|max)(?:imi[sz]e|imum)?",
    "constraints": r"subject +to|such +that|st\.?|s\.t\.?|lazy +constraints",
    "unsupported": r"sos|user +cuts|gen(?:eral)? +con\w*|pwl(?:obj)?",
    "bounds": r"bounds?",
    "integers": r"gen(?:erals?)?|integers?",
    "binaries": r"bin(?:ary|aries)?",
    "semicontinuous": r"semi(?:s|-continuous)?",
    "end": r"end",
}
_KEYWORD = re.compile(
    rf"(?im)^{_BLANK}*(?:{'|'.join(f'(?P<{k}>{v})' for k, v in _KEYWORDS.items())})"
    rf"(?:{_BLANK}*:{_BLANK}*$|(?!\S))".replace(" +", f"{_BLANK}+")
)
_USED_AS_NAME = re.compile(rf"{_BLANK}*(?:[-+<>=:]|(?i:free)\b)")
_COMMENT = re.compile(r"\\\*.*?\*\\|\\.*")
_SPACE = re.compile(r"\s*")
_WORD = re.compile(r"\S*")
_ROW_LABEL = re.compile(_LABEL)
_TERM = re.compile(rf"((?:[-+]\s*)*)(?:({_NUMBER})\s*(?:\*\s*(?={_NAME}))?)?({_NAME})?\s*")
_COMPARISON = re.compile(rf"({_SENSE})\s*")
_RANGE_START = re.compile(rf"({_LIMIT})\s*({_SENSE})\s*")
_RIGHT_SIDE = re.compile(rf"({_LIMIT})(?={_BLANK}*(?:\n|\Z)|\s+{_LABEL})")
_QUADRATIC = re.compile(r"(?:[-+]\s*)?\[([^<>=:]*)\](?:\s*/\s*2)?\s*")
_BOUND = re.compile(
    rf"(?:({_LIMIT})\s*({_SENSE})\s*)?({_NAME})"
    rf"(?:{_BLANK}*({_SENSE})\s*({_LIMIT})|{_BLANK}+((?i:free)))?(?={_BLANK}*(?:\n|\Z))"
)
_PLAIN_NAME = re.compile(r"(?!(?i:inf|infinity|nan)$)[A-Za-z][A-Za-z0-9_.]*")
_NO_NAME = re.compile(
    r"(?i)^(\.?[0-9]|[,;/(\[{]|(\.+|_[0-9]{3}|inf|infinity|nan)$)|([,;]|/[0-9.]+)$"
)
_PUNCTUATION = frozenset("!\"#$%&()/,.;?@_`'{}|~[]")
_HINTS = {
    r"[()]": "parentheses are not multiplied out",
    r"[\[^*/]": "only linear terms are supported, each a number before a name",
    r"->": "indicator constraints are not supported",
    r",": "write a decimal point, and no commas between digits or names",
    r";": "CPLEX's LP format, unlike lp_solve's, has no semicolons",
}


def read_lp(file: str, blocks: list[str]) -> Constraints:
    return _LpReader(file, _COMMENT.sub(" ", "".join(blocks))).read()


class _LpReader(Reader):
    """Its places are positions in the text."""

    def __init__(self, file: str, text: str) -> None:
        super().__init__(file)
        self._text, self._stop = text, len(text)
        self._binaries: set[int] = set()
        self._negative: dict[str, int] = {}

    def line_of(self, place: int) -> int:
        return self._text.count("\n", 0, min(place, len(self._text) - 1)) + 1

    def read(self) -> Constraints:
        section = "start"
        for keyword in _KEYWORD.finditer(self._text):
            name = str(keyword.lastgroup)
            is_due = (section, name) in (("start", "objective"), ("objective", "constraints"))
            if section == "end" or (not is_due and _USED_AS_NAME.match(self._text, keyword.end())):
                continue
            self._read_section(section, keyword.start())
            self.place = keyword.start(name)
            if name == "unsupported":
                raise self.error(f"the section {quote(keyword[name])} is not supported")
            if name == "objective" and section != "start":
                raise self.error("the objective must come first, and only once")
            if keyword[name] in self.columns and name != "end" and not is_due:
                raise self.error(f"{quote(keyword[name])} is a keyword; rename that variable")
            section, self.place = name, keyword.end()
        self._read_section(section, len(self._text))
        if section != "end":
            raise self.error("the file ends without End, so it may be truncated")
        for column in self._binaries:
            self.lower_bounds[column] = max(self.lower_bounds.get(column, 0.0), 0.0)
            self.upper_bounds[column] = min(self.upper_bounds.get(column, 1.0), 1.0)
        for name, place in self._negative.items():
            if self.columns[name] not in self.lower_bounds:
                cause = "has a negative upper bound, but its lower one is still 0; give it -inf"
                self.doubt(quote(name), cause, place)
        return self.constraints()

    def _read_section(self, section: str, stop: int) -> None:
        self._stop = stop
        statements = {"objective": self._objective, "constraints": self._row, "bounds": self._bound}
        while self._take(_SPACE) and self.place < stop:
            if section == "start":
                raise self._unexpected("Minimize, Maximize or Subject To")
            if section == "end":
                self.doubt("the text after End", "is ignored")
                return
            if section in statements:
                statements[section]()
                continue
            column = self._declared(self._peek(_WORD)[0])
            self._take(_WORD)
            (self.semicontinuous if section == "semicontinuous" else self.integers).add(column)
            if section == "binaries":
                self._binaries.add(column)

    def _peek(self, pattern: re.Pattern[str]) -> Any:
        return pattern.match(self._text, self.place, self._stop)

    def _take(self, pattern: re.Pattern[str]) -> Any:
        if found := pattern.match(self._text, self.place, self._stop):
            self.place = found.end()
        return found

    def _unexpected(self, wanted: str) -> FormatError:
        if self.place == self._stop:
            self.place = len(self._text[: self._stop].rstrip())
            return self.error(f"expected {wanted}, but the section ends")
        rest = self._text[self.place : self._text.find("\n", self.place)].strip()
        return self.error(f"expected {wanted}, not {quote(rest)}{_hint(rest)}")

    def _objective(self) -> None:
        self._take(_ROW_LABEL)
        self._take(_SPACE)
        self._expression()
        if quadratic := self._take(_QUADRATIC):
            for name in re.findall(_NAME, re.sub(rf"(?<![^-+*^\s]){_NUMBER}", "", quadratic[1])):
                self._column(name)
            self._expression()
        if self.place < self._stop:
            raise self._unexpected("'+', '-' or Subject To")

    def _row(self) -> None:
        label, start, row = self._take(_ROW_LABEL), self.place, len(self.row_names)
        self._take(_SPACE)
        ends = [-math.inf, math.inf]
        first = self._peek(_RANGE_START)
        if first and not _RIGHT_SIDE.match(self._text, first.end(), self._stop):
            self.place = first.end()
        else:
            first = None
        columns, values, constant = self._expression()
        if not (sense := self._take(_COMPARISON)):
            raise self._unexpected("'+', '-', or a comparison with a number")
        if not (side := self._take(_RIGHT_SIDE)):
            raise self._unexpected("only a number on the right side")
        limits = _limits(sense[1], side[1])
        if first:
            # Over several lines it could also be two constraints, the first written backwards.
            if "\n" in self._text[start : self.place].strip():
                raise self.error(
                    "a constraint that starts with its limit must be on one line", start
                )
            limits = self._both(_limits(first[2], first[1], mirrored=True), limits)
        for end, limit in limits.items():
            ends[end] = limit
        lower, upper = self.interval(*ends)
        self.row_ends.append((lower - constant, upper - constant))
        self.row_names.append(label[1] if label else f"HiGHS_R{row}")
        self.entry_rows.extend([row] * len(columns))
        self.entry_columns.extend(columns)
        self.entry_values.extend(values)

    def _expression(self) -> tuple[list[int], list[float], float]:
        """The terms up to whatever cannot continue them, and the sum of the constants."""
        columns: list[int] = []
        values: list[float] = []
        constant, start = 0.0, self.place
        while True:
            signs, number, name = (term := self._peek(_TERM)).groups()
            if not (number or name) or not (signs or self.place == start):
                return columns, values, constant
            value = float(number or 1) * (-1) ** signs.count("-")
            if value - value:
                raise self.error(why_not_a_number(number.encode(), "value"))
            if name:
                columns.append(self._column(name, term.start(3)))
                values.append(value)
            elif re.search(r"[eE][0-9]", number):
                raise self.error(
                    f"{quote(number)} may be a constant or a term; add a sign or space"
                )
            else:
                constant += value
            self.place = term.end()

    def _bound(self) -> None:
        if not (found := self._peek(_BOUND)) or not (found[1] or found[4] or found[6]):
            raise self._unexpected("one bound, such as '1 <= x <= 2' or 'x free'")
        left, left_sense, name, sense, right, free = found.groups()
        limits = {0: -math.inf, 1: math.inf} if free else _limits(sense, right) if right else {}
        if left:
            limits = self._both(_limits(left_sense, left, mirrored=True), limits)
        column = self._declared(name)
        ends = self.interval(limits.get(0, -math.inf), limits.get(1, math.inf))
        for end in limits:
            bounds = (self.lower_bounds, self.upper_bounds)[end]
            if math.isfinite(earlier := bounds.get(column, math.inf)) and earlier != ends[end]:
                self.doubt(quote(name), "has a second bound on one side, which replaces the first")
            bounds[column] = ends[end]
        if ends[1] < 0:
            self._negative[name] = self.place
        self.place = found.end()

    def _both(self, left: dict[int, float], right: dict[int, float]) -> dict[int, float]:
        if left.keys() & right.keys():
            raise self.error("two comparisons must point the same way, as in '1 <= x <= 2'")
        return left | right

    def _declared(self, name: str) -> int:
        if name not in self.columns:
            self.doubt(quote(name), "is in no constraint and not in the objective; is it misspelt?")
        return self._column(name)

    def _column(self, name: str, place: int | None = None) -> int:
        if (column := self.columns.get(name)) is None:
            if not _is_name(name):
                raise self.error(f"{quote(name)} cannot name a variable{_hint(name)}", place)
            column = self.columns[name] = len(self.columns)
        return column


def _limits(sense: str, number: str, *, mirrored: bool = False) -> dict[int, float]:
    """What `x sense number` sets: the lower end 0, the upper end 1, or both."""
    value = float("".join(number.split()))
    if "<" in sense or ">" in sense:
        return {int(("<" in sense) != mirrored): value}
    return {0: value, 1: value}


def _is_name(name: str) -> bool:
    """`x(1,2)` is one, but no piece of a formula or of a number is."""
    if _PLAIN_NAME.fullmatch(name):
        return True
    if _NO_NAME.search(name):
        return False
    is_balanced = all(name.count(pair[0]) == name.count(pair[1]) for pair in ("()", "[]", "{}"))
    return is_balanced and all(
        c in _PUNCTUATION or c.isalpha() or c.isdecimal() or unicodedata.category(c)[0] == "M"
        for c in name
    )


def _hint(text: str) -> str:
    return next((f"; {hint}" for sign, hint in _HINTS.items() if re.search(sign, text)), "")
