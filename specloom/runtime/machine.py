"""The cores and memory that this process may use. A container's limits are not those of its host."""

import math
import os
from contextlib import suppress
from pathlib import Path

import psutil

_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_BYTES_EACH = 2**30  # what a worker process may need


def cores() -> int:
    """Dask counts them too, but a run on threads does not import it."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = [*_limits("", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min([count, *(math.ceil(quota / period) for quota, period in quotas)])


def worker_processes() -> int:
    limits = [*_limits("", "memory.max"), *_limits("memory", "memory.limit_in_bytes")]
    memory = min([psutil.virtual_memory().total, *(limit for (limit,) in limits)])
    return max(min(cores(), memory // _BYTES_EACH), 1)


def _limits(controller: str, *names: str) -> list[list[int]]:
    """The numbers in these files, for our control group and each one above it that sets them.

    The `controller` is empty in version 2 of control groups.
    """
    found, group = [], "/"
    with suppress(OSError):
        for _, controllers, path in (line.split(":", 2) for line in _MEMBERSHIP.read_text().splitlines()):
            group = path if controller in controllers.split(",") else group
    own = Path(group.lstrip("/"))
    for folder in (own, *own.parents):
        with suppress(OSError, ValueError):  # no limit is written as "max", or as -1
            words = " ".join((_CGROUPS / controller / folder / name).read_text() for name in names).split()
            found += [[int(word) for word in words]] * (int(words[0]) > 0)
    return found
