"""The limits that a container, Slurm or systemd sets through Linux's control groups, v1 or v2.

A group is bound by its own limits and by those of every group above it.
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
_CPU_FILES = [("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")]
_MEMORY_FILES = [("memory.max",), ("memory.high",), ("memory.limit_in_bytes",)]


@cache
def cpu_quota(process: Path = _PROCESS) -> int | None:
    """The cores' worth of time that the process may use, rounded up."""
    limits = _limits(process, "cpu", _CPU_FILES)
    return min((math.ceil(quota / period) for quota, period in limits), default=None)


@cache
def memory_limit(process: Path = _PROCESS) -> int | None:
    """The bytes past which the process is killed or throttled."""
    return min((limit for (limit,) in _limits(process, "memory", _MEMORY_FILES)), default=None)


def _limits(process: Path, controller: str, files: list) -> Iterator[list[int]]:
    """The numbers in each set of files that sets a limit. "max" and -1 stand for none."""
    with suppress(OSError, ValueError):  # other systems have no such files
        for group in _groups(process, controller):
            for names in files:
                with suppress(OSError, ValueError):
                    words = " ".join((group / name).read_text() for name in names).split()
                    if min(numbers := list(map(int, words))) > 0:
                        yield numbers


def _groups(process: Path, controller: str) -> Iterator[Path]:
    """The folders of the process's group and of those above it, wherever they are mounted."""
    own = {}
    for line in (process / "cgroup").read_text(errors="surrogateescape").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in (process / "mountinfo").read_text(errors="surrogateescape").splitlines():
        fields = line.split(" ")
        kind, _, options = fields[-3:]
        if kind in own and (kind == "cgroup2" or controller in options.split(",")):
            root, mount = map(_unescaped, fields[3:5])
            # A container may be shown only its own part of the tree.
            below = own[kind].relative_to(root).parts if own[kind].is_relative_to(root) else ()
            yield from (Path(mount, *below[:depth]) for depth in range(len(below) + 1))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)
