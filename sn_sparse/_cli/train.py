"""`sn-sparse train`: its options, with LIBLINEAR's spellings and meanings."""

import os
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

from .arguments import add_shared_options, number, require_extra, whole_number
from .console import Console
from .exits import Exit
from .runtime import numerical_work

PLOT_FORMATS = ("png", "svg", "pdf")
_SOLVERS = (0, 1, 2, 3, 5, 6, 7, 11, 12, 13)
_REFUSED = {
    4: "Crammer and Singer's loss is not smooth; -s 2 trains one class against the rest",
    21: "the one-class loss is not smooth",
}

_EPILOG = """\
types for -s:
   0, 7    logistic regression, L2 penalty        6   logistic regression, L1 penalty
   2, 1    squared hinge SVM, L2 penalty          5   squared hinge SVM, L1 penalty
      3    hinge SVM, L2 penalty
  11, 12   support vector regression, squared loss, L2 penalty
     13    support vector regression, absolute loss, L2 penalty

examples:
  sn-sparse train data.train                       writes data.train.model
  sn-sparse train -s 6 -c 10 -B 1 data.gz model    a sparse model, with a bias
  sn-sparse train -w1 5 data.train model           class 1 counts five times
  sn-sparse train -v 5 data.train                  cross-validate
  sn-sparse train -C --plot search.png data.train  search for the best C
  mpiexec -n 4 sn-sparse train --mpi big.train model
"""


def add_parser(commands: Any) -> ArgumentParser:
    parser = commands.add_parser(
        "train",
        help="fit a linear model to a LIBSVM file",
        usage="%(prog)s [options] DATA [MODEL]",
        description="Fit a linear model to a LIBSVM file, and write it in LIBLINEAR's format.",
        epilog=_EPILOG,
        rewrite=_join_class_weights,
    )
    add = parser.add_argument
    add("data", metavar="DATA", help="a file, which may be compressed; a folder of files; or -")
    add("model", metavar="MODEL", nargs="?", help="default: DATA's name and .model, in this folder")

    add = parser.add_argument_group("the problem").add_argument
    add("-s", dest="solver", type=_solver, default=0, metavar="TYPE", help="see below (default 0)")
    add("-c", dest="cost", type=number(above=0), help="C, the weight of the loss (default 1)")
    add(
        "-p",
        dest="epsilon",
        type=number(at_least=0),
        help="errors up to this size are free in regression (default 0.1)",
    )
    add(
        "-B",
        dest="bias",
        type=number(),
        default=-1.0,
        help="append a feature of this value, unless it is negative (default -1)",
    )
    add("-R", dest="free_bias", action="store_true", help="do not penalize the bias; needs -B 1")
    add(
        "--multinomial",
        action="store_true",
        help="fit many classes together, by a softmax; for -s 0, 6 and 7",
    )
    add(
        "-w",
        dest="class_weights",
        type=_class_weight,
        action="append",
        default=[],
        metavar="LABEL W",
        help="multiply C by W for one class, as in -w1 5 or -w-1 0.2",
    )

    add = parser.add_argument_group("choosing parameters (no model is written)").add_argument
    add("-v", dest="folds", type=whole_number(at_least=2), help="cross-validate")
    add("-C", dest="search", action="store_true", help="search for C, and in regression for p")

    group = parser.add_argument_group("the run")
    add = group.add_argument
    add(
        "-e",
        dest="tolerance",
        type=number(above=0),
        metavar="EPS",
        help="stop by LIBLINEAR's gradient test (default: within 1e-7 of the least objective)",
    )
    add("--max-time", type=number(at_least=0), metavar="SECONDS", help="a limit on all fitting")
    add("--max-iter", type=whole_number(at_least=0), metavar="N", help="a limit for each fit")
    add("--checkpoint", metavar="FILE", help="save the weights here, and resume if it exists")
    add(
        "--checkpoint-every",
        type=number(at_least=0),
        default=60.0,
        metavar="SECONDS",
        help="default 60",
    )
    add("--mpi", action="store_true", help="share the rows among the ranks of mpiexec")
    add_shared_options(group)
    add("--plot", metavar="FILE", help="draw the convergence, or the search (.png, .svg, .pdf)")
    return parser


def _solver(text: str) -> int:
    solver = whole_number(at_least=0)(text)
    if solver not in _SOLVERS:
        reason = _REFUSED.get(solver, f"the types are {', '.join(map(str, _SOLVERS))}")
        raise ArgumentTypeError(f"type {text} is not supported: {reason}")
    return solver


def _join_class_weights(arguments: list[str]) -> list[str]:
    """`-w1 5` and `-w 1 5` become the one word `-w1:5`."""
    joined: list[str] = []
    rest = iter(arguments)
    for word in rest:
        if word == "--":
            return [*joined, word, *rest]
        if word == "-w":
            word += next(rest, "")
        joined.append(f"{word}:{next(rest, '')}" if word.startswith("-w") else word)
    return joined


def _class_weight(text: str) -> tuple[float, float]:
    label, _, weight = text.partition(":")
    try:
        return number()(label), number(at_least=0)(weight)
    except ArgumentTypeError as error:
        raise ArgumentTypeError(f"{error}; write a label and a weight, as in -w1 5") from None


def run(options: Namespace, console: Console) -> Exit:
    if options.mpi:
        from .ranks import run_on_ranks

        return run_on_ranks(lambda comm: _train(options, console, comm), options, console)
    return _train(options, console, None)


def _train(options: Namespace, console: Console, comm: Any) -> Exit:
    _settle(options)
    with numerical_work(options.threads, console):
        from .training import train

        return train(options, console, comm)


def _settle(options: Namespace) -> None:
    """Refuse options that conflict, and fill in the model's name."""
    if options.free_bias and options.bias != 1:
        raise ValueError("-R leaves the bias unpenalized, so it needs -B 1")
    if options.multinomial and options.solver not in (0, 6, 7):
        raise ValueError("--multinomial needs logistic regression: -s 0, 6 or 7")
    if options.plot is not None:
        require_extra("matplotlib", "plot", "--plot")
        if os.path.splitext(options.plot)[1][1:].lower() not in PLOT_FORMATS:
            raise ValueError("the name of the plot must end in .png, .svg or .pdf")
    if options.search or options.folds:
        if options.checkpoint is not None:
            raise ValueError("--checkpoint is for fitting one model, not for -v or -C")
    elif options.model is None:
        if options.data == "-" or "{rank}" in options.data:
            raise ValueError(f"give a name for the model, since {options.data!r} suggests none")
        options.model = f"{os.path.basename(os.path.abspath(options.data))}.model"
