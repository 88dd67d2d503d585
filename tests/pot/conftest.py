"""POT is the oracle here. With a version before 0.9.7, skip the tests that it cannot judge."""

import re
from pathlib import Path

import ot
import pytest

NEEDS_NEWER_POT = re.compile(
    r"test_(parity|foreign)\.py"
    r"|test_patch\.py.*(optimum.*\[(solve|lazy)|wrong_answers|tiny|unrecognised.*>0)"
    r"|test_devices\.py.*\[(cosine|split)"
    r"|test_dist\.py.*(same_as_pot.*(tensor|options6)|(cosine|correlation)-(tensor|F)|that_count)"
)


def pytest_itemcollected(item):
    is_old = not hasattr(ot, "emd2_lazy")
    if is_old and item.path.parent == Path(__file__).parent and NEEDS_NEWER_POT.search(item.nodeid):
        item.add_marker(pytest.mark.skip(reason="compares with POT 0.9.7"))
