"""From a kernel's Python source to machine code. Nothing outside this folder imports Numba.

``translation`` has Numba turn steps into LLVM's IR, ``entry`` adds the function that Python calls,
and ``machine_code`` optimises the whole for each processor level.
"""
