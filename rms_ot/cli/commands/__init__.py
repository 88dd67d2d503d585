"""The subcommands, each imported only when it is the one asked for.

A module's ``execute`` reads the inputs, writes the files and returns the text to print.
``distance`` serves ``points``, ``colors`` and ``spatial``. Those that solve share ``options``,
``inputs`` and ``partial``. ``run`` prints nothing of its own; it and its ``patching`` import as
little as they can.
"""
