"""From the head's certified solution to the classifier that it stores."""

import torch
from torch import Tensor

from rsvm_torch.solution import Solution
from rsvm_torch.solvers.native.descent import Descent
from rsvm_torch.solvers.native.row_losses import NARROW, WIDE, bounded_loss

# The stored classifier is linear on rows of typical length, since shortening them would hide a rare
# class in the tail. It shortens those that are about this many times as long.
FAR = 3.0
STRENGTH = 8 / 3  # the descent's lam, as a multiple of the solution's
# Class means closer than this squared distance take longer weights to part, so lam rises in
# proportion, but by at most CROWDING for each class per column. Trained features are further apart,
# and a larger lam would fit the few rows that training gave up.
WELL_APART, CROWDING = 0.7, 25.0
INTERCEPT_RIDGE = 0.25  # as if the constant column were as long as the rest of a row
LEAST_GAIN = 1e-5  # of a step, as a share of the objective


def refined(X: Tensor, y: Tensor, c: Tensor, solution: Solution) -> Tensor:
    """``(K, p)`` weights for the classes 0 to ``K - 1`` of ``y``, by descent towards the 0-1 loss.

    With two classes ``solution`` has one row of weights, that of class 1.
    """
    X, c, w = (value.cpu().double() for value in (X, c, solution.w))
    y, K, lam = y.cpu(), int(y.max()) + 1, float(solution.lam)
    if K > 1:
        descent, found = Descent(X.numpy(), INTERCEPT_RIDGE, LEAST_GAIN), w.numpy()
        lam *= STRENGTH * _crowding(X, y, c)
        # A flipped label says less with more classes to go to, so it is given up sooner.
        for spread in (WIDE, NARROW) if K > 2 else (WIDE,):
            found = descent.minimum(bounded_loss(y.numpy(), K, c.numpy(), spread), lam, found)
        w = torch.from_numpy(found)
    return torch.cat([-w, w]) if K == 2 else w


def _crowding(X: Tensor, y: Tensor, c: Tensor) -> float:
    """The factor by which classes that lie close together raise ``lam``."""
    totals = y.bincount(c)
    sums = X.new_zeros(len(totals), X.shape[1]).index_add(0, y, c[:, None] * X)
    means = (sums / totals[:, None])[totals > 0]
    nearest = torch.cdist(means, means).fill_diagonal_(torch.inf).amin(1).median()
    most = 1 + CROWDING * max(len(means) - 2, 0) / X.shape[1]
    return float((WELL_APART / nearest**2).clamp(1, most))
