"""What the level loop asks of costs, whatever their kind."""

from collections.abc import Callable
from typing import Protocol

from rms_ot._arrays import Floats, Ints
from rms_ot.flow.arcs import Pairs
from rms_ot.geometry.pyramid import Cloud


class Costs(Protocol):
    """The costs of all pairs of one level, and ways to find the cheap ones.

    ``tolerance`` and ``slack`` are sizes of reduced cost that do not matter.
    """

    shape: tuple[int, int]
    rounding: float  # bounds the relative error of a cost
    is_signed: bool  # whether a pair may cost less than zero
    is_local: bool  # whether cheap arcs are sure to join near neighbours in the order

    def of(self, rows: Ints, cols: Ints) -> Floats:
        """The costs of some arcs."""

    def table(self) -> Floats:
        """All costs, with each row padded to whole lanes."""

    def least_by_row(self, v: Floats, slack: float) -> Floats:
        """The c-transform of ``v``, rounded down."""

    def least_by_column(self, u: Floats, slack: float) -> Floats:
        """The c-transform of ``u``, rounded down."""

    def candidates(self, v: Floats, tolerance: float) -> tuple[Floats, Floats, list[Pairs]]:
        """From a guess ``v``: better guesses ``u`` and ``v``, and each point's cheapest arcs."""

    def price(self, u: Floats, v: Floats, tolerance: float) -> tuple[Floats, list[Pairs]]:
        """Potentials ``u`` lowered until feasible with ``v``, and the arcs that lowered them."""


# The costs between a level of the rows and the same or the next finer level of the columns.
CostsBetween = Callable[[Cloud, Cloud], Costs]
