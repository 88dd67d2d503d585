"""A binary heap of nodes. A node's ``slot`` is its place in the heap, or 0; entry 0 is unused."""

import numpy as np

from rms_ot.quadtree.records import Records
from rms_ot.runtime.jit import inline_step, signed, step

ENTRY = np.dtype([("key", "i8"), ("node", "i8")])


@inline_step
def _put(nodes: Records, heap: Records, slot: int, node: int, key: int) -> None:
    heap[slot].node, heap[slot].key, nodes[node].slot = node, key, slot


@step
def push(nodes: Records, heap: Records, size: int, node: int, key: int) -> int:
    """Queue a node, unless it is queued with a lower key. Return the new size."""
    slot = signed(nodes[node].slot)
    if slot == 0:
        slot = size = size + 1
    elif heap[slot].key <= key:
        return size
    while slot > 1 and heap[slot >> 1].key > key:
        _put(nodes, heap, slot, heap[slot >> 1].node, heap[slot >> 1].key)
        slot >>= 1
    _put(nodes, heap, slot, node, key)
    return size


@step
def drop_first(nodes: Records, heap: Records, size: int) -> int:
    """Remove ``heap[1]``, which has the least key. Return the new size."""
    first, node, key = heap[1].node, heap[size].node, heap[size].key
    slot, child = signed(1), 2
    while child < size:
        child += heap[child + 1].key < heap[child].key
        if heap[child].key >= key:
            break
        _put(nodes, heap, slot, heap[child].node, heap[child].key)
        slot, child = child, 2 * child
    _put(nodes, heap, slot, node, key)
    nodes[first].slot = 0
    return size - 1
