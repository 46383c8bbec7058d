"""What `sn-sparse train` does: read, then fit, cross-validate or search, then write."""

import os
import time
from argparse import Namespace
from typing import Any

from .._glm.path import Path
from .._io.model import KINKED_SOLVERS, MAX_CLASSES, Model, has_labels
from .._io.model_file import MAX_WEIGHTS, format_label, write_model
from .._kernels.threads import thread_count
from .._newton.result import Record
from .._operators.team import Team
from ..distributed._read import Shard, files_of, read_shard
from .checkpoint import Checkpoint, identify
from .console import Console
from .exits import Exit
from .fitting import Fitter
from .outputs import check_outputs, write_report
from .runtime import reading_progress
from .selection import Sweep, cross_validate, search

# More classes than this, with fractions among their labels, are taken for a mistake.
_MOST_FRACTIONAL_CLASSES = 20


def train(options: Namespace, console: Console, comm: Any) -> Exit:
    team = Team(comm)
    with team.together():
        if team.size > 1 and options.solver in KINKED_SOLVERS:
            raise ValueError(
                f"-s {options.solver} runs on one rank only; -s 2 and -s 11 run on many"
            )
        if team.rank == 0:
            _check_files(options, team, console)
    if not options.search:
        options.cost = options.cost or 1.0
        options.epsilon = 0.1 if options.epsilon is None else options.epsilon

    started = time.monotonic()
    shard = read_shard(
        options.data,
        team,
        index_base=options.index_base,
        with_classes=has_labels(options.solver),
        progress=reading_progress(options.data, console),
    )
    read = time.monotonic()
    report: dict[str, Any] = {"command": "train", "data": _describe(shard, options, team, console)}
    _check_problem(shard, options, console)
    identity = None if options.checkpoint is None else identify(shard, options, team)
    index_base, fitter = shard.index_base, Fitter(shard, options, team, console)
    del shard  # the design may have made its own copy

    sweeps: list[Sweep] = []
    if options.search:
        report["search"], sweeps = search(fitter)
    elif options.folds:
        report["cross_validation"] = cross_validate(fitter)
    else:
        _fit_and_write(fitter, identity, index_base)
        report["model"] = options.model
    failures = [fit for fit in fitter.fits if not fit.success]
    if failures:
        count = f" in {len(failures)} of {len(fitter.fits)} fits" if len(fitter.fits) > 1 else ""
        console.warn(f"not converged{count}. {_labelled(failures[0], failures[0].message)}")
    report["success"] = not failures
    report["seconds"] = {"reading": read - started, "fitting": time.monotonic() - read}
    if team.rank == 0:
        _write_extras(fitter, report, sweeps)
    return Exit.NOT_CONVERGED if failures else Exit.DONE


def _check_files(options: Namespace, team: Team, console: Console) -> None:
    if options.model is not None and (options.search or options.folds):
        console.warn(f"-v and -C write no model, so {options.model!r} is left as it is")
        options.model = None
    inputs = {file for rank in range(team.size) for file in files_of(options.data, rank)}
    outputs = [options.model, options.report, options.plot, options.checkpoint]
    check_outputs(outputs, sorted(inputs), console)
    path = options.checkpoint
    if path is not None and (path == "-" or (os.path.exists(path) and not os.path.isfile(path))):
        raise ValueError(f"a checkpoint must be an ordinary file, which {path!r} is not")


def _describe(shard: Shard, options: Namespace, team: Team, console: Console) -> dict[str, Any]:
    rows, nonzeros = map(int, team.total([shard.y.size, shard.X.nnz]))
    features, classes = shard.X.shape[1], shard.classes
    facts = [f"{rows} rows", f"{features} features", f"{nonzeros} nonzeros"]
    facts += [] if classes is None else [f"{classes.size} classes"]
    facts += ["indices from 0"] if shard.index_base == 0 else []
    console.say(f"Read {', '.join(facts)}")
    return {
        "name": options.data,
        "rows": rows,
        "features": features,
        "nonzeros": nonzeros,
        "index_base": shard.index_base,
        "labels": classes,
    }


def _check_problem(shard: Shard, options: Namespace, console: Console) -> None:
    classes, features = shard.classes, shard.X.shape[1]
    if features == 0 and options.bias < 0:
        raise ValueError(f"{options.data!r} has labels but no features")
    if classes is None:
        if options.class_weights:
            console.warn("-w has no effect in regression")
        return
    if classes.size > _MOST_FRACTIONAL_CLASSES and (classes % 1).any():
        raise ValueError(
            f"the {classes.size} different labels look like measurements, not classes; "
            "for regression, give -s 11"
        )
    if classes.size > MAX_CLASSES or classes.size * (features + 1) > MAX_WEIGHTS:
        raise ValueError(f"a model of {classes.size} classes and {features} features is too large")
    if classes.size == 1:
        label = format_label(float(classes[0]))
        console.warn(f"every row has the label {label}, so the model will predict nothing else")
    for label, _ in options.class_weights:
        if label not in classes:
            console.warn(f"-w names the label {format_label(label)}, which no row has")


def _fit_and_write(fitter: Fitter, identity: dict[str, Any] | None, index_base: int) -> None:
    """The model is written first, so that no failure of a checkpoint or the log can lose it."""
    options, team, console = fitter.options, fitter.team, fitter.console
    problem, checkpoint = fitter.problem(options.epsilon), None
    weights = problem.model.null_table(problem.samples)
    needs_both = options.free_bias and not fitter.is_regression
    if needs_both and not all(problem.sides(row).all() for row in range(len(weights))):
        which = "all" if fitter.is_multinomial else "two"
        raise ValueError(f"-R needs {which} classes to have weight; the bias has no optimum")
    if identity is not None:
        with team.together():
            if team.rank == 0:
                every = options.checkpoint_every
                checkpoint = Checkpoint(options.checkpoint, identity, weights, every)
                fitter.on_step = checkpoint.note
                if checkpoint.resume():
                    console.say(f"Resuming from {options.checkpoint}")
        team.broadcast(weights)
    try:
        if fitter.l1_ratio and identity is None:  # a checkpoint holds every weight
            problem = problem.narrowed(options.cost, fitter.l1_ratio)
        path = Path(fitter.l1_ratio, points=1, tables={options.cost: weights})
        weights[:] = fitter.fit(problem, options.cost, path).table
        if all(fit.status == "NOT_FINITE" for fit in fitter.fits):
            raise ValueError(fitter.fits[0].message)
        if team.rank == 0:
            model = Model(
                options.solver,
                weights.T,
                fitter.classes,
                options.bias,
                index_base,
                multinomial=fitter.is_multinomial,
            )
            console.clear_status()
            write_model(options.model, model)
    finally:
        if checkpoint is not None:
            checkpoint.save()
    for fit in fitter.fits:
        console.say(_summary(fit))
    console.say(f"Wrote {options.model}")


def _summary(fit: Record) -> str:
    bound = "" if fit.gap is None else f" (error < {min(fit.gap, fit.objective):.1e})"
    facts = f"{len(fit.trace)} steps, {fit.nonzeros} nonzero weights"
    return _labelled(fit, f"Objective value = {fit.objective:.10g}{bound}, {facts}")


def _labelled(fit: Record, text: str) -> str:
    return f"{fit.name}: {text}" if fit.name else text


def _write_extras(fitter: Fitter, report: dict[str, Any], sweeps: list[Sweep]) -> None:
    options, team = fitter.options, fitter.team
    if options.report is not None:
        names = ("solver", "cost", "epsilon", "bias", "free_bias", "class_weights", "tolerance")
        report["settings"] = {name: getattr(options, name) for name in names}
        report["settings"]["multinomial"] = fitter.is_multinomial
        report |= {"threads": thread_count(), "ranks": team.size}
        report["all_reduces"] = {"rounds": team.rounds, "bytes": team.bytes}
        report["fits"] = [] if sweeps else fitter.fits
        write_report(options.report, report)
    if options.plot is not None:
        fitter.console.status("plotting")
        from .plots import plot_convergence, plot_search

        title = f"{os.path.basename(os.path.abspath(options.data))}, -s {options.solver}"
        if sweeps:
            plot_search(options.plot, title, sweeps, report["data"])
        else:
            plot_convergence(options.plot, title, fitter.fits)
