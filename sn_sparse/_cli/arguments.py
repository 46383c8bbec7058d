"""What the subcommands' parsers share."""

import argparse
import math
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any, NoReturn


class UsageError(ValueError):
    """The words of the command make no sense."""


class Parser(argparse.ArgumentParser):
    """`rewrite` turns spellings that argparse cannot read into ones that it can."""

    def __init__(self, rewrite: Callable[[Any], list[str]] = list, **settings: Any) -> None:
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **settings
        )
        self._rewrite = rewrite

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        return super().parse_known_args(args and self._rewrite(args), namespace)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}\nTry '{self.prog} --help'.")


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


def add_run_options(group: Any, quiet: str) -> None:
    add = group.add_argument
    add("-q", dest="quiet", action="store_true", help=f"quiet: {quiet}")
    threads = "the number of threads (default: all available cores)"
    add("-m", dest="threads", type=whole_number(at_least=1), metavar="THREADS", help=threads)
    add("--report", metavar="FILE", help="write a JSON report")


def add_shared_options(group: Any) -> None:
    """The options that `train` and `predict` have in common."""
    add_run_options(group, "no progress and no summary")
    add = group.add_argument
    add(
        "--index-base",
        type=int,
        choices=(0, 1),
        help="the index of the first feature in DATA, where it should not be inferred",
    )


def require_extra(module: str, extra: str, purpose: str) -> None:
    """Refuse before any long work if an optional package is missing."""
    if find_spec(module) is None:
        raise ImportError(f"{purpose} needs {module}; install 'sn-sparse[{extra}]'")
