"""The classifier that the head stores: the estimators' blend, started from a certified solution.

The solve runs on the device of the features, and the blend on the CPU. Far rows are filtered out
before the scale is set. Without ``class_weight``, a class that is ``r`` times rarer than the
largest gets about the weight ``√r``, up to 8.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from rsvm_torch.labels.scores import by_class
from rsvm_torch.linear.preprocessing.scaling import trust_in_far_rows
from rsvm_torch.linear.preprocessing.training_set import TrainingSet, from_probabilities
from rsvm_torch.linear.search.warm_start import Effort
from rsvm_torch.nn.class_weight import class_weights, rare_class_weights
from rsvm_torch.nn.conditioning import CONSTANT_COLUMN, column_moments, conditioned, deviations
from rsvm_torch.nn.confidence import slope_for_new_rows
from rsvm_torch.nn.head_solver import HeadSolver
from rsvm_torch.nn.targets import WeightedRows, as_probabilities, leading_class, likeliest
from rsvm_torch.solver.solution import Solution, with_class_axis

# The stored classifier is linear on rows of typical length, since shortening them would hide a rare
# class in the tail. It shortens those that are about this many times as long.
FAR = 3.0


class StoredClassifier(NamedTuple):
    """The search's ``LinearModel`` as the head's buffers of these names, which move and export."""

    center: Tensor  # (p,)
    scale: Tensor
    weight: Tensor  # (K, p + 1), with the constant column's last
    calibration: Tensor  # (2,) a slope on the logits, and the share of probability spread evenly


def unfitted(p: int, n_classes: int) -> StoredClassifier:
    """It gives every class the logit -1."""
    weight = torch.zeros(n_classes, p + 1)
    weight[:, -1] = -1 / CONSTANT_COLUMN
    return StoredClassifier(torch.zeros(p), torch.ones(p), weight, torch.tensor([1.0, 0.0]))


def from_running(moments: Tensor, weight: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The stored ``center``, ``scale`` and ``weight`` of a classifier of training.

    The logits are the same on rows of typical length. Training brings those to about unit length,
    and its constant column is 1.
    """
    p = moments.shape[1]
    stretch = math.sqrt(FAR**2 + 1)
    weight = torch.cat([stretch * weight[:, :-1], weight[:, -1:] / CONSTANT_COLUMN], 1)
    return moments[0], FAR * math.sqrt(p) * deviations(moments), weight


def fitted(
    solver: HeadSolver, rows: WeightedRows, class_weight: str | list[float] | None, effort: Effort
) -> tuple[StoredClassifier, Solution]:
    """A row of weight two counts as two rows."""
    features, target, count = rows
    if not count.any():
        raise ValueError("There is no row to fit: each is ignored, or has a sample_weight of 0.")
    p = features.shape[1]
    probabilities = as_probabilities(target, solver.n_classes, features)
    totals = count @ probabilities
    present = totals.nonzero()[:, 0]
    probabilities = probabilities[:, present]
    of_class = class_weights(class_weight, totals)[present]
    if not of_class.any():
        raise ValueError(f"class_weight is 0 for every class in target: {present.tolist()}.")

    moments = _moments_of_the_bulk(rows)
    scale = FAR * math.sqrt(p) * deviations(moments)
    stretch = features.new_tensor([FAR] * p + [1.0])  # back to unit length
    X = stretch * conditioned(features, moments[0], scale)
    y, lead = leading_class(probabilities * of_class)
    is_joint = len(present) > 2
    solver = solver._replace(tol=max(solver.tol, effort.least_tol))
    solution = solver.solve(X, y, count * lead, len(present) if is_joint else None)

    weight = unfitted(p, solver.n_classes).weight.to(X)
    if class_weight is None:
        of_class = rare_class_weights(totals[present])
    if of_class.count_nonzero() > 1:
        counts = count > 0
        data = _training_set(X[counts, :-1], probabilities[counts], count[counts], of_class)
        weight[present] = stretch * _blended(data, solution, effort).to(X)
    else:
        weight[present[of_class > 0]] = 0
    logits = conditioned(features, moments[0], scale) @ weight.T
    slope = slope_for_new_rows(_as_array(logits), _as_array(count), len(present))
    classifier = StoredClassifier(moments[0], scale, weight, torch.tensor([slope, 0.0]))
    return classifier, with_class_axis(solution) if is_joint else solution


def _moments_of_the_bulk(rows: WeightedRows) -> Tensor:
    """Far rows are screened out, or one of them could flatten all the others."""
    X = _as_array(rows.features)
    weight = _as_array(rows.weight)
    trust = trust_in_far_rows(X, likeliest(rows.target).cpu().numpy(), weight)
    return column_moments(torch.from_numpy(X), torch.from_numpy(weight * trust)).to(rows.features)


def _training_set(X: Tensor, probabilities: Tensor, count: Tensor, of_class: Tensor) -> TrainingSet:
    """The rows are sorted, so that the folds do not depend on the order in which they came."""
    rows = _as_array(X)
    soft_labels = _as_array(probabilities)
    order = np.lexsort((soft_labels.argmax(1), rows.sum(1)))
    return from_probabilities(
        rows[order], soft_labels[order], _as_array(count)[order], _as_array(of_class)
    )


def _blended(data: TrainingSet, solution: Solution, effort: Effort) -> Tensor:
    """``(K, p + 1)`` weights whose logits have the mean 0, and so beat those of absent classes."""
    constant = np.append(np.ones(data.X.shape[1]), CONSTANT_COLUMN)  # the estimators' is 1
    start = _as_array(solution.w) * constant
    model = effort.blend(data, start, float(solution.lam))
    w = np.column_stack([model.coef, model.intercept]) / constant
    w = by_class(w.T).T
    return torch.from_numpy(w - w.mean(0))


def _as_array(tensor: Tensor) -> np.ndarray:
    return tensor.cpu().double().numpy()
