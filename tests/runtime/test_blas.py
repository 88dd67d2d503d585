"""Matrix products stay on their thread, and the libraries' settings come back."""

import multiprocessing
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from rms_ot.runtime import blas
from rms_ot.runtime.parallel import run_all


def counts():
    return {setting.read() for setting in blas._settings()}


@pytest.fixture
def two_threads():
    with threadpool_limits(2, "blas"):
        if counts() != {2}:
            pytest.skip("this BLAS has no count of threads")
        yield


def test_the_first_to_enter_may_leave_first(two_threads):
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        limits = {pool: blas.single_threaded_blas() for pool in (one, other)}
        for pool, limit in limits.items():
            pool.submit(limit.__enter__).result()
        for pool, limit in limits.items():
            assert pool.submit(counts).result() == {1}
            pool.submit(limit.__exit__, None, None, None).result()
        assert counts() == one.submit(counts).result() == other.submit(counts).result() == {2}


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_forked_during_another_threads_solve(two_threads):
    limit = blas.single_threaded_blas()
    with ThreadPoolExecutor(1) as solver:
        solver.submit(limit.__enter__).result()
        with multiprocessing.get_context("fork").Pool(1) as pool:
            in_child = pool.apply(counts)
        solver.submit(limit.__exit__, None, None, None).result()
    assert in_child == {2}


def test_accelerate_is_set_on_each_helper_and_its_false_warnings_ignored(monkeypatch):
    mode, together = threading.local(), threading.Barrier(2, timeout=60)
    library = SimpleNamespace(
        BLASGetThreading=lambda: getattr(mode, "value", 0),
        BLASSetThreading=lambda value: setattr(mode, "value", value),
    )
    monkeypatch.setattr(blas, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(blas, "ctypes", SimpleNamespace(CDLL=lambda _: library))
    monkeypatch.setattr(blas, "_settings", blas._accelerate_settings)

    def look(_):
        together.wait()
        return library.BLASGetThreading(), np.geterr()["divide"]

    with blas.single_threaded_blas():
        assert run_all(look, range(2), 2) == [(1, "ignore")] * 2
    assert run_all(look, range(2), 2) == [(0, "warn")] * 2
