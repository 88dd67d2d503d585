"""The radix heap against a dictionary."""

import numpy as np
import pytest

from rms_ot.quadtree.structure.radix_heap import (
    advance,
    any_due,
    current_key,
    empty_heap,
    push,
    take,
)
from rms_ot.runtime.jit import kernel


@kernel
def queue_node(heap, node, key):
    push(heap, node, key)


@kernel
def take_least(heap, taken):
    count = 0
    if advance(heap):
        while any_due(heap):
            taken[count] = take(heap)
            count += 1
    return current_key(heap), count


@pytest.mark.parametrize("bits", [2, 9, 30, 55])
def test_nodes_come_out_in_the_order_of_their_least_keys(bits):
    rng, heap, taken = np.random.default_rng(bits), empty_heap(40), np.empty(40, np.int64)
    keys, now = {}, 0
    for _ in range(200):
        for node in rng.integers(40, size=rng.integers(4)).tolist():
            key = now + int(rng.integers(1 << rng.integers(bits + 1)))
            keys[node] = min(key, keys.get(node, key))
            queue_node(heap, node, key)
        now, count = take_least(heap, taken)
        assert now == min(keys.values(), default=0)
        assert sorted(taken[:count]) == sorted(node for node in keys if keys[node] == now)
        keys = {node: key for node, key in keys.items() if key > now}
