"""The compressed data structure (section 6), and the matching that it holds (section 4).

``operations`` has its four operations. They act on the ``graph`` that ``bridges`` and ``construct``
make over each ``active_tree``. HungarianSearch is ``forest``, on the edges that ``candidates``
chooses, and then ``projection``, which calls ``sync``. ``augment`` flips the ``matching``.
"""
