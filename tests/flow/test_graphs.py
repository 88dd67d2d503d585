"""Making and growing graphs."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rms_ot.flow.graphs import extend
from tests.flow.checks import masked_graph


@given(st.integers(0, 2**32), st.integers(1, 30), st.integers(1, 30), st.integers(1, 9))
def test_a_graph_has_each_arc_once(seed, n, m, parts):
    rng = np.random.default_rng(seed)
    matrix, masks = rng.random((n, m)), rng.random((parts + 1, n, m)) < 0.1
    graph = masked_graph(matrix, *masks[1:])
    extend(graph, masked_graph(matrix, masks[0]), m)
    assert sorted(zip(graph.rows, graph.cols, strict=True)) == list(
        map(tuple, np.argwhere(masks.any(0)))
    )
    assert np.array_equal(graph.rows, np.repeat(np.arange(n), np.diff(graph.starts)))
    assert np.array_equal(graph.cost, matrix[graph.rows, graph.cols])
