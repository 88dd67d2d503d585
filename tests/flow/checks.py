"""Graphs from masks, and a check of an optimum on them."""

import numpy as np

from rms_ot.flow.arcs import Pairs
from rms_ot.flow.graphs import graph_of


def masked_graph(matrix, *masks):
    parts = [Pairs(*(index.astype(np.int32) for index in mask.nonzero())) for mask in masks]
    return graph_of(parts, matrix.shape, lambda rows, cols: matrix[rows, cols])


def check_optimum(optimum, matrix, is_arc, a, b):
    """Feasible on both sides and tight on the flow, which proves it the best on these arcs."""
    flow, paid, u, v = optimum
    plan, reduced = as_matrix(flow, matrix.shape), matrix - u[:, None] - v
    assert np.array_equal(plan.sum(1), a) and np.array_equal(plan.sum(0), b)
    assert (flow.amount > 0).all() and not plan[~is_arc].any()
    assert np.array_equal(paid, matrix[flow.rows, flow.cols])
    assert reduced[is_arc].min() > -1e-7 and reduced[plan > 0].max() < 1e-7


def as_matrix(flow, shape):
    plan = np.zeros(shape, np.int64)
    plan[flow.rows, flow.cols] = flow.amount
    return plan
