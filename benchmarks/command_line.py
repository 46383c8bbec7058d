"""Whole `sn-sparse train` commands beside `liblinear-train`, and the first run after installing.

    python -m benchmarks.command_line

The peer gets its faster solver, at the loosest -e that comes within 1e-6 of the optimum. We run
with default settings. Times include starting, reading the unpacked file and writing the model.
"""

import gzip
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import best_time, data_folder, speed_suite, table

CASES = [
    ("a9a", "l2", 1),
    ("imdb_tfidf.gz", "l2", 1),
    ("imdb_tfidf.gz", "l1", 1),
]
SEARCHED = ["housing_scale", "abalone_onehot"]
SOLVERS = {"l2": (0, 7), "l1": (6,)}


def run(*command, **environment):
    environment["PYTHONDONTWRITEBYTECODE"] = ""  # an installed package has its bytecode
    words = list(map(str, command))
    subprocess.run(words, check=True, env=os.environ | environment, stdout=subprocess.DEVNULL)


def error(case, model):
    header, weights = model.read_text().split("\nw\n")
    first, second = map(float, header.split("label ")[1].split()[:2])
    w = np.sign(first - second) * np.array(weights.split(), dtype=float)
    return case.value(*case.load(), w) / case.optimum - 1


def peer_command(case, solver, data, model):
    for tolerance in 10.0 ** -np.arange(1, 9, 0.5):
        options = ["-q", "-s", solver, "-c", case.C, "-e", tolerance]
        train = partial(run, "liblinear-train", *options, data, model)
        train()
        if error(case, model) <= 1e-6:
            return train
    return None


def compare(case, folder):
    data, model = data_folder() / "libsvm" / case.file, folder / "model"
    if data.suffix == ".gz":
        packed, data = data, folder / data.stem
        data.write_bytes(gzip.decompress(packed.read_bytes()))
    options = ["-q", "-s", SOLVERS[case.penalty][0], "-c", case.C, data, model]
    train = partial(
        run, sys.executable, "-m", "sn_sparse", "train", *options, NUMBA_CACHE_DIR=str(folder)
    )
    first = best_time(train, 1)[0]
    assert error(case, model) <= 1e-6
    peers = [peer_command(case, solver, data, model) for solver in SOLVERS[case.penalty]]
    # They take turns, so that a slow spell of the machine falls on all.
    rounds = [[best_time(turn, 1)[0] for turn in (train, *filter(None, peers))] for _ in range(5)]
    later, *others = np.min(rounds, axis=0)
    peer = min(others, default=np.inf)
    return [
        f"{case}, {case.penalty}",
        f"{later:.2f}",
        f"{peer:.2f}",
        f"{peer / later:.2f}x",
        f"{first - later:.1f}",
    ]


def search_row(file, folder):
    """Starting is what one fit to the same file takes."""
    data, ours = data_folder() / "libsvm" / file, (sys.executable, "-m", "sn_sparse", "train")
    turns = [
        partial(run, *ours, "-s", 11, data, folder / "model"),
        partial(run, *ours, "-s", 11, "-C", data),
        partial(run, "liblinear-train", "-s", 11, "-C", data),
    ]
    start, whole, peer = np.min([[best_time(t, 1)[0] for t in turns] for _ in range(6)], axis=0)
    times = (f"{seconds:.2f}" for seconds in (start, whole, peer))
    return [file, *times, f"{peer / whole:.2f}x", f"{peer / max(whole - start, 0.01):.1f}x"]


def main():
    rows = []
    for file, penalty, C in CASES:
        case = next(c for c in speed_suite(penalty) if (c.file, c.C) == (file, C))
        with tempfile.TemporaryDirectory() as folder:
            rows.append(compare(case, Path(folder)))
    print(
        table(
            ["Data", "sn-sparse, s", "liblinear-train, s", "Lead", "Compiling, first run, s"], rows
        )
    )
    print("Required on imdb_tfidf: with l2 a lead of 1x, and with l1 at most 8 s of compiling.\n")
    with tempfile.TemporaryDirectory() as folder:
        rows = [search_row(file, Path(folder)) for file in SEARCHED]
    titles = ["`-s 11 -C` on", "Starting, s", "sn-sparse, s", "liblinear-train, s", "Lead"]
    print(table([*titles, "Lead after starting"], rows))
    print("Required: a lead of 1x after starting.")


if __name__ == "__main__":
    main()
