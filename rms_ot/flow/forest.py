"""Ridding a flow of cycles, so that it can be the simplex's basis."""

import numpy as np

from rms_ot._arrays import Bools, Floats, Ints
from rms_ot.flow.arcs import Flow, Graph
from rms_ot.flow.basis import Basis, flow_of, plant
from rms_ot.flow.exchange import absorb
from rms_ot.runtime.jit import inline_step, kernel


def as_forest(graph: Graph, flow: Flow, sinks: int) -> tuple[Flow, Floats]:
    """A forest on some of a flow's arcs that costs no more, and what each of its arcs costs."""
    sources, cost = len(graph.starts) - 1, _costs_in(graph, flow)
    is_extra = np.empty(len(cost), bool)
    _find_cycles(flow, sources, np.arange(sources + sinks, dtype=np.int32), is_extra)
    if not is_extra.any():
        return flow, cost
    forest, extra = (Flow(*(column[kept] for column in flow)) for kept in (~is_extra, is_extra))
    basis = plant(forest, cost[~is_extra], np.zeros(sources), sinks)
    _absorb_all(basis, np.empty((2, len(basis.nodes)), np.int32), extra, cost[is_extra])
    flow = flow_of(basis)
    return flow, _costs_in(graph, flow)


def _costs_in(graph: Graph, flow: Flow) -> Floats:
    cost = np.empty(len(flow.rows))
    _look_up(graph, flow, cost)
    return cost


@kernel
def _look_up(graph: Graph, flow: Flow, cost: Floats) -> None:
    for k in range(len(cost)):
        arc = graph.starts[flow.rows[k]]
        while graph.cols[arc] != flow.cols[k]:
            arc += 1
        cost[k] = graph.cost[arc]


@kernel
def _find_cycles(flow: Flow, sources: int, leader: Ints, closes_cycle: Bools) -> None:
    """Mark each arc whose ends the earlier arcs already join."""
    for arc in range(len(closes_cycle)):
        one, other = (
            _leader_of(leader, flow.rows[arc]),
            _leader_of(leader, sources + flow.cols[arc]),
        )
        closes_cycle[arc] = one == other
        leader[max(one, other)] = min(one, other)


@inline_step
def _leader_of(leader: Ints, node: int) -> int:
    while leader[node] != node:
        leader[node] = leader[leader[node]]
        node = leader[node]
    return node


@kernel
def _absorb_all(basis: Basis, paths: Ints, extra: Flow, cost: Floats) -> None:
    for arc in range(len(cost)):
        sink = basis.sources + extra.cols[arc]
        absorb(basis, paths, extra.rows[arc], sink, cost[arc], extra.amount[arc])
