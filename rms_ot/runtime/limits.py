"""The host's cores and memory, and refusing, before any work, a problem that cannot fit."""

import contextlib
import functools
import math
import os
from pathlib import Path

MAX_POINTS = 100_000_000  # in both clouds together; keeps arcs and tour places within 32 bits

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def core_count() -> int:
    """The number of cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def memory_size() -> float:
    """Bytes of memory in the machine, or in the container if that is less; infinite if unknown."""
    sizes = [math.inf]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            sizes.append(int(Path(path).read_text()))
    return min(size for size in sizes if size > 0)


def require_memory(
    needed: float, task: str, advice: str = "Use fewer points or a larger eps."
) -> None:
    """Raise ``MemoryError`` with the estimate if ``task`` needs more bytes than there are."""
    if needed > memory_size():
        raise MemoryError(
            f"{task} needs about {needed / 1e9:,.1f} GB, and this machine has "
            f"{memory_size() / 1e9:,.1f} GB. {advice}"
        )


def require_room(points: int, eps: float) -> None:
    """Refuse a solve on this many points in all if memory or the index width forbids it."""
    needed = points * (150 if eps > 0 else 450)
    if points > MAX_POINTS:
        raise MemoryError(
            f"{points:,} points would need about {needed / 1e9:,.1f} GB, and 32-bit indices allow "
            f"at most {MAX_POINTS:,} in both clouds together. Use fewer points."
        )
    require_memory(needed, f"solving for {points:,} points")
