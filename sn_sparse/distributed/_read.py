"""Each rank's rows of a LIBSVM data set, with columns and labels that all ranks agree on."""

import os
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from .._io.errors import FormatError
from .._io.inputs import files_in
from .._io.libsvm import LibsvmData, Progress, read_data
from .._io.model import label_order
from .._kernels.jit import Vector
from .._operators.team import Team, launched_ranks

RANK_FIELD = "{rank}"


def read_libsvm(
    path: str | os.PathLike[str], *, zero_based: bool | Literal["auto"] = "auto", comm: Any = None
) -> tuple[sp.csr_matrix, Vector]:
    """This rank's rows `X` and labels `y`. Every rank gets the same number of columns.

    `path` is one file, plain or compressed; a folder of files, which are dealt out; or a name in
    which `{rank}` stands for each rank's number. `zero_based` is as in `sn_sparse.read_libsvm`,
    and `comm` is an mpi4py communicator, by default that of all ranks.
    """
    if zero_based not in ("auto", True, False):
        raise ValueError(f"zero_based must be True, False or 'auto', not {zero_based!r}")
    base = None if zero_based == "auto" else int(not zero_based)
    shard = read_shard(os.fspath(path), Team.of(comm), index_base=base)
    return shard.X, shard.y


@dataclass(frozen=True)
class Shard:
    X: sp.csr_matrix
    y: Vector
    index_base: int
    classes: Vector | None  # of all ranks, in LIBLINEAR's order


def files_of(path: str, rank: int) -> list[str]:
    """The files that `path` stands for on a rank."""
    return files_in(path.replace(RANK_FIELD, str(rank)))


def read_shard(
    path: str,
    team: Team,
    *,
    index_base: int | None = None,
    with_classes: bool = False,
    progress: Progress | None = None,
) -> Shard:
    if RANK_FIELD in path and team.size == 1 < (ranks := launched_ranks()):
        raise ValueError(
            f"{ranks} ranks were started, but each would read only the first part of {path!r}; "
            "give --mpi, or the communicator of all ranks"
        )
    with team.together():
        files = files_of(path, team.rank)
    if RANK_FIELD not in path:
        team.agreed(len(files), f"the number of files in {path!r}")
    with team.together():
        pieces = _read_pieces(path, files, team, progress)
    extents = team.gather([(piece.index_base, piece.largest_index) for _, piece in pieces])
    if not any(extents):
        raise FormatError(path, None, "there are no rows of data")
    bases, largest = zip(*(extent for part in extents for extent in part), strict=True)
    base = min(bases) if index_base is None else index_base
    width = max(max(largest) + 1 - base, 0)
    with team.together():
        matrices = [piece.take_matrix(base, width) for _, piece in pieces]
        X = matrices[0] if len(pieces) == 1 else sp.vstack([sp.csr_matrix((0, width)), *matrices])
    y = np.concatenate([np.empty(0), *(piece.labels for _, piece in pieces)])
    return Shard(X, y, base, _classes(pieces, team) if with_classes else None)


def _read_pieces(
    path: str, files: list[str], team: Team, progress: Progress | None
) -> list[tuple[tuple[int, int], LibsvmData]]:
    """This rank's files, or parts of files, that have rows; each with its place in the whole."""
    owner, part, count = 0, 0, 1
    numbers = range(len(files))
    if RANK_FIELD in path:
        owner = team.rank
    elif len(files) >= team.size:
        numbers = numbers[team.rank :: team.size]
    elif path == "-":
        raise ValueError("several ranks cannot share standard input; give them a file")
    else:
        part, count = team.rank, team.size
    pieces = []
    for number in numbers:
        piece = read_data(
            files[number], part=part, count=count, progress=progress, may_be_empty=files != [path]
        )
        pieces += [((owner, number), piece)] if piece.labels.size else []
    return pieces


def _classes(pieces: list[tuple[tuple[int, int], LibsvmData]], team: Team) -> Vector:
    own = [(place, piece.first_appearances()) for place, piece in pieces]
    sightings = sorted(
        (place, key, label)
        for part in team.gather(own)
        for place, keys in part
        for label, key in keys.items()
    )
    labels = dict.fromkeys(label for _, _, label in sightings)
    return label_order({label: position for position, label in enumerate(labels)})
