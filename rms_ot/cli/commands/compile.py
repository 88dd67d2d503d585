"""``rms-ot compile``: filling the store of kernels, so that no solve waits for the compiler."""

from argparse import Namespace

from rms_ot.runtime.store.filling import fill_store


def execute(arguments: Namespace) -> str:
    """Compile what the store lacks."""
    return fill_store()
