"""Making POT itself run on our engine.

``switch`` puts functions in place and takes them away. ``stand_ins`` replace POT's compiled
solvers. For the lazy patch, ``redirects`` send a program's own calls to our drop-ins.
"""
