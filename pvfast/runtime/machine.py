"""What this process may use of the machine, container limits included."""

import contextlib
import ctypes
import functools
import itertools
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# The limit, the use, and the part of it that is only cached files; in versions 2 and 1.
_MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _numbers(group: Path, *names: str) -> list[int]:
    """Read the integers in some of a control group's files; none if one is absent or has no limit."""
    words = [word for name in names for word in _words(group / name) or ["absent"]]
    return [int(word) for word in words] if all(map(str.isdecimal, words)) else []


def _groups(controller: str) -> Iterator[Path]:
    """Yield this process's control group and each one around it, since a limit on any of them binds."""
    yield from (_CGROUPS, _CGROUPS / controller)  # All that a container may see of them.
    for entry in _words(_MEMBERSHIP):
        controllers, _, place = entry.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = Path(place.lstrip("/"))
            yield from (_CGROUPS / controllers / group for group in (own, *own.parents))


@functools.cache
def _core_quota() -> int:
    quotas = (
        _numbers(group, "cpu.max") or _numbers(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        for group in _groups("cpu")
    )
    return min((math.ceil(quota[0] / quota[1]) for quota in quotas if quota), default=sys.maxsize)


def usable_cores() -> int:
    """Return the number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return min(len(os.sched_getaffinity(0)), _core_quota())
    import psutil

    process = psutil.Process()
    return len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else os.cpu_count() or 1


@functools.cache
def _current_core() -> Callable[[], int] | None:
    return getattr(ctypes.PyDLL(None), "sched_getcpu", None) if sys.platform == "linux" else None


@functools.lru_cache(1)  # Nearly always the same as last time.
def _confine(threads: tuple[int, ...], cores: frozenset[int]) -> None:
    for thread in threads:
        with contextlib.suppress(OSError):
            os.sched_setaffinity(thread, cores)


def steer_elsewhere(threads: Iterable[int]) -> None:
    """Keep these helper threads off the caller's core.

    In a virtual machine, Linux often wakes a thread on the core that woke it, although another is idle. The
    two threads then share that core for some milliseconds, which is as long as most calls last.
    """
    if (current := _current_core()) and (others := os.sched_getaffinity(0) - {current()}):
        _confine(tuple(threads), frozenset(others))


def available_memory() -> int:
    """Return the bytes that a new result may take."""
    import psutil

    room = [psutil.virtual_memory().available]
    for group, (limit, use, cached) in itertools.product(set(_groups("memory")), _MEMORY_FILES):
        if most := _numbers(group, limit):
            words = _words(group / "memory.stat")
            reclaimable = int(words[words.index(cached) + 1]) if cached in words else 0
            room.append(most[0] - max(sum(_numbers(group, use)) - reclaimable, 0))
    return max(min(room), 0)
