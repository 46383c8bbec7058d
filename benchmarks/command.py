"""The whole `sn-sparse train` command beside `liblinear-train`, and its first run after installing.

python -m benchmarks.command
"""

import gzip
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import best_time, data_folder, speed_suite, table


def run(*command, **environment):
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)


def main():
    if not shutil.which("liblinear-train"):
        raise SystemExit("install liblinear-tools first")
    case = next(c for c in speed_suite("l2") if c.file == "imdb_tfidf.gz" and c.C == 1)
    X, y = case.load()
    with tempfile.TemporaryDirectory() as folder:
        data, model = Path(folder, "imdb"), Path(folder, "model")
        data.write_bytes(gzip.decompress((data_folder() / "libsvm" / case.file).read_bytes()))

        def error():
            header, weights = model.read_text().split("\nw\n")
            w = np.array(weights.split(), dtype=float)
            first, second = map(float, header.split("label ")[1].split()[:2])
            return case.value(X, y, np.sign(first - second) * w) / case.optimum - 1

        peers = {}
        for kind in ("0", "7"):
            for tolerance in 10.0 ** -np.arange(0, 6, 0.5):
                command = ["liblinear-train", "-q", "-s", kind, "-e", str(tolerance), data, model]
                run(*command)
                if error() <= 1e-6:
                    peers[kind], _ = best_time(lambda command=command: run(*command))
                    break

        ours = [sys.executable, "-m", "sn_sparse", "train", data, model]
        first, _ = best_time(lambda: run(*ours, NUMBA_CACHE_DIR=folder), 1)
        later, _ = best_time(lambda: run(*ours, NUMBA_CACHE_DIR=folder), 5)
        assert error() <= 1e-6
    rows = [[f"liblinear-train -s {kind}", f"{seconds:.2f}", ""] for kind, seconds in peers.items()]
    rows.append(
        ["sn-sparse train", f"{later:.2f}", f"{min(peers.values()) / later:.1f}x; required 1x"]
    )
    rows.append(["compiling, on the first run", f"{first - later:.1f}", "required under 10 s"])
    print(table(["On imdb_tfidf, unpacked", "Seconds", "Against the target"], rows))


if __name__ == "__main__":
    main()
