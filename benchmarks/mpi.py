"""Two one-thread MPI ranks against one, on 5e7 nonzeros: `python -m benchmarks.mpi [FILE]`.

Linux only. The generated data take 700 MB. If FILE is given, they are kept in it.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROWS, ROW_LENGTH, FEATURES = 500_000, 100, 100_000
REPEATS = 3
MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
RANK_PROGRAM = """
import os, sys
from sn_sparse._cli import main
code = main(sys.argv[1:])
status = dict(line.split(":", 1) for line in open("/proc/self/status"))
os.write(1, (status["VmHWM"] + status["RssFile"]).replace("kB", "").encode())
sys.exit(code)
"""


def generate(path):
    """Rows like texts, with a few common features and many rare ones, and noisy labels."""
    rng = np.random.default_rng(0)
    widths = np.ceil(np.geomspace(1, FEATURES / 12.5, ROW_LENGTH)).astype(int)
    firsts = 1 + np.cumsum(widths) - widths
    truth = rng.normal(size=widths.sum() + 1)
    batch = 10_000
    with open(path, "wb") as stream:
        for _ in range(ROWS // batch):
            indices = firsts + rng.integers(widths, size=(batch, ROW_LENGTH))
            digits = rng.integers(1, 2000, size=indices.shape)
            margins = 4 * (truth[indices] * digits / 1e4).sum(axis=1) + rng.logistic(size=batch)
            fields = np.tile(np.frombuffer(b" 000000:0.0000", np.uint8), (*indices.shape, 1))
            for numbers, last, places in ((indices, 6, 6), (digits, 13, 4)):
                for place in range(places):
                    fields[..., last - place] += (numbers // 10**place % 10).astype(np.uint8)
            labels = ord("0") + (margins[:, None] > np.median(margins)).astype(np.uint8)
            ends = np.full_like(labels, ord("\n"))
            stream.write(np.hstack([labels, fields.reshape(batch, -1), ends]).data)


def run(ranks, data, folder):
    report = folder / "report.json"
    words = ["train", "--mpi", "-q", "-m", "1", "--report", report, data, folder / "model"]
    command = [MPIEXEC, "-n", str(ranks), sys.executable, "-c", RANK_PROGRAM, *words]
    started = time.perf_counter()
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    whole = time.perf_counter() - started
    facts = json.loads(report.read_text())
    peaks, libraries = np.array(printed.split(), float).reshape(ranks, 2).T * 1024 / 1e6
    measured = {"whole": whole, "peak": peaks.max(), "own": (peaks - libraries).max()}
    return facts["seconds"] | facts["all_reduces"] | facts["fits"][0] | measured


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        data = Path(sys.argv[1]) if len(sys.argv) > 1 else folder / "data"
        if not data.exists():
            generate(data)
        runs = [[run(ranks, data, folder) for ranks in (1, 2)] for _ in range(REPEATS)]
    one, two = (min(tries, key=lambda facts: facts["whole"]) for tries in zip(*runs, strict=True))
    assert abs(one["objective"] / two["objective"] - 1) < 2e-7
    print("| | 1 rank | 2 ranks | ratio | target |\n|---|---|---|---|---|")
    for title, key, target in (
        ("whole command, s", "whole", "at least 1.6"),
        ("reading, s", "reading", ""),
        ("fitting, s", "fitting", ""),
    ):
        print(
            f"| {title} | {one[key]:.2f} | {two[key]:.2f} | {one[key] / two[key]:.2f} | {target} |"
        )
    for title, key, target in (
        ("peak memory of a rank, MB", "peak", "at most 60%"),
        ("the same without library code, which ranks share", "own", ""),
    ):
        share = two[key] / one[key]
        print(f"| {title} | {one[key]:.0f} | {two[key]:.0f} | {share:.0%} | {target} |")
    print(
        f"\nTwo ranks took {len(two['trace'])} steps, {two['hessian_products']} Hessian products "
        f"and {two['rounds']} all-reduces, of {two['bytes'] / 1e6:.0f} MB in all."
    )


if __name__ == "__main__":
    main()
