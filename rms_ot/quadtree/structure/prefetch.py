"""Fetching the next nodes of a search into the cache, since a search mostly waits for memory."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from rms_ot._arrays import Ints
from rms_ot.quadtree.records import Records
from rms_ot.quadtree.structure.graph import Graph
from rms_ot.runtime.jit import inline_step

_LEAD = 4  # how many nodes are scanned while a fetch is on its way
_EDGES_PER_LINE = 5


@intrinsic
def _fetch(_: Any, array: Any, index: Any) -> Any:
    """A hint that ``array[index]`` will be read. It may lie beyond the end."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        place = builder.gep(data, [context.cast(builder, arguments[1], index, types.intp)])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        read_data_to_keep = [cgutils.int32_t(flag) for flag in (0, 3, 1)]
        builder.call(hint, [builder.bitcast(place, cgutils.voidptr_t), *read_data_to_keep])
        return context.get_dummy_value()

    return types.none(array, index), emit


@inline_step
def fetch_ahead(
    graph: Graph, ranges: Records, edges: Records, queue: Ints, scanned: int, queued: int
) -> None:
    """Fetch the records of a later node in the queue, and what those of a nearer one point to."""
    later = queue[min(scanned + 2 * _LEAD, queued - 1)]
    _fetch(graph.nodes, later)
    _fetch(graph.rings, later)
    _fetch(ranges, later)
    nearer = queue[min(scanned + _LEAD, queued - 1)]
    _fetch(graph.nodes, graph.rings[nearer].next)
    for line in range(4):
        _fetch(edges, ranges[nearer].first_edge + line * _EDGES_PER_LINE)
