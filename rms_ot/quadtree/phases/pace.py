"""How long rounds and windows last. Both adapt to counts of work, so a seed fixes the result."""

import math
from dataclasses import dataclass

_WINDOW_OVERHEAD = 20_000  # the Python of one window, in relaxations


@dataclass
class Pace:
    """How far the free duals should rise in the next round, and in the next window of a round."""

    horizon: int
    window: float = 2.0

    def after_round(self, wanted: int, horizon: int, building: int, searching: int) -> None:
        """A longer round saves Builds, but its searches scan more edges. Balance the two."""
        if horizon < wanted:
            self.horizon = horizon
        elif searching > 8 * building:
            self.horizon = max(1, 2 * self.horizon // 3)
        elif searching < 4 * building and wanted == self.horizon:
            self.horizon *= 2

    def next_window(self, left: int) -> int:
        """An equal share of the time that is left in the round."""
        return -(-left // max(1, round(left / self.window)))

    def after_window(self, window: int, looking: int, searching: int) -> None:
        """A longer window saves looking ahead, but lets the forest spread. Balance these too.

        ``searching`` is the work from the window's first augmentation on. Looking ahead more often
        could not have saved what came before.
        """
        ratio = (looking + _WINDOW_OVERHEAD) / (2 * searching + 1)
        factor = min(2.0, max(0.5, math.sqrt(ratio)))
        if factor < 1 or window * factor > self.window:
            self.window = max(1.0, window * factor)
