"""The memory and the cores that Windows gives this process. ``os`` tells neither."""

import ctypes
import functools
import math
from typing import Any

_THIS_PROCESS = ctypes.c_void_p(-1)  # what GetCurrentProcess returns


class _MemoryStatus(ctypes.Structure):
    """``MEMORYSTATUSEX``."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("total_physical", ctypes.c_uint64),
        ("other_sizes", ctypes.c_uint64 * 6),
    )


@functools.cache
def _kernel32() -> Any:
    return vars(ctypes)["WinDLL"]("kernel32")


def installed_memory() -> float:
    """The machine's bytes; infinite if unknown."""
    status = _MemoryStatus(length=ctypes.sizeof(_MemoryStatus))
    is_known = _kernel32().GlobalMemoryStatusEx(ctypes.pointer(status))
    return status.total_physical if is_known else math.inf


def allowed_cores() -> int | None:
    """How many cores the process is confined to, or None if it is not.

    The masks cover one group of up to 64 cores, and are 0 for a process that spans several.
    """
    own, system = ctypes.c_size_t(), ctypes.c_size_t()
    _kernel32().GetProcessAffinityMask(_THIS_PROCESS, ctypes.pointer(own), ctypes.pointer(system))
    return own.value.bit_count() if 0 != own.value != system.value else None
