"""`sn-sparse feasible`."""

import time
from argparse import ArgumentParser, Namespace
from functools import partial
from typing import Any

from .arguments import add_run_options, number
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
  sn-sparse feasible --irreducible model.lp
  sn-sparse feasible --start x.tsv --point x.tsv changed.lp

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
    margin = "the distance to keep from the plane of each inequality and bound"
    add("--margin", type=number(at_least=0), default=0.0, metavar="DISTANCE", help=margin)
    add("--irreducible", action="store_true", help="shrink a conflict until each row is needed")
    given = parser.add_mutually_exclusive_group().add_argument
    given("--start", metavar="FILE", help="start from a point, such as one that --point wrote")
    given("--nearest", metavar="FILE", help="find the solution that is nearest to this point")
    add("--point", metavar="FILE", help="write the solution, or the least-violating point")
    add("--certificate", metavar="FILE", help="if infeasible, write each row's multiplier")
    add_run_options(parser, "print only the verdict")
    return parser


def run(options: Namespace, console: Console) -> Exit:
    if options.model == "-" and "-" in (options.start, options.nearest):
        raise ValueError("standard input can hold the model or the point, but not both")
    inputs = [path for path in (options.model, options.nearest) if path is not None]
    if options.start is not None:  # only the new point may replace it
        check_outputs([options.certificate, options.report], [options.start], console)
    check_outputs([options.point, options.certificate, options.report], inputs, console)
    with numerical_work(options.threads, console):
        return _decide(options, console)


def _decide(options: Namespace, console: Console) -> Exit:
    from .._feasibility.find import find_feasible
    from .._feasibility.project import project
    from .._io.mps import read_constraints
    from .._io.named_values import write_named_values

    console.status("reading the model")
    model = read_constraints(options.model)
    for warning in model.warnings:
        console.warn(warning)
    if model.n_discrete:
        console.warn(
            f"integrality is ignored: {model.n_discrete} of the columns are taken as continuous"
        )
    search: Any = find_feasible
    if options.nearest is not None:
        search = partial(project, _point(options.nearest, model.column_names, console, strict=True))
    elif options.start is not None:
        search = partial(
            search, x0=_point(options.start, model.column_names, console, strict=False)
        )
    started = time.monotonic()
    result = search(
        model.A,
        model.upper,
        lower=model.lower,
        bounds=model.bounds,
        margin=options.margin,
        irreducible=options.irreducible,
        tol=options.tol,
        max_time=options.max_time,
        callback=lambda state: console.status(f"squared violations: {state.fun:.3e}"),
    )
    seconds = time.monotonic() - started
    console.clear_status()

    most = None if result.irreducible else _BLAMED_REPORTED
    blamed = [model.row_names[row] for row in result.blamed_rows[:most]]
    distance = None if options.nearest is None else result.distance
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
            "margin": options.margin,
            "verdict": result.verdict,
            "message": result.message,
            "max_violation": result.max_violation,
            "blamed_rows": blamed,
            "irreducible": result.irreducible,
            "distance": distance,
            "iterations": result.nit,
            "seconds": seconds,
        }
        write_report(options.report, report)

    console.result(result.verdict)
    console.say(result.message)
    console.say(f"Largest violation {result.max_violation:.2e}, after {result.nit} iterations.")
    if distance is not None and result.verdict == "feasible":
        console.say(f"Distance from the given point: {distance:.7g}")
    if blamed and result.irreducible:
        console.say(f"Rows that conflict, each of them needed: {', '.join(blamed)}")
    elif blamed:
        console.say(f"Rows most to blame: {', '.join(blamed[:_BLAMED_SHOWN])}")
    return _EXITS[result.verdict]


def _point(path: str, columns: list[str], console: Console, *, strict: bool) -> list[float]:
    """A start may come from a model with other columns. A target with those is a mistake."""
    from .._io.errors import FormatError, quote
    from .._io.named_values import read_named_values, written_name

    values, names = read_named_values(path), list(map(written_name, columns))
    if unknown := sorted(values.keys() - set(names)):
        cause = f"the model has no column {quote(unknown[0])}"
        if strict:
            raise FormatError(path, None, cause)
        console.warn(f"{path!r}: {cause}; values without a column are ignored ({len(unknown)})")
    if missing := len(names) - len(values) + len(unknown):
        console.warn(f"{path!r} has no value for {missing} of the columns, which are taken as 0")
    return [values.get(name, 0.0) for name in names]
