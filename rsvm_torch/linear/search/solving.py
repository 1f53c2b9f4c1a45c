"""What is done with an estimator's ``Features``: the certified solve, and descents from it."""

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy.optimize
import torch
from numpy.typing import ArrayLike
from sklearn.utils.extmath import row_norms

from rsvm_torch.labels.quantiles import TIE, quantile
from rsvm_torch.linear.preprocessing.features import Features
from rsvm_torch.linear.preprocessing.matrices import dense
from rsvm_torch.solver import Descent, solve, solve_reproducibly
from rsvm_torch.solver.batch import check_batch
from rsvm_torch.solver.problem import Settings
from rsvm_torch.solver.solution import Solution, with_class_axis

# The default lam for two classes and rows of unit length, and its rise with each further class per
# column: classes that crowd a few columns lie close together, and take longer weights to part.
UNIT_LAM = 8.0
CROWDING = 25.0
# An all but free intercept lets strong regularisation tend to the majority class, which is hard to
# beat on few noisy rows.
INTERCEPT_RIDGE = 0.01
# Exactness costs little with this few rows, or this few nonzeros times scores.
FEW_ROWS = 64
MOST_SMALL_WORK = 3000
ROUGH_GAP = 5e-2  # a smaller gap hardly changes a validation score
# Nor does a descent that goes on past this gain in a step, or past so many steps.
ROUGH_GAIN = 3e-4
ROUGH_STEPS = 24
LAST_GAIN = 1e-22  # is the limit of float64; a large problem stops at its root
MOST_SINGLE = 1e3  # rough descents run in float32, unless the largest entry is this far from 1


class SolverSettings(NamedTuple):
    """The arguments of an estimator that go to ``solve``, with its defaults."""

    solver: str = "auto"
    tol: float = 1e-6
    max_iter: int = 1000


class Strength(NamedTuple):
    """A penalty or a budget, or a path of either."""

    lam: float | np.ndarray | None = None
    kappa: float | np.ndarray | None = None


def default_lam(features: Features) -> float:
    """A penalty that suits rows of this length: scaling the rows by ``t`` divides it by ``t²``."""
    squared = row_norms(features.rows, squared=True)
    weight = features.weight * (squared > 0)
    typical = quantile(squared, 0.5, weight) if weight.any() else 1.0
    crowding = CROWDING * (features.n_classes - 2) / features.rows.shape[1]
    return UNIT_LAM * (1 + crowding) / typical


def is_small(features: Features) -> bool:
    """Whether even a fold is worth solving exactly."""
    scores = 1 if features.n_classes == 2 else features.n_classes
    return len(features.labels) <= FEW_ROWS or features.rows.size * scores <= MOST_SMALL_WORK


def solve_once(features: Features, strength: Strength, settings: SolverSettings) -> Solution:
    """The certified solution of a final model."""
    X, y, n_classes = _problem(features, settings)
    if not is_small(features):
        options = strength._asdict() | settings._asdict()
        return solve(X, y, sample_weight=features.svm_weight, n_classes=n_classes, **options)
    batch = check_batch(X, y, *strength, features.svm_weight, n_classes)
    return solve_reproducibly(batch, settings.solver, Settings(settings.tol, settings.max_iter))


def solve_as_budget(features: Features, lam: float, settings: SolverSettings) -> Solution:
    """The certified solution for the budget that ``lam`` spends.

    The penalty form is quicker, above all for the tiny budgets of separable data, and its dual
    point proves the budget form too. The gap only grows, since it is relative to a smaller value.
    """
    solution = solve_once(features, Strength(lam), settings)
    kappa = float(spent(features, solution))
    penalty = lam * kappa * features.svm_weight.sum()
    objective = solution.objective - penalty
    bound = solution.lower_bound - penalty
    gap = solution.gap * solution.objective / objective
    if not 0 <= gap <= settings.tol:
        return solve_once(features, Strength(kappa=kappa), settings)
    return dataclasses.replace(solution, objective=objective, lower_bound=bound, gap=gap)


def spent(features: Features, solution: Solution) -> np.ndarray:
    """The least ``kappa`` that each point of ``solution`` meets."""
    return np.average(solution.z.numpy(), -1, features.svm_weight).clip(max=1.0)


def solve_path(features: Features, path: Strength, settings: SolverSettings) -> Solution:
    """Solutions that are exact enough to score. A budget may turn out infeasible."""
    X, y, n_classes = _problem(features, settings)
    if not is_small(features):
        settings = settings._replace(tol=max(settings.tol, ROUGH_GAP))
    options = path._asdict() | settings._asdict()
    return solve(
        X,
        y,
        sample_weight=features.svm_weight,
        n_classes=n_classes,
        on_infeasible="status",
        **options,
    )


def nearby_budgets(features: Features, solution: Solution, lams: np.ndarray) -> np.ndarray:
    """About what other penalties would spend, if they only rescaled the ``V`` of ``solution``."""
    z = solution.z.numpy()
    trace = float(np.square(solution.factor.numpy()).sum())

    def loss(log_scale: float) -> float:
        return features.svm_weight @ (z / (z + np.exp(log_scale) * (1 - z)))

    def spend(lam: float) -> float:
        best = scipy.optimize.minimize_scalar(
            lambda t: trace * np.exp(t) + lam * loss(t), bounds=(np.log(TIE), -np.log(TIE))
        )
        return loss(best.x) / features.svm_weight.sum()

    return np.array([spend(lam) for lam in lams]).clip(max=1.0)


def as_published(features: Features, solution: Solution) -> Solution:
    """``solution`` with every column of the user's, and a class axis if there are many classes."""
    w = features.widened(solution.w.numpy())
    factor = features.widened(solution.factor.numpy().T)
    factor = factor.T.copy()
    solution = dataclasses.replace(solution, w=torch.from_numpy(w), factor=torch.from_numpy(factor))
    return solution if features.n_classes == 2 else with_class_axis(solution)


def descent(features: Features, rough: bool) -> Descent:
    """On the rows of ``features``.

    Unless it is ``rough``, that of a small problem goes to the limit of float64, so that equivalent
    inputs give the same digits.
    """
    X = features.rows
    small = is_small(features)
    if rough and not small and 1 / MOST_SINGLE < max(X.max(), -X.min()) < MOST_SINGLE:
        X = X.astype(np.float32)
    gain = ROUGH_GAIN if rough else LAST_GAIN if small else np.sqrt(LAST_GAIN)
    ridge = INTERCEPT_RIDGE if features.fit_intercept else 1.0
    return Descent(X, ridge, gain, ROUGH_STEPS) if rough else Descent(X, ridge, gain)


def _problem(
    features: Features, settings: SolverSettings
) -> tuple[ArrayLike, np.ndarray, int | None]:
    """``X``, ``y`` and ``n_classes`` for ``solve``. Only the native solver takes sparse rows."""
    X = features.rows if settings.solver == "auto" else dense(features.rows)
    if features.n_classes == 2:
        return X, 2 * features.labels - 1, None
    return X, features.labels, features.n_classes
