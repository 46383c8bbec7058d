"""`sn-sparse feasible`."""

import time
from argparse import ArgumentParser, Namespace
from typing import Any

from .arguments import number, whole_number
from .console import Console
from .exits import Exit
from .outputs import check_outputs, write_report
from .runtime import numerical_work

_EXITS = {"feasible": Exit.DONE, "infeasible": Exit.INFEASIBLE, "undecided": Exit.NOT_CONVERGED}
_BLAMED_SHOWN, _BLAMED_REPORTED = 5, 100

_EPILOG = """\
examples:
  sn-sparse feasible model.mps.gz
  sn-sparse feasible --point x.tsv --certificate y.tsv --max-time 60 model.lp

exit status:
  0 feasible, 5 infeasible, 3 undecided, 2 bad usage or input
"""


def add_parser(commands: Any) -> ArgumentParser:
    parser = commands.add_parser(
        "feasible",
        help="decide whether the constraints of an MPS or LP file can be met",
        usage="%(prog)s [options] MODEL",
        description="Find a point that meets MODEL's constraints, or prove that there is none.\n"
        "The objective and any integrality are ignored.",
        epilog=_EPILOG,
    )
    add = parser.add_argument
    add("model", metavar="MODEL", help="an MPS or LP file, which may be compressed, or -")
    tolerance = "the violation allowed, over 1 + |the bound| (default: 1e-7)"
    add("--tol", type=number(above=0), default=1e-7, help=tolerance)
    add("--max-time", type=number(at_least=0), metavar="SECONDS", help="a limit on the search")
    add("--point", metavar="FILE", help="write the solution, or the least-violating point")
    add("--certificate", metavar="FILE", help="if infeasible, write each row's multiplier")
    add("--report", metavar="FILE", help="write a JSON report")
    add("-q", dest="quiet", action="store_true", help="quiet: print only the verdict")
    threads = "the number of threads (default: all available cores)"
    add("-m", dest="threads", type=whole_number(at_least=1), metavar="THREADS", help=threads)
    return parser


def run(options: Namespace, console: Console) -> Exit:
    check_outputs([options.point, options.certificate, options.report], [options.model], console)
    with numerical_work(options.threads, console):
        return _decide(options, console)


def _decide(options: Namespace, console: Console) -> Exit:
    from .._feasibility.find import find_feasible
    from .._io.mps import read_constraints, write_named_values

    console.status("reading the model")
    model = read_constraints(options.model)
    for warning in model.warnings:
        console.warn(warning)
    if model.n_discrete:
        console.warn(
            f"integrality is ignored: {model.n_discrete} of the columns are taken as continuous"
        )
    started = time.monotonic()
    result = find_feasible(
        model.A,
        model.upper,
        lower=model.lower,
        bounds=model.bounds,
        tol=options.tol,
        max_time=options.max_time,
        callback=lambda state: console.status(f"squared violations: {state.fun:.3e}"),
    )
    seconds = time.monotonic() - started
    console.clear_status()

    blamed = [model.row_names[row] for row in result.blamed_rows[:_BLAMED_REPORTED]]
    if options.point is not None:
        write_named_values(options.point, model.column_names, result.x)
    if options.certificate is not None and result.certificate is not None:
        write_named_values(options.certificate, model.row_names, result.certificate)
    elif options.certificate is not None:
        console.warn(f"there is no certificate, so {options.certificate!r} is not written")
    if options.report is not None:
        report = {
            "command": "feasible",
            "model": options.model,
            "rows": model.A.shape[0],
            "columns": model.A.shape[1],
            "relaxed_columns": model.n_discrete,
            "tol": options.tol,
            "verdict": result.verdict,
            "message": result.message,
            "max_violation": result.max_violation,
            "blamed_rows": blamed,
            "iterations": result.nit,
            "seconds": seconds,
        }
        write_report(options.report, report)

    console.result(result.verdict)
    console.say(result.message)
    console.say(f"Largest violation {result.max_violation:.2e}, after {result.nit} iterations.")
    if blamed:
        console.say(f"Rows most to blame: {', '.join(blamed[:_BLAMED_SHOWN])}")
    return _EXITS[result.verdict]
