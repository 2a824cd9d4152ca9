"""The cores and the memory that this process may use, by its affinity and its cgroup."""

import math
import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

_MEMBERSHIP = Path("/proc/self/cgroup")
_HIERARCHIES = Path("/sys/fs/cgroup")


def cores() -> int:
    """Count the cores that we may run on, but no more than a quota can keep busy."""
    affinity = getattr(os, "sched_getaffinity", None)
    visible = len(affinity(0)) if affinity else os.cpu_count() or 1
    return min(visible, _quota() or visible)


def memory() -> int | None:
    """Return the bytes of memory that the machine has, or the lowest limit on them, if known."""
    names = "memory.max", "memory.high", "memory.limit_in_bytes"
    found = [limit for group in _groups("memory") for n in names for limit in _numbers(group / n)]
    if sys.platform != "win32" and "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        found.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min((limit for limit in found if limit > 0), default=None)


def keep_freed_memory() -> None:
    """Have glibc reuse blocks of up to 30 MiB, instead of faulting each in anew from the system.

    It raises its thresholds to the size of the largest mapped block that was freed (mallopt(3)).
    This one is never touched, so it costs nothing. It suits a process of our own, not a caller's.
    """
    bytes(30 << 20)


@cache  # every call needs it
def _quota() -> int | None:
    """The lowest quota in cores, rounded up. Version 2 has one file for it, and version 1 two."""
    pairs = (
        _numbers(group / "cpu.max")
        or _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        for group in _groups("cpu")
    )
    shares = (pair[0] / pair[1] for pair in pairs if len(pair) == 2 and min(pair) > 0)
    return min(map(math.ceil, shares), default=None)


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders where our control group and those above it may be, as all of them bind.

    A container may be told its path on the host, and yet have only the end of that mounted.
    """
    roots = {_HIERARCHIES: "/", _HIERARCHIES / controller: "/"}
    for line in _text(_MEMBERSHIP).splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers:
            roots[_HIERARCHIES] = path
        elif controller in controllers.split(","):
            roots[_HIERARCHIES / controller] = roots[_HIERARCHIES / controllers] = path
    for root, path in roots.items():
        parts = PurePosixPath(path).parts[1:]
        tails = (parts[skip:] for skip in range(len(parts)) if ".." not in parts)
        own = next((tail for tail in tails if os.path.isdir(root.joinpath(*tail))), ())  # noqa: PTH112
        yield from (root.joinpath(*own[:depth]) for depth in range(len(own) + 1))


def _numbers(path: Path) -> list[int]:
    """The numbers in a file. It has none if it is absent, or says "max" for no limit."""
    try:
        return [int(word) for word in _text(path).split()]
    except ValueError:
        return []


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
