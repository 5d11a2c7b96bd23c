"""The limits that Linux's control groups put on this process, as containers, SLURM and systemd set them.

A group is a folder of small files. The limits of the process's own group and of every group above it all apply.
"""

import math
import re
from functools import lru_cache
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
_UNIFIED = ""  # the controllers that version 2 lists for its one hierarchy
_MOUNT = re.compile(r"(?m)^\S+ \S+ \S+ (?P<root>\S+) (?P<point>\S+) .* - (?P<kind>cgroup2?) \S* (?P<options>\S+)$")
_MEMBERSHIP = re.compile(r"(?m)^\d+:(?P<controllers>[^:\n]*):(?P<path>/.*)$")
_OCTAL_ESCAPE = re.compile(r"\\([0-7]{3})")

# Past `memory.high` a process is not killed, but slowed almost to a halt. The last file is version 1's.
_MEMORY_LIMITS = ("memory.max", "memory.high", "memory.limit_in_bytes")
# What the system cannot take back, in versions 2 and 1. Shared memory is listed as file cache, but has no file.
_MEMORY_IN_USE = ("anon", "shmem", "kernel_stack", "pagetables", "slab_unreclaimable", "total_rss", "total_shmem")


def memory_left() -> float:
    """Return the bytes to the nearest limit; infinity if there is none."""
    return min(map(_memory_left_in, _groups("memory")), default=math.inf)


def cpu_quota() -> float:
    """Return the cores' worth of time that the process may use; infinity if there is no quota."""
    return min(map(_cpu_quota_of, _groups("cpu")), default=math.inf)


def _memory_left_in(group: Path) -> float:
    statistics = dict(re.findall(r"(?m)^(\w+) (\d+)$", _text(group / "memory.stat")))
    limits = [_text(group / name) for name in _MEMORY_LIMITS]
    limits.append(statistics.get("hierarchical_memory_limit", ""))  # also of groups that a container hides
    if "total_rss" in statistics:
        statistics.pop("shmem", None)  # version 1 has counted it in `total_shmem`
    in_use = sum(int(statistics.get(name, 0)) for name in _MEMORY_IN_USE)
    return min(map(_limit, limits)) - in_use


def _cpu_quota_of(group: Path) -> float:
    quota, _, period = _text(group / "cpu.max").partition(" ")
    if not quota:
        quota = _text(group / "cpu.cfs_quota_us")
        period = _text(group / "cpu.cfs_period_us")
    return _limit(quota) / int(period) if period.isdecimal() and int(period) else math.inf


def _limit(text: str) -> float:
    """Read a limit. The lack of one is written as "max" or as -1, or has no file."""
    return int(text) if text.isdecimal() else math.inf


def _groups(controller: str) -> tuple[Path, ...]:
    """Return the folders of the process's group and those above it, in each hierarchy that may have the controller."""
    return _folders(controller, _text(_PROCESS / "cgroup"), _text(_PROCESS / "mountinfo"))


@lru_cache(maxsize=4)
def _folders(controller: str, memberships: str, mounts: str) -> tuple[Path, ...]:
    folders = []
    paths = {
        name: PurePosixPath(line["path"])
        for line in _MEMBERSHIP.finditer(memberships)
        for name in line["controllers"].split(",")
    }
    for mount in _MOUNT.finditer(mounts):
        if mount["kind"] == "cgroup2":
            path = paths.get(_UNIFIED)
        elif controller in mount["options"].split(","):
            path = paths.get(controller)
        else:
            continue
        root = _unescaped(mount["root"])  # a container may mount only its own part of the hierarchy
        is_visible = path is not None and path.is_relative_to(root) and ".." not in path.parts
        own = path.relative_to(root) if path and is_visible else PurePosixPath()
        folders += [Path(_unescaped(mount["point"]), group) for group in (own, *own.parents)]
    return tuple(folders)


def _unescaped(path: str) -> str:
    return _OCTAL_ESCAPE.sub(lambda match: chr(int(match[1], 8)), path)


def _text(file: Path) -> str:
    """Read a file, which counts as empty if it is missing or unreadable."""
    try:
        return file.read_text(errors="surrogateescape").strip()
    except OSError:
        return ""
