"""Reading users' files, by the plain reading, with a record of how each was read.

``points``, ``grids`` and ``images`` are the ways in. ``text``, ``arrays`` and ``meshes`` turn a
format into ``columns``; ``axes`` chooses among those, and ``pairing`` matches them across files.
Nothing here prints, warns or changes the process: doubts go into the ``reading``.
"""
