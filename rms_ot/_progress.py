"""The progress bar."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator

_TICK = 0.1  # seconds
_KNEE = 0.75  # past this share, a forecast only creeps towards the end


def forecast(reported: float, reported_at: float, now: float) -> float:
    """The share done by ``now``, if work goes on at the pace of the last report."""
    expected, knee = reported * now / reported_at, max(reported, _KNEE)
    if expected <= knee or knee >= 1.0:
        return min(expected, 1.0)
    return 1.0 - (1.0 - knee) * math.exp((knee - expected) / (1.0 - knee) / 2)


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[float], None]]:
    """Give an engine a function to report its share done to.

    Reports can be far apart, so a thread of its own keeps the bar and its clock moving.
    """
    from tqdm.auto import tqdm

    start, is_over, reports = time.perf_counter(), threading.Event(), [(0.0, 1.0)]

    def report(share: float) -> None:
        reports[0] = (share, time.perf_counter() - start + 1e-9)

    def tick() -> None:
        while not is_over.wait(_TICK):
            bar.n = max(bar.n, forecast(*reports[0], time.perf_counter() - start))
            bar.refresh()

    with tqdm(total=1.0, leave=False, bar_format="solving {l_bar}{bar}| {elapsed}") as bar:
        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield report
        finally:
            is_over.set()
            ticker.join()
