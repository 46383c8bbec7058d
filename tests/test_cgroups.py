"""Limits are found in the process's own control group, and in those above it."""

import pytest

from sn_sparse._kernels.cgroups import cpu_quota, memory_limit

V2 = "/ {top}/v\\0402 rw shared:4 - cgroup2 none rw"
V1 = ["/ {top}/cpu rw - cgroup c rw,cpu,cpuacct", "/ {top}/memory rw - cgroup c rw,memory"]


@pytest.mark.parametrize(
    ("groups", "mounts", "files", "expected"),
    [
        (
            "0::/job/step",
            [V2],
            {
                "v 2/job/memory.max": "1000",
                "v 2/job/cpu.max": "250000 100000",
                "v 2/job/step/memory.max": "max",
                "v 2/job/step/cpu.max": "max 100000",
                "v 2/other/memory.max": "5",
            },
            (3, 1000),
        ),
        ("0::/", [V2], {"v 2/memory.max": "1000", "v 2/memory.high": "700"}, (None, 700)),
        (
            "5:cpuset:/other\n4:cpu,cpuacct:/job\n3:memory:/a:b\n0::/",
            [*V1, V2],
            {
                "cpu/cpu.cfs_quota_us": "-1",
                "cpu/cpu.cfs_period_us": "100000",
                "cpu/job/cpu.cfs_quota_us": "50000",
                "cpu/job/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": "9223372036854771712",
                "memory/a:b/memory.limit_in_bytes": "2000",
            },
            (1, 2000),
        ),
        (
            "3:memory:/docker/id/task",
            ["/docker/id {top}/memory rw - cgroup c rw,memory"],
            {"memory/memory.limit_in_bytes": "3000", "memory/task/memory.limit_in_bytes": "900"},
            (None, 900),
        ),
        ("nonsense", [], {}, (None, None)),
    ],
    ids=["Slurm, v2", "systemd", "v1", "container", "unreadable"],
)
def test_the_least_limit_counts(tmp_path, groups, mounts, files, expected):
    mountinfo = "".join(f"30 20 0:1 {mount.format(top=tmp_path)}\n" for mount in mounts)
    for name, text in (files | {"cgroup": groups, "mountinfo": mountinfo.strip()}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert (cpu_quota(tmp_path), memory_limit(tmp_path)) == expected


def test_a_system_without_them_has_no_limits(tmp_path):
    assert cpu_quota(tmp_path) is memory_limit(tmp_path) is None
