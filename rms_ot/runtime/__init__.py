"""Private: compilation, vector lanes, accurate sums, threads and size limits."""
