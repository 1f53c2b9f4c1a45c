"""The penalties or budgets that ``ConicSVCCV`` tries."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from rsvm_torch.linear.search.solving import Strength
from rsvm_torch.solver.problem import check_parameter
from rsvm_torch.support.checks import require_count

# The ends of a path, as multiples of the default lam.
LEAST_LAM = 0.03
MOST_LAM = 200.0


def penalty_grids(kappas: int | ArrayLike, default_lam: float) -> list[Strength]:
    """The path, and perhaps one that goes further, as strongly correlated columns may need."""
    if not isinstance(kappas, Integral):
        if np.ndim(kappas) != 1 or not np.size(kappas):
            raise ValueError(f"kappas must be a count or a list of budgets; got {kappas!r}.")
        return [Strength(kappa=check_parameter(None, kappas).numpy())]
    require_count("kappas", kappas)
    # The middles of equal steps, so that a short path is not spent on its ends.
    return [
        Strength(lam=default_lam * np.geomspace(end, LEAST_LAM, 2 * int(kappas) + 1)[1::2])
        for end in (MOST_LAM, MOST_LAM**2)
    ]
