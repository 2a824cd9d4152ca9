"""Quotas are followed, as the kernel's files state them on each kind of host."""

import os

import pytest

from histretinex import limits
from histretinex.options import default_threads

MIB = 1 << 20
NO_V1_LIMIT = "9223372036854771712"


@pytest.fixture
def host(tmp_path, monkeypatch):
    """Lays out the control groups of a machine with 64 cores."""

    def lay_out(membership, files):
        (tmp_path / "membership").write_text(membership)
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(limits, "_HIERARCHIES", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("HISTRETINEX_THREADS", raising=False)
    limits._quota.cache_clear()
    yield lay_out
    limits._quota.cache_clear()


def v1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": 100_000}


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "100000 100000"}, 1),
        ("0::/", {"cpu.max": "20000 100000"}, 1),
        ("0::/", {"cpu.max": "125000 50000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "9000000 100000"}, 64),
        ("0::/", {"cpu.max": "rubbish"}, 64),
        ("0::/job/step", {"job/cpu.max": "400000 100000", "job/step/cpu.max": "max 100000"}, 4),
        ("0::/a/b", {"a/cpu.max": "400000 100000", "a/b/cpu.max": "300000 100000"}, 3),
        ("0::/ours", {"ours/cpu.max": "max 100000", "theirs/cpu.max": "100000 100000"}, 64),
        ("0::/../../outside", {"cpu.max": "200000 100000"}, 2),
        ("3:cpu,cpuacct:/docker/4f2", v1("cpu,cpuacct", 200_000), 2),
        ("3:cpu:/docker/4f2/inner", v1("cpu", 800_000) | v1("cpu/inner", 500_000), 5),
        ("4:cpuset:/other\n3:cpu:/pod\n0::/", v1("cpu", -1) | v1("cpu/pod", 600_000), 6),
        ("3:cpu:/", v1("cpu", -1), 64),
        ("", {}, 64),
    ],
)
def test_the_default_threads_follow_the_quota(host, membership, files, cores):
    host(membership, files)
    assert default_threads() == cores


def test_the_variable_overrules_the_quota(host, monkeypatch):
    host("0::/", {"cpu.max": "100000 100000"})
    monkeypatch.setenv("HISTRETINEX_THREADS", "5")
    assert default_threads() == 5


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": 300 * MIB, "memory.high": "max"}),
        ("0::/", {"memory.max": 900 * MIB, "memory.high": 300 * MIB}),
        ("0::/job/step", {"job/memory.max": 300 * MIB, "job/step/memory.max": "max"}),
        ("5:memory:/docker/4f2", {"memory/memory.limit_in_bytes": 300 * MIB}),
        (
            "5:memory:/slurm/job",
            {
                "memory/memory.limit_in_bytes": NO_V1_LIMIT,
                "memory/slurm/job/memory.limit_in_bytes": 300 * MIB,
            },
        ),
    ],
)
def test_the_lowest_limit_on_memory_counts(host, membership, files):
    host(membership, files)
    assert limits.memory() == 300 * MIB


@pytest.mark.skipif(not hasattr(os, "sysconf"), reason="needs sysconf")
def test_without_a_limit_the_machines_memory_counts(host):
    psutil = pytest.importorskip("psutil")
    host("5:memory:/", {"memory/memory.limit_in_bytes": NO_V1_LIMIT})
    assert limits.memory() == pytest.approx(psutil.virtual_memory().total, rel=0.01)
