"""Private: kernels and how they come to run, accurate sums, threads and the host's limits.

``jit`` marks kernels. ``store`` keeps and loads their machine code, and knows nothing of Numba.
``compiler`` makes that code, and is imported only when the store lacks it.
"""
