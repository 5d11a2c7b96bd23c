"""Sizes in bytes, and how many of them are free."""

import math
import numbers
import re

from majax.support import cgroups
from majax.support.errors import InputError

_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_SIZE_TEXT = r"\s*(?P<number>\d+\.?\d*(?:e\+?\d+)?)\s*(?P<unit>[kmgt]i?|)b?\s*"
_ROUNDS_TO_A_THOUSAND = 999.5  # at three digits

Size = int | float | str


def parse_size(size: Size) -> int:
    """Return the bytes that a number stands for, or text such as "500MB" or "4 GiB"."""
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
    """Return what this process can still get: from the machine, from its control groups, and under `ulimit -v` and
    `-d`.
    """
    import psutil

    return max(0, int(min(psutil.virtual_memory().available, cgroups.memory_left(), _left_under_ulimit())))


def _left_under_ulimit() -> float:
    import psutil

    try:
        import resource
    except ImportError:  # Windows
        return math.inf
    usage = psutil.Process().memory_info()
    free = [math.inf]
    for kind, used in ((resource.RLIMIT_AS, usage.vms), (resource.RLIMIT_DATA, getattr(usage, "data", 0))):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            free.append(limit - used)
    return min(free)
