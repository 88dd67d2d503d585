"""Threads that live for one call, and stopping them.

No pool outlives a call, so forking is safe and callers on different threads share nothing.
Python handles Ctrl-C only on the main thread and between kernels. Engines therefore run kernels
in short slices and call ``checkpoint`` between them, which is where other threads give up.
"""

import threading
from collections.abc import Callable, Sequence, Sized
from concurrent.futures import CancelledError
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")

# One list for each enclosing ``run_all``; a list with something in it means "stop".
_failures: ContextVar[tuple[list[BaseException], ...]] = ContextVar("failures", default=())


def threads_for(points: Sized, threads: int) -> int:
    """The threads worth starting for one quick pass over ``points``."""
    return threads if len(points) > 3000 else 1


def checkpoint() -> None:
    """Raise if an enclosing ``run_all`` has failed or been interrupted."""
    if any(_failures.get()):
        raise CancelledError


def _checked(task: Callable[[Item], Value], item: Item) -> Value:
    checkpoint()
    return task(item)


def run_all(task: Callable[[Item], Value], items: Sequence[Item], threads: int) -> list[Value]:
    """Map ``task`` over ``items`` in order, on up to ``threads`` threads, the caller's included.

    The first exception stops the other tasks at their next checkpoint and is raised here.
    """
    if threads == 1 or len(items) <= 1:
        return [_checked(task, item) for item in items]
    results: list[Any] = [None] * len(items)
    pending = iter(range(len(items)))
    taking = threading.Lock()
    failures: list[BaseException] = []
    watched = (*_failures.get(), failures)

    def work() -> None:
        token = _failures.set(watched)
        try:
            while True:
                with taking:
                    index = next(pending, None)
                if index is None:
                    return
                results[index] = _checked(task, items[index])
        except BaseException as error:
            failures.append(error)
        finally:
            _failures.reset(token)

    helpers = [threading.Thread(target=work) for _ in range(min(threads, len(items)) - 1)]
    try:
        for helper in helpers:
            helper.start()
        work()
        for helper in helpers:
            helper.join()
    except BaseException as error:
        failures.append(error)
        raise
    if failures:
        raise failures[0]
    return results
