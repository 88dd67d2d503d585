import sys

import pytest

from rms_ot.runtime import supply
from rms_ot.runtime.store import files
from tests.runtime.toy import Toy


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """Its store is ``installed`` in the temporary folder, and the user's cache is ``user``."""
    assert supply.loader_works()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for variable in ("XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.setenv(variable, str(tmp_path / "user"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(files, "installed_folder", lambda: str(tmp_path / "installed"))
    package = Toy(tmp_path, monkeypatch)
    yield package
    package.forget()
