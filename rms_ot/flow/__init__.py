"""Private: solvers for a flow on given arcs and costs. They know no geometry."""
