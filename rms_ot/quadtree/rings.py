"""Rings: circular lists through the fields ``next`` and ``previous`` of an array of records."""

import numpy as np

from rms_ot.quadtree.records import Records, integer_record
from rms_ot.runtime.jit import inline_step

RING = integer_record("next previous")


def lone_rings(count: int) -> Records:
    """Rings of one node each."""
    return np.repeat(np.arange(count, dtype=np.int32), 2).view(RING)


@inline_step
def join_ring(rings: Records, node: int, member: int) -> None:
    """Put a lone node in the ring of ``member``."""
    following = rings[member].next
    rings[node].next, rings[node].previous = following, member
    rings[member].next = rings[following].previous = node


@inline_step
def leave_ring(rings: Records, node: int) -> None:
    """Take a node out of its ring, if it is in one."""
    following, preceding = rings[node].next, rings[node].previous
    rings[preceding].next, rings[following].previous = following, preceding
    rings[node].next = rings[node].previous = node
