"""The limits that Linux control groups, of either version, put on this process.

A limit on any group above the process's own applies too: that is where Slurm and systemd set it.
"""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def memory_limit(process: Path = _PROCESS) -> float:
    """The bytes allowed; infinite if there is no limit."""
    limits = [math.inf]
    for folder in _groups(process, "memory"):
        limits += _numbers(folder, "memory.max") + _numbers(folder, "memory.limit_in_bytes")
    return min(limits)


def cpu_quota(process: Path = _PROCESS) -> float:
    """How many cores' worth of time is allowed; infinite if there is no quota."""
    quotas = [math.inf]
    for folder in _groups(process, "cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            match _numbers(folder, *files):
                case [time, period]:
                    quotas.append(time / period)
    return min(quotas)


def _numbers(folder: Path, *names: str) -> list[int]:
    """The positive integers in these files. No limit is written as "max" or -1."""
    words = [word for name in names for line in _lines(folder / name) for word in line.split()]
    return [int(word) for word in words if word.isdecimal() and int(word) > 0]


def _lines(path: Path) -> list[str]:
    try:
        return os.fsdecode(path.read_bytes()).splitlines()
    except OSError:
        return []


def _groups(process: Path, controller: str) -> Iterator[Path]:
    """The folders of the process's group and of every visible group above it."""
    memberships: dict[str, PurePosixPath] = {}  # by controller; version 2 has one, under ""
    for line in _lines(process / "cgroup"):
        with contextlib.suppress(ValueError):
            _, controllers, group = line.split(":", 2)
            memberships |= dict.fromkeys(controllers.split(","), PurePosixPath(group))
    for key, root, mount in _mounts(process, controller):
        own = memberships.get(key, root)
        # A container may be told its group's name on the host, and see only that group.
        inside = own.relative_to(root) if own.is_relative_to(root) else PurePosixPath()
        if ".." not in inside.parts:
            yield from (mount / group for group in (inside, *inside.parents))


def _mounts(process: Path, controller: str) -> Iterator[tuple[str, PurePosixPath, Path]]:
    """For each hierarchy that may hold the controller: its key, its top group and its folder."""
    for line in _lines(process / "mountinfo"):
        match [_unescaped(field) for field in line.split(" ")]:
            case [_, _, _, root, mount, *_, "-", "cgroup2", _, _]:
                yield "", PurePosixPath(root), Path(mount)
            case [_, _, _, root, mount, *_, "-", "cgroup", _, options]:
                if controller in options.split(","):
                    yield controller, PurePosixPath(root), Path(mount)


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field)
