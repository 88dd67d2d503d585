"""The progress bar moves between an engine's reports."""

import threading

import numpy as np
import pytest

from rms_ot._progress import forecast, progress_bar


@pytest.mark.parametrize("reported", [0.01, 0.4, 0.9])
def test_the_forecast_keeps_rising_and_never_ends(reported):
    shares = [forecast(reported, reported, now) for now in np.linspace(reported, 3, 50)]
    assert shares[0] == pytest.approx(reported)
    assert (np.diff(shares) > 0).all() and shares[-1] < 1


def test_the_bar_moves_while_the_engine_is_silent(monkeypatch):
    shown, moved, threads = set(), threading.Event(), set(threading.enumerate())

    def refresh(bar, *arguments, **options):
        shown.add(bar.n)
        if len(shown) > 2:
            moved.set()

    monkeypatch.setattr("tqdm.std.tqdm.refresh", refresh)
    with progress_bar() as report:
        report(1e-6)
        assert moved.wait(60)
    assert set(threading.enumerate()) <= threads
