"""Is `success` true in both directions? Random problems against their planted minimizers.

    python -m benchmarks.differential [FIRST_SEED [COUNT]] [--quiet]

`tests/planted.py` draws the losses, penalties, solvers, scales, offsets, starts and precisions.
Each run has 1,000 iterations and three seconds. A success counts as false if the planted point is
lower by 2e-7 of its value, beyond what rounding explains.
"""

import argparse
from collections import Counter

from benchmarks.common import table
from tests.planted import judge

KINDS = ("solved", "unsolved", "false success", "wrong gap", "refused")
SECONDS = 3.0


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("first", type=int, nargs="?", default=100_000)
    parser.add_argument("count", type=int, nargs="?", default=5000)
    parser.add_argument("--quiet", action="store_true", help="list only the faults")
    arguments, counts = parser.parse_args(), Counter()
    for seed in range(arguments.first, arguments.first + arguments.count):
        verdict = judge(seed, max_time=SECONDS)
        if "MAX_TIME after 0" in verdict.details:  # it was compiling
            verdict = judge(seed, max_time=SECONDS)
        counts[verdict.has_defaults, verdict.kind] += 1
        missed = verdict.kind == "unsolved" and verdict.has_defaults and not arguments.quiet
        if missed or verdict.kind in ("false success", "wrong gap"):
            print(f"{verdict.kind}, seed {verdict.details}", flush=True)
    names = {True: "defaults", False: "a named solver or method"}
    rows = [[name, *(counts[key, kind] for kind in KINDS)] for key, name in names.items()]
    print(table(["Options", *KINDS], rows))


if __name__ == "__main__":
    main()
