"""The penalties or budgets that ``ConicSVCCV`` tries."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from rsvm_torch.checks import require_count
from rsvm_torch.estimators.stages import Strength
from rsvm_torch.problem import check_parameter

# The ends of a path of penalties, as multiples of the default lam. Weak regularisation is dear, and
# as a rule pays only where there are many rows for each weight, so the top end follows that ratio.
LEAST_LAM, MOST_LAM, ROWS_PER_WEIGHT = 0.03, 20.0, (0.5, 25.0)
FURTHER = 300.0  # a second path reaches this much higher, as strongly correlated columns may need
LEAST_POINTS = 5  # on a shorter path, a win for the last point says little


def paths(kappas: int | ArrayLike, default_lam: float, rows_per_weight: float) -> list[Strength]:
    """The path, and perhaps a longer one to try if its first and weakest point is chosen."""
    if not isinstance(kappas, Integral):
        if np.ndim(kappas) != 1 or not np.size(kappas):
            raise ValueError(f"kappas must be a count or a list of budgets; got {kappas!r}.")
        return [Strength(kappa=check_parameter(None, kappas).numpy())]
    require_count("kappas", kappas)
    count, top = int(kappas), MOST_LAM * np.clip(rows_per_weight, *ROWS_PER_WEIGHT)
    tops = [top, FURTHER * top] if count >= LEAST_POINTS else [top]
    # The middles of equal steps, so that a short path is not spent on its ends.
    return [
        Strength(lam=default_lam * np.geomspace(end, LEAST_LAM, 2 * count + 1)[1::2])
        for end in tops
    ]
