"""The kernels' machine code: naming it, keeping it and running it, all without Numba.

A kernel is compiled once for each *form* of its arguments and each processor *level*.
"""
