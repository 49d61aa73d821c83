"""Counting cores, on copies of the files that Linux shows inside and outside containers."""

import os
import sys

import pytest

from mcrisk import cores

V1 = "sys/fs/cgroup/cpu,cpuacct/"


@pytest.mark.parametrize(
    ("groups", "files", "quotas"),
    [
        ("0::/", {"sys/fs/cgroup/cpu.max": "150000 100000\n"}, [1.5]),
        ("0::/", {"sys/fs/cgroup/cpu.max": "max 100000\n"}, []),
        (
            "0::/pod/app",
            {"sys/fs/cgroup/pod/cpu.max": "50000 100000", "sys/fs/cgroup/pod/app/cpu.max": "max 1"},
            [0.5],
        ),
        (
            "5:cpuset:/\n4:cpu,cpuacct:/docker/a1\n0::/",
            {V1 + "cpu.cfs_quota_us": "200000\n", V1 + "cpu.cfs_period_us": "100000\n"},
            [2.0],
        ),
        ("4:cpu,cpuacct:/", {V1 + "cpu.cfs_quota_us": "-1", V1 + "cpu.cfs_period_us": "1000"}, []),
    ],
    ids=["v2", "v2 unlimited", "v2 parent's quota", "v1", "v1 unlimited"],
)
def test_the_quota_is_read(tmp_path, groups, files, quotas):
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cores.cpu_quotas(tmp_path) == quotas


@pytest.mark.parametrize(("quotas", "count"), [([], 8), ([0.2], 1), ([4, 2.5], 3), ([64], 8)])
def test_the_least_quota_is_rounded_up_to_whole_cores(monkeypatch, quotas, count):
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(cores, "cpu_quotas", lambda: quotas)
    assert cores.cores() == count
