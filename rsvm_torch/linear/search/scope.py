"""What a search tries."""

from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rsvm_torch.linear.search.candidates import KINDS, SPREADS
from rsvm_torch.linear.search.penalty_grid import penalty_grids
from rsvm_torch.linear.search.solving import Strength

REFINED = (*SPREADS,)
SVMS = {"auto": ("convex", *REFINED), True: REFINED, False: ("convex",)}  # by refine
DISCRIMINANTS = ("discriminant", "balanced")
# The cheapest come first, to set the pace.
BLEND = (*DISCRIMINANTS, "convex", "logistic", *REFINED)


class Scope(NamedTuple):
    """The candidates of a search.

    Attributes:
        kappas: the number of points on the path, or their budgets.
        families: those that each fold fits, in this order.
        svms: the families from which one SVM is chosen. If there are others, all are blended.
        goes_far: take the longer path at once, and not only if the usual one ends too soon.
    """

    kappas: int | ArrayLike
    families: tuple[str, ...] = BLEND
    svms: tuple[str, ...] = REFINED
    goes_far: bool = False

    @property
    def is_blend(self) -> bool:
        return self.families != self.svms

    @property
    def has_svms(self) -> bool:
        """Whether any family needs the convex solution."""
        return any(KINDS[family] == "svm" for family in self.families)

    def paths(self, default_lam: float) -> list[Strength]:
        """To try in turn. Without a convex solution to descend from, there is only the default."""
        if self.has_svms:
            grids = penalty_grids(self.kappas, default_lam)
            return grids[-1:] if self.goes_far else grids
        return [Strength(np.array([default_lam]))]

    def without(self, *families: str) -> "Scope":
        """A blend that lacks some of its members."""
        return self._replace(families=tuple(f for f in self.families if f not in families))


# One logistic model at the default penalty, which takes the place of the chosen SVM.
WITHOUT_SVMS = Scope(kappas=1, families=("logistic",), svms=("logistic",))


def scope_of(kappas: int | ArrayLike, refine: bool | str) -> Scope:
    """That of a ``ConicSVCCV`` with these settings."""
    if refine == "auto" and isinstance(kappas, Integral):
        return Scope(kappas)
    return Scope(kappas, SVMS[refine], SVMS[refine])
