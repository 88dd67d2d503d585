"""Private: k-d ordering, the bounding tree, searches over it, and the certificate."""
