"""How a fold goes along its path: which points it solves, and in what order it tries them."""

from typing import NamedTuple, TypeAlias

import numpy as np


class EveryPoint(NamedTuple):
    """Solve and try all ``n_points``, as given budgets and unrefined SVMs require."""

    n_points: int

    @property
    def may_skip(self) -> bool:
        """Whether a point can go untried."""
        return False

    @property
    def solved(self) -> list[int]:
        return [*range(self.n_points)]

    def runs(self, family: str, gaps: np.ndarray) -> list[list[int]]:
        """The points to try, in runs that may each be cut short. An infinite gap is infeasible."""
        return [np.flatnonzero(gaps < np.inf).tolist()]


class FromAnchor(NamedTuple):
    """Solve only at the ``anchor``, and descend from there to either end."""

    n_points: int
    anchor: int

    @property
    def may_skip(self) -> bool:
        return True

    @property
    def solved(self) -> list[int]:
        return [self.anchor]

    def runs(self, family: str, gaps: np.ndarray) -> list[list[int]]:
        if family == "convex":
            return [self.solved]
        return [[*range(self.anchor, -1, -1)], [*range(self.anchor, self.n_points)]]


Route: TypeAlias = EveryPoint | FromAnchor
