import pytest
from hypothesis import settings

pytest_plugins = ["tests.old_libraries_plugin", "tests.runtime.catalogue_plugin"]

# Seeded, and without deadlines: a first example may wait for the compiler.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def early_levels(monkeypatch):
    """Send problems of a few hundred points through the level loop, so that tests stay small."""
    monkeypatch.setattr("rms_ot.flow.dense.solver._MOST_PAIRS", 300 * 300)
