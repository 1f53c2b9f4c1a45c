"""The classifier that the head stores: a certified solution, and a descent from it."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from rsvm_torch.core.row_losses import NARROW, WIDE, bounded_loss
from rsvm_torch.nn.class_weight import class_totals, class_weights
from rsvm_torch.nn.conditioning import CONSTANT_COLUMN, column_moments, conditioned, deviations
from rsvm_torch.nn.head_solver import HeadSolver
from rsvm_torch.solution import Solution, with_class_axis
from rsvm_torch.solvers import Descent

# The stored classifier is linear on rows of typical length, since shortening them would hide a rare
# class in the tail. It shortens those that are about this many times as long.
FAR = 3.0
STRENGTH = 8 / 3  # the descent's lam, as a multiple of the solution's
# Class means closer than this squared distance take longer weights to part, so lam rises in
# proportion, but by at most CROWDING for each class per column. Trained features are further apart,
# and a larger lam would fit the few rows that training gave up.
WELL_APART, CROWDING = 0.7, 25.0
INTERCEPT_RIDGE = 0.25  # as if the constant column were as long as the rest of a row
# A loss near 0-1 gives up a rare class that overlaps the rest. So unless the user weighs the
# classes, a row counts by the root of how much rarer its class is than the largest, up to this.
MOST_FAVOUR = 8.0
LEAST_GAIN = 1e-5  # of a step, as a share of the objective


class Classifier(NamedTuple):
    """The head's buffers of these names."""

    center: Tensor  # (p,)
    scale: Tensor
    weight: Tensor  # (K, p + 1), with the constant column's last


def unfitted(p: int, n_classes: int) -> Classifier:
    """It gives every class the logit -1."""
    weight = torch.zeros(n_classes, p + 1)
    weight[:, -1] = -1 / CONSTANT_COLUMN
    return Classifier(torch.zeros(p), torch.ones(p), weight)


def fitted(
    solver: HeadSolver,
    features: Tensor,
    target: Tensor,
    count: Tensor,
    class_weight: str | list[float] | None,
) -> tuple[Classifier, Solution]:
    """Row ``i`` stands for ``count[i]`` rows of the class ``target[i]``."""
    p, (present, y) = features.shape[1], target.unique(return_inverse=True)
    c = count * class_weights(class_weight, class_totals(target, count, solver.n_classes))[target]
    if not c.any():
        raise ValueError(f"class_weight is 0 for every class in target: {present.tolist()}.")
    moments = column_moments(features, count)
    scale = FAR * math.sqrt(p) * deviations(moments)
    stretch = features.new_tensor([FAR] * p + [1.0])  # back to unit length
    X, joint = stretch * conditioned(features, moments[0], scale), len(present) > 2
    solution = solver.solve(X, y, c, len(present) if joint else None)
    w = _refined(X, y, c, solution, favour_rare=class_weight is None).to(X) * stretch
    weight = unfitted(p, solver.n_classes).weight.to(w).index_copy(0, present, w)
    return Classifier(moments[0], scale, weight), with_class_axis(solution) if joint else solution


def _refined(X: Tensor, y: Tensor, c: Tensor, solution: Solution, favour_rare: bool) -> Tensor:
    """``(K, p)`` weights for the classes 0 to ``K - 1`` of ``y``, by descent towards the 0-1 loss.

    With two classes ``solution`` has one row of weights, that of class 1.
    """
    X, c, w = (value.cpu().double() for value in (X, c, solution.w))
    y, K, lam = y.cpu(), int(y.max()) + 1, float(solution.lam)
    if favour_rare:
        totals = class_totals(y, c, K)
        c = c * (totals.max() / totals).sqrt().clamp(max=MOST_FAVOUR)[y]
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
    totals = class_totals(y, c, int(y.max()) + 1)
    sums = X.new_zeros(len(totals), X.shape[1]).index_add(0, y, c[:, None] * X)
    means = (sums / totals[:, None])[totals > 0]
    nearest = torch.cdist(means, means).fill_diagonal_(torch.inf).amin(1).median()
    most = 1 + CROWDING * max(len(means) - 2, 0) / X.shape[1]
    return float((WELL_APART / nearest**2).clamp(1, most))
