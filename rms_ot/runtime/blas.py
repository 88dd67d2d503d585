"""Keeping matrix products on the thread that calls them.

Our own threads already share out the work. A product that used more would ignore ``threads``,
and could round differently at each thread count.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any


class _Limit:
    """The limit is the whole process's, so the first to need it sets it and the last lifts it."""

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0
        self.limiter: Any = None


_limit = _Limit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: setattr(_limit, "lock", threading.Lock()))


@functools.cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def single_threaded_blas() -> Iterator[None]:
    """While inside, NumPy's matrix products start no threads."""
    with _limit.lock:
        if _limit.users == 0:
            _limit.limiter = _libraries().limit(limits=1)
        _limit.users += 1
    try:
        yield
    finally:
        with _limit.lock:
            _limit.users -= 1
            if _limit.users == 0:
                _limit.limiter.restore_original_limits()
