"""Taking out the shift between the means, which adds the same cost to every plan."""

from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Floats
from rms_ot._problem import Problem

_LEAST_SHIFT = 2.0**-36  # over the largest coordinate: rounding would spoil a smaller one


class Centred(NamedTuple):
    """A problem, and the same with y moved back by ``shift``. They have the same optimal plans."""

    given: Problem
    moved: Problem
    shift: Floats

    @property
    def shift_cost(self) -> float:
        """What the shift adds to the cost of a total mass of 1."""
        return float(self.shift @ self.shift)

    def given_potential(self, v: Floats) -> Floats:
        """A potential on y for the given problem, from one for the moved problem."""
        y = self.moved.y
        return v + 2 * ((y - y[self.given.b.argmax()]) * self.shift).sum(axis=1)


def centre(problem: Problem) -> Centred:
    """Move y onto the mean of x."""
    origin = problem.x[problem.a.argmax()]
    mean_x, mean_y = (
        ((points - origin) * (weights / weights.sum())[:, None]).sum(axis=0)
        for points, weights in ((problem.x, problem.a), (problem.y, problem.b))
    )
    shift = mean_y - mean_x
    shift[np.abs(shift) < _LEAST_SHIFT * np.abs(problem.y).max(axis=0)] = 0
    return Centred(problem, problem._replace(y=problem.y - shift), shift)
