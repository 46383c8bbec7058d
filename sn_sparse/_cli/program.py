"""From arguments to an exit code."""

import os
import sys
from collections.abc import Sequence

from .._kernels.signals import stopping_on_signals
from .._version import __version__
from . import compile, feasible, info, predict, train
from .arguments import Parser, UsageError
from .console import Console
from .exits import Exit, explain
from .ranks import report_once

_COMMANDS = (train, predict, feasible, compile, info)

_EPILOG = """\
examples:
  sn-sparse train data.train model
  sn-sparse predict data.test model predictions
  sn-sparse train --help

exit status:
  0 done, 2 bad usage or input, 3 not converged, 4 out of memory, 5 infeasible,
  130 interrupted (143 by SIGTERM, 129 by SIGHUP)
"""


def main(arguments: Sequence[str] | None = None) -> int:
    console = Console()
    try:
        with stopping_on_signals():
            return int(run_command(sys.argv[1:] if arguments is None else arguments, console))
    except SystemExit as request:  # after help
        return int(request.code or 0)
    except (Exception, KeyboardInterrupt) as error:
        code, message = explain(error)
        if message:
            console.error(message)
        return int(code)
    finally:
        _drop_unwritable_output()


def run_command(words: Sequence[str], console: Console) -> Exit:
    try:
        options = _parser().parse_args(words)
    except UsageError as error:
        if "--mpi" not in words:
            raise
        return report_once(error, console)
    console.quiet = getattr(options, "quiet", False)
    with console:
        return options.run(options, console)


def _parser() -> Parser:
    parser = Parser(
        prog="sn-sparse",
        description="Sparse convex problems by the Super-Universal Regularized Newton Method.",
        epilog=_EPILOG,
    )
    parser.add_argument("--version", action="version", version=f"sn-sparse {__version__}")
    parser.set_defaults(run=lambda options, console: _show_help(parser), run_command=run_command)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for command in _COMMANDS:
        command.add_parser(commands).set_defaults(run=command.run)
    return parser


def _show_help(parser: Parser) -> Exit:
    parser.print_help(sys.stderr)
    return Exit.BAD_INPUT


def _drop_unwritable_output() -> None:
    """Python would otherwise try again on its way out, and complain."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
