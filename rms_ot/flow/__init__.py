"""Private: solvers for a flow on given arcs and costs. They know no geometry.

Arcs, graphs and integer masses live here. ``simplex`` solves any weights, ``matching`` equal
masses, and ``dense`` small problems over all their pairs.
"""
