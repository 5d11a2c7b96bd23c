"""Sizes in bytes, and how many of them are free."""

import math
import numbers
import re
from contextlib import suppress
from pathlib import Path

from majax.support.errors import InputError

_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_SIZE_TEXT = r"\s*(?P<number>\d+\.?\d*(?:e\+?\d+)?)\s*(?P<unit>[kmgt]i?|)b?\s*"
_ROUNDS_TO_A_THOUSAND = 999.5  # at three digits

_CGROUP = Path("/sys/fs/cgroup")
# For cgroups 2 and 1: the file of the limit, the file of statistics, and the statistic of the memory in use.
_CONTAINER_FILES = (
    ("memory.max", "memory.stat", "anon"),
    ("memory/memory.limit_in_bytes", "memory/memory.stat", "total_rss"),
)

Size = int | float | str


def parse_size(size: Size) -> int:
    """Bytes from a number, or from text such as "500MB" or "4 GiB"."""
    count: float = math.nan
    if isinstance(size, str):
        match = re.fullmatch(_SIZE_TEXT, size.lower())
        if match:
            count = float(match["number"]) * _UNITS[match["unit"]]
    elif isinstance(size, numbers.Real) and not isinstance(size, bool):
        count = float(size)
    if not 1 <= count < math.inf:
        raise InputError(f"a memory size must be a positive number of bytes or text such as '4GB', not {size!r}")
    return int(count)


def format_size(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if count < _ROUNDS_TO_A_THOUSAND:
            return f"{count:.3g} {unit}"
        count /= _UNITS["k"]
    return f"{count:.3g} TB"


def free_memory() -> int:
    """What this process can still get, from the machine and from its container."""
    import psutil

    free = psutil.virtual_memory().available
    for limit, statistics, used in _CONTAINER_FILES:
        with suppress(OSError, ValueError, KeyError):
            counts = dict(line.split() for line in (_CGROUP / statistics).read_text().splitlines())
            free = min(free, int((_CGROUP / limit).read_text()) - int(counts[used]))
    return int(free)
