"""Every constant of the algorithm, with practical values and the paper's own."""

import math
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Constants:
    """The first six fields set the accuracy; the others affect only speed.

    Attributes:
        mean_cost: The mean edge cost, after scaling, of the estimate of the optimum (A3).
        subcell_exponent: Level i has smallest subcells of side
            ``mu_i = 2 ** (i // 2 + subcell_exponent)``. Its non-local edges pay ``mu_i ** 2``.
        sublevels: Quadtree levels below the integer lattice. No subcell is smaller than these.
        grading: A box is a subcell once its side is at most this times its distance to the
            boundary of the child that holds it.
        separation: A box is well separated from another once its side is at most this times the
            gap between them.
        spread: Parcels are small enough once their spread is at most this times the optimum.
        compressed: If false, every cell is sparse and each search runs on the points.
        sparse_points: A cell is full if it has more points than this,
        sparse_factor: and more than this times ``mu_i ** 2``.
        piece_locations: Pieces lie below level ``2 * i // 3`` if a typical piece would otherwise
            have more distinct locations than this.
        smallest_cells: A phase runs in the smallest cells that no admissible edge can leave, and
            not in those of its own level.
        phases: How many levels get a phase. ``None`` goes on until ``n ** (1/4)`` points are free.
        pairs_per_point: A round is cut short rather than list more WSPD pairs than this for
            each point,
        spare_pairs: and this many besides. Long rounds save time wherever memory is no concern.
    """

    mean_cost: float
    subcell_exponent: int
    sublevels: int
    grading: float
    separation: float
    spread: float = 0
    compressed: bool = True
    sparse_points: int = 24
    sparse_factor: float = 1
    piece_locations: float = 3
    smallest_cells: bool = True
    phases: int | None = None
    pairs_per_point: float = 48
    spare_pairs: int = 0

    @classmethod
    def practical(cls, eps: float) -> "Constants":
        """Values measured to give an error well under ``eps``."""
        eps = max(eps, 1e-9)
        mean_cost, ratio = 3 / (eps * min(eps, 0.5)), min(1.5 * eps, 0.75)
        # The error of a subcell is in proportion to eps, but a finer lattice has more levels.
        exponent = -3 - max(0, math.floor(math.log(0.5 / eps, 32)))
        return cls(mean_cost, exponent, 0, ratio, ratio, spread=0.3 * eps, spare_pairs=2**22)

    @classmethod
    def literal(cls, n: int, eps: float) -> "Constants":
        """The paper's values, with c1 = 2, for a few dozen points and eps of 1/4 or more.

        Beyond that their costs outgrow 64 bits. Their phases match nothing at any feasible size.
        """
        log_delta = math.ceil(math.log2(2048 * n**3 / eps**2))
        sublevels = math.ceil(2 * math.log2(log_delta / eps)) + 2
        return cls(
            mean_cost=256 / eps**2,
            subcell_exponent=-sublevels,
            sublevels=sublevels,
            grading=eps / 144,
            separation=eps / 36,  # two diagonals are then under eps / 12 of the gap
            sparse_points=0,
            piece_locations=math.inf,
            smallest_cells=False,
            phases=math.ceil(3 * math.log2(n) / 4),
        )

    def most_pairs(self, n: int) -> int:
        """The budget of one round on ``n`` points of each colour."""
        return int(2 * n * self.pairs_per_point) + self.spare_pairs

    def finer(self, factor: float) -> "Constants":
        """The values for another try, in which each source of error shrinks by about ``factor``."""
        return replace(
            self,
            mean_cost=self.mean_cost / factor**2,
            subcell_exponent=self.subcell_exponent + math.floor(math.log(factor, 4)),
            grading=self.grading * factor,
            separation=self.separation * factor,
            spread=self.spread * factor,
        )
