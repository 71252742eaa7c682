"""What this process may use of the machine, container limits included."""

import contextlib
import ctypes
import functools
import math
import os
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

_CGROUP = Path("/sys/fs/cgroup")


def _numbers(*names: str) -> list[int]:
    """Read the integers in some control-group files; none if a file is absent or says "max"."""
    try:
        return [int(word) for name in names for word in (_CGROUP / name).read_text().split()]
    except (OSError, ValueError):
        return []


@functools.cache
def _core_quota() -> int:
    quota = _numbers("cpu.max") or _numbers("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us")
    return math.ceil(quota[0] / quota[1]) if quota and quota[0] > 0 else sys.maxsize


def usable_cores() -> int:
    """Return the number of cores that this process may run on."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _core_quota())


@functools.cache
def _current_core() -> Callable[[], int] | None:
    return getattr(ctypes.PyDLL(None), "sched_getcpu", None) if sys.platform == "linux" else None


@functools.lru_cache(1)  # Nearly always the same as last time.
def _confine(threads: tuple[int, ...], cores: frozenset[int]) -> None:
    for thread in threads:
        with contextlib.suppress(OSError):
            os.sched_setaffinity(thread, cores)


def steer_elsewhere(threads: Iterable[int]) -> None:
    """Keep these threads of ours off the caller's core.

    In a virtual machine, Linux often wakes a thread on the core that woke it rather than on one that
    sleeps. The two then take turns for some milliseconds, which is as long as most calls last.
    """
    if (current := _current_core()) and (others := os.sched_getaffinity(0) - {current()}):
        _confine(tuple(threads), frozenset(others))


def available_memory() -> int:
    """Return the bytes that a new result may take, or a very large number if that is unknown."""
    limits = [sys.maxsize, *_numbers("memory.max"), *_numbers("memory/memory.limit_in_bytes")]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError), open("/proc/meminfo") as lines:
        limits += [1024 * int(line.split()[1]) for line in lines if line.startswith("MemAvailable")]
    return min(limits)
