"""Keeping Ctrl-C working during a compilation."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import event


class _BeforeEachPass(event.Listener):
    def __init__(self, action: Callable[[], None]) -> None:
        self.action, self.thread = action, threading.current_thread()

    def on_start(self, started: Any) -> None:
        if threading.current_thread() is self.thread:
            self.action()

    def on_end(self, ended: Any) -> None:
        pass


@contextlib.contextmanager
def interrupts_between_passes() -> Iterator[None]:
    """Hold Ctrl-C back until Numba's next pass, or the end.

    llvmlite calls back into Python, and has many finalisers. An exception raised in those is lost.
    """
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    pending: list[tuple[Any, ...]] = []

    def deliver() -> None:
        while pending:
            handler(*pending.pop())

    signal.signal(signal.SIGINT, lambda *received: pending.append(received))
    try:
        with event.install_listener("numba:run_pass", _BeforeEachPass(deliver)):
            yield
    finally:
        signal.signal(signal.SIGINT, handler)
        deliver()
