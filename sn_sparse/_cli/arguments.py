"""What the subcommands' parsers share."""

import argparse
import math
import sys
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any, NoReturn

from .console import printable
from .exits import Exit


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **settings
        )

    def error(self, message: str) -> NoReturn:
        hint = f"Try '{self.prog} --help'."
        print(f"{self.prog}: {printable(message)}\n{hint}", file=sys.stderr)
        raise SystemExit(Exit.BAD_INPUT)


def number(*, above: float = -math.inf, at_least: float = -math.inf) -> Callable[[str], float]:
    """The type of an option that takes a finite number."""

    def convert(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise argparse.ArgumentTypeError(f"{text!r} is not a finite number")
        if value <= above or value < at_least:
            demand = f"above {above:g}" if value <= above else f"at least {at_least:g}"
            raise argparse.ArgumentTypeError(f"must be {demand}, not {text}")
        return value

    return convert


def whole_number(*, at_least: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        value = number(at_least=at_least)(text)
        if not value.is_integer():
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
        return int(value)

    return convert


def require_extra(module: str, extra: str, purpose: str) -> None:
    """Refuse before any long work if an optional package is missing."""
    if find_spec(module) is None:
        raise ImportError(f"{purpose} needs {module}; install 'sn-sparse[{extra}]'")
