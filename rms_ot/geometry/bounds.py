"""Lower bounds on ``cost(q, y) - v(y)``: for a leaf's eight points, and for eight sibling nodes.

In a node's frame, let ``d`` be a point and ``p`` the query. For squared distances,

    |q - y|**2 - v = |p|**2 - 2 p.d + lift,

and with the minorant for the lift, the minimum over the box has a closed form, axis by axis.
Every other cost is convex, so it lies above any of its tangent planes. Adding the node's plane
gives a bound that is linear over the box.
"""

from rms_ot._arrays import Floats
from rms_ot.geometry.ground import Law, add_measures
from rms_ot.geometry.tree import (
    CENTRE,
    CURVE,
    DIRECTION,
    FOCUS,
    HIGH,
    LOW,
    SLOPE,
    Tree,
    field,
    leaf_row,
)
from rms_ot.runtime.jit import inline_step
from rms_ot.runtime.powers import power
from rms_ot.runtime.simd import Lanes, greater, lesser, load, magnitude, root, spread, where_below
from rms_ot.runtime.sums import ROUNDING

_TINY = 2.0**-1022


@inline_step
def leaf_measures(tree: Tree, law: Law | None, queries: Floats, query: int, leaf: int) -> Lanes:
    """The measures from a query to a leaf's points."""
    measures = spread(0.0)
    for axis in range(len(tree.axes)):
        offsets = leaf_row(tree, leaf, axis) - queries[query, axis]
        measures = add_measures(measures, offsets, False if law is None else law.is_cityblock)
    return measures


@inline_step
def values_of(law: Law | None, measures: Lanes, potentials: Lanes) -> tuple[Lanes, Lanes]:
    """Costs less potentials, lowered by their margins for rounding, and those margins."""
    if law is None:
        costs, margins = measures, (measures + magnitude(potentials)) * (0.5 * ROUNDING)
    else:
        costs = _raised(measures, law.exponent)
        margins = costs * law.rounding + magnitude(potentials) * (0.5 * ROUNDING)
    return costs - (potentials + margins), margins


@inline_step
def _raised(values: Lanes, exponent: float) -> Lanes:
    if exponent == 0.5:
        return root(values)
    if exponent in (1.5, 2.0):  # lowered in case an underflow rounds up
        return greater(values * (root(values) if exponent == 1.5 else values) - _TINY, 0.0)
    return values if exponent == 1.0 else power(values, exponent)


@inline_step
def group_bounds(tree: Tree, law: Law | None, queries: Floats, query: int, group: int) -> Lanes:
    """The lower bounds of eight siblings."""
    if law is None:
        return _minorant_bounds(tree, queries, query, group)
    else:
        return _tangent_bounds(tree, law, queries, query, group)


@inline_step
def _field(tree: Tree, group: int, axis: int, name: int) -> Lanes:
    return load(tree.groups, field(tree.axes, group, axis, name))


@inline_step
def _minorant_bounds(tree: Tree, queries: Floats, query: int, group: int) -> Lanes:
    bound, square = _field(tree, group, 0, -1), spread(0.0)
    for axis in range(len(tree.axes)):
        along = spread(0.0)
        for k in range(len(tree.axes)):
            offset = queries[query, k] - _field(tree, group, k, CENTRE)
            along += offset * _field(tree, group, axis, DIRECTION + k)
            if k == axis:
                square += offset * offset
        pull = along * 2.0 - _field(tree, group, axis, SLOPE)
        lowest = greater(pull * _field(tree, group, axis, FOCUS), _field(tree, group, axis, LOW))
        lowest = lesser(lowest, _field(tree, group, axis, HIGH))
        bound += lowest * (lowest * _field(tree, group, axis, CURVE) - pull)
    return bound + square * (1.0 - 2.0 * ROUNDING)


@inline_step
def _tangent_bounds(tree: Tree, law: Law, queries: Floats, query: int, group: int) -> Lanes:
    """The metric lies above a linear form, and the cost above its tangent in the metric.

    The tangent touches at the distance where the cost is about as steep as the node's plane.
    """
    distance, square, extent = spread(0.0), spread(0.0), spread(0.0)
    for axis in range(len(tree.axes)):
        offset = _field(tree, group, axis, CENTRE) - queries[query, axis]
        heading = _heading(tree, law, queries, query, group, axis)
        distance, square = distance + offset * heading, square + heading * heading
        extent += _field(tree, group, axis, HIGH) - _field(tree, group, axis, LOW)
    unit = spread(1.0) if law.is_cityblock else 1.0 / root(square + 1e-300)
    distance *= unit
    touch, steepness = distance, spread(1.0)
    if law.p != 1.0:
        touch = lesser(greater(_field(tree, group, 0, FOCUS), distance - extent * 0.25), distance)
        touch = greater(touch, 0.0)
        steepness = _raised(touch, law.p - 1.0) * law.p
    scale = steepness * unit
    bound = _field(tree, group, 0, -1) + steepness * (distance - touch * (1.0 - 1.0 / law.p))
    for axis in range(len(tree.axes)):
        along = spread(0.0)
        for k in range(len(tree.axes)):
            heading = _heading(tree, law, queries, query, group, k)
            along += heading * _field(tree, group, axis, DIRECTION + k)
        pull = along * scale + _field(tree, group, axis, SLOPE)
        bound += lesser(
            pull * _field(tree, group, axis, LOW), pull * _field(tree, group, axis, HIGH)
        )
    return bound - steepness * (magnitude(distance) + extent) * (2.0 * law.rounding)


@inline_step
def _heading(tree: Tree, law: Law, queries: Floats, query: int, group: int, axis: int) -> Lanes:
    """One coefficient of the linear form, which for the Euclidean metric is yet to be normalised.

    For city-block, any from -1 to 1 is valid. In an upright box that spans the query, the best
    opposes the node's slope.
    """
    offset = _field(tree, group, axis, CENTRE) - queries[query, axis]
    if not law.is_cityblock:
        return offset + _field(tree, group, axis, CURVE)
    within = greater(lesser(_field(tree, group, axis, SLOPE) * -1.0, 1.0), -1.0)
    if law.p != 1.0:
        within = where_below(within, 0.0, -1.0, 1.0)
    within = where_below(offset + _field(tree, group, axis, HIGH), 0.0, -1.0, within)
    return where_below(0.0, offset + _field(tree, group, axis, LOW), 1.0, within)
