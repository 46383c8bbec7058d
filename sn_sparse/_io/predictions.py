"""Test data lined up with a model, and predictions as `liblinear-predict` writes them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, vstack

from .._kernels.jit import Array, Vector
from .atomic import Path, atomic_write
from .errors import FormatError
from .inputs import files_in
from .libsvm import ANY_INDEX, Progress, read_data
from .model import Model
from .model_file import format_label
from .text import Source

_NUMBERS_PER_WRITE = 1 << 16


class AlignedData(NamedTuple):
    X: csr_matrix
    y: Vector
    warning: str | None  # an assumption that the user must be told about


def read_for_model(
    source: Source, model: Model, *, index_base: int | None = None, progress: Progress | None = None
) -> AlignedData:
    """Read a file or a folder with exactly the model's columns, dropping any that it never saw.

    Unless `index_base` is given, the file is taken to count as the training file did, and any
    sign to the contrary is an error or a warning.
    """
    files: Sequence[Source] = files_in(source) if isinstance(source, str) else [source]
    is_folder = files != [source]
    parts = [
        read_data(f, progress=progress, limit=ANY_INDEX, may_be_empty=is_folder) for f in files
    ]
    if not any(part.labels.size for part in parts):
        raise FormatError(str(source), None, "there are no rows of data")
    data = min(parts, key=lambda part: part.index_base)
    warning = None
    if index_base is None:
        index_base = model.index_base
        if data.index_base < index_base:
            raise data.zero_index_error(
                "index 0 appears here, but the model's features count from 1. If both files count "
                "from 0, train again with --index-base 0; if only this one does, predict with it"
            )
        if data.index_base > index_base:
            warning = (
                f"{source if is_folder else data.name!r} never mentions index 0, but is read as "
                "counting from 0 like the training file; give --index-base 0 to confirm that, or "
                "--index-base 1"
            )
    matrices = [part.take_matrix(index_base, model.n_features) for part in parts]
    X = vstack(matrices, "csr") if is_folder else matrices[0]
    return AlignedData(X, np.concatenate([part.labels for part in parts]), warning)


def write_predictions(
    path: Path, model: Model, predictions: Vector, probabilities: Array | None = None
) -> None:
    """Write a prediction a line, atomically; with probabilities, in the format of `-b 1`."""
    columns, header, row = [predictions], "", "%.17g"
    if model.labels is not None:
        names = np.array([format_label(label) for label in model.labels.tolist()], object)
        order = np.argsort(model.labels)
        columns, row = [names[order[np.searchsorted(model.labels[order], predictions)]]], "%s"
        if probabilities is not None:
            columns.append(probabilities)
            header, row = " ".join(["labels", *names]) + "\n", row + " %g" * names.size
    step = max(_NUMBERS_PER_WRITE // model.n_classes, 1)
    with atomic_write(path) as stream:
        stream.write(header.encode())
        for start in range(0, predictions.size, step):
            table = np.column_stack([column[start : start + step] for column in columns])
            stream.write((f"{row}\n" * len(table) % tuple(table.ravel().tolist())).encode())
