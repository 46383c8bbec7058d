"""What the benchmarks share: the real data, the clock and the table."""

import csv
import os
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import sn_sparse as sn
from benchmarks import shape_data

OUTPUT = Path("build")


def data_folder():
    if "SN_SPARSE_DATA" not in os.environ:
        raise SystemExit("set SN_SPARSE_DATA to the folder of real data; see datasets/README.md")
    return Path(os.environ["SN_SPARSE_DATA"])


@cache
def read(name):
    return sn.read_libsvm(data_folder() / "libsvm" / name)


@dataclass(frozen=True)
class Case:
    """Binary logistic regression with no intercept, and its proved optimum."""

    file: str
    penalty: str
    C: float
    positive_labels: str
    optimum: float

    def __str__(self):
        return f"{self.file.removesuffix('.gz').removesuffix('.bz2')}, C={self.C:g}"

    def load(self):
        X, labels = read(self.file)
        if self.positive_labels == "largest":
            return X, np.where(labels == labels.max(), 1.0, -1.0)
        low, high = map(int, self.positive_labels.split(".."))
        return X, np.where((low <= labels) & (labels <= high), 1.0, -1.0)

    def value(self, X, y, w):
        penalty = w @ w / 2 if self.penalty == "l2" else np.abs(w).sum()
        return self.C * np.logaddexp(0, -y * (X @ w)).sum() + penalty


class GeneratedCase(Case):
    """In place of a file it names a generator of `shape_data`, the rows and the columns."""

    def load(self):
        rng, (name, *shape) = np.random.default_rng(0), self.file.split()
        X = getattr(shape_data, name)(rng, *map(int, shape))
        return sp.csr_matrix(X, dtype=float), 2.0 * shape_data.labels(rng, X, 2) - 1


def speed_suite(penalty):
    with open(data_folder() / "optima.tsv") as file:
        return [
            Case(
                row["file"], penalty, float(row["C"]), row["positive_labels"], float(row["optimum"])
            )
            for row in csv.DictReader(file, delimiter="\t")
            if row["penalty"] == penalty and row["speed_suite"] == "yes"
        ]


def best_time(function, repeats=3):
    """The least seconds of several calls, and the last call's result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
