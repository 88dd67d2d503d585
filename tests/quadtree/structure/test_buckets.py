"""The radix heap against a dictionary."""

import numpy as np
import pytest

from rms_ot.quadtree.structure.buckets import (
    advance,
    any_due,
    current_key,
    empty_buckets,
    push,
    take,
)
from rms_ot.runtime.jit import kernel


@kernel
def queue_node(buckets, node, key):
    push(buckets, node, key)


@kernel
def take_least(buckets, taken):
    count = 0
    if advance(buckets):
        while any_due(buckets):
            taken[count] = take(buckets)
            count += 1
    return current_key(buckets), count


@pytest.mark.parametrize("bits", [2, 9, 30, 55])
def test_nodes_come_out_in_the_order_of_their_least_keys(bits):
    rng, buckets, taken = np.random.default_rng(bits), empty_buckets(40), np.empty(40, np.int64)
    keys, now = {}, 0
    for _ in range(200):
        for node in rng.integers(40, size=rng.integers(4)).tolist():
            key = now + int(rng.integers(1 << rng.integers(bits + 1)))
            keys[node] = min(key, keys.get(node, key))
            queue_node(buckets, node, key)
        now, count = take_least(buckets, taken)
        assert now == min(keys.values(), default=0)
        assert sorted(taken[:count]) == sorted(node for node in keys if keys[node] == now)
        keys = {node: key for node, key in keys.items() if key > now}
