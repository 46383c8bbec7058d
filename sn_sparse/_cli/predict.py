"""`sn-sparse predict`."""

from argparse import ArgumentParser, Namespace
from typing import Any

from .._io.inputs import files_in
from .arguments import add_shared_options
from .console import Console
from .exits import Exit
from .outputs import check_outputs, write_report
from .runtime import numerical_work, reading_progress

_EPILOG = """\
examples:
  sn-sparse predict data.test model predictions
  sn-sparse predict -b 1 data.test model -        probabilities, to standard output
  sn-sparse predict data.test model /dev/null     only the score
"""


def add_parser(commands: Any) -> ArgumentParser:
    parser = commands.add_parser(
        "predict",
        help="apply a model to a LIBSVM file",
        usage="%(prog)s [options] DATA MODEL OUTPUT",
        description="Write a prediction for each row of DATA, and score it against the labels.",
        epilog=_EPILOG,
    )
    add = parser.add_argument
    add("data", metavar="DATA", help="a file, which may be compressed; a folder of files; or -")
    add("model", metavar="MODEL", help="a model from 'sn-sparse train' or from LIBLINEAR")
    add("output", metavar="OUTPUT", help="a file, or - for standard output")
    add(
        "-b",
        dest="probabilities",
        type=int,
        choices=(0, 1),
        default=0,
        help="1 adds each class's probability, for logistic regression",
    )
    add_shared_options(parser)
    return parser


def run(options: Namespace, console: Console) -> Exit:
    if options.data == options.model == "-":
        raise ValueError("the data and the model cannot both come from standard input")
    check_outputs(
        [options.output, options.report], [*files_in(options.data), options.model], console
    )
    with numerical_work(options.threads, console):
        _predict(options, console)
    return Exit.DONE


def _predict(options: Namespace, console: Console) -> None:
    from .._io.model_file import read_model
    from .._io.predictions import read_for_model, write_predictions
    from .scores import score

    model = read_model(options.model, warn=console.warn)
    if options.probabilities and not model.has_probabilities:
        raise ValueError(
            f"-b 1 needs logistic regression (-s 0, 6 or 7), but the model is -s {model.solver}"
        )
    progress = reading_progress(options.data, console)
    X, y, warning = read_for_model(
        options.data, model, index_base=options.index_base, progress=progress
    )
    if warning:
        console.warn(warning)
    console.status("predicting")
    values = model.decision_values(X)
    predictions = model.predict(values)
    probabilities = model.probabilities(values) if options.probabilities else None
    console.clear_status()
    write_predictions(options.output, model, predictions, probabilities)

    scores = score(y, predictions, regression=model.is_regression)
    if model.is_regression:
        console.say(f"Mean squared error = {scores['mean_squared_error']:g} (regression)")
        correlation = scores["squared_correlation"]
        console.say(f"Squared correlation coefficient = {correlation:g} (regression)")
    else:
        counts = f"{scores['correct']:.0f}/{y.size}"
        console.say(f"Accuracy = {100 * scores['accuracy']:g}% ({counts})")
    if options.report is not None:
        files = {"data": options.data, "model": options.model, "output": options.output}
        write_report(options.report, {"command": "predict", **files, "rows": y.size, **scores})
