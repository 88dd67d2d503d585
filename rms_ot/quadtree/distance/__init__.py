"""The shifted quadtree, its well-separated pairs, and the distance d_Q that they define."""
