"""The lock that is held while code is loaded or compiled."""

import logging  # noqa: F401 (for the order of the fork handlers)
import os
import threading

# A fork waits for it, since a child would inherit LLVM's and Numba's locks with no thread to
# release them. Later handlers run first, so this one precedes that of logging,
# whose lock the compiler needs.
lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
    )
