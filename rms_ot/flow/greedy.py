"""A feasible flow from the cheapest arcs first."""

import numpy as np

from rms_ot._arrays import Floats, Ints
from rms_ot.flow.arcs import Flow, Pairs
from rms_ot.flow.masses import north_west_corner
from rms_ot.runtime.jit import kernel


def greedy_flow(pairs: Pairs, reduced: Floats, a: Ints, b: Ints) -> Flow:
    """Fill arcs in order of reduced cost, and pour what is left in the order of the points.

    Each arc uses up one of its ends, so the arcs form a forest.
    """
    order, a, b = np.argsort(reduced), a.copy(), b.copy()
    rows, cols, amount = pairs.rows[order], pairs.cols[order], np.empty(len(order), np.int64)
    _fill(rows, cols, a, b, amount)
    open_rows, open_cols = (np.flatnonzero(left).astype(np.int32) for left in (a, b))
    rest, used = north_west_corner(a[open_rows], b[open_cols]), amount > 0
    return Flow(
        np.concatenate([rows[used], open_rows[rest.rows]]),
        np.concatenate([cols[used], open_cols[rest.cols]]),
        np.concatenate([amount[used], rest.amount]),
    )


@kernel
def _fill(rows: Ints, cols: Ints, a: Ints, b: Ints, amount: Ints) -> None:
    for arc in range(len(rows)):
        amount[arc] = min(a[rows[arc]], b[cols[arc]])
        a[rows[arc]] -= amount[arc]
        b[cols[arc]] -= amount[arc]
