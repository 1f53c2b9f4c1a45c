"""Pictures of a fitted model and of the loss. Each function draws on ``ax`` and returns it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from rsvm_torch.labels import mistaken_rows
from rsvm_torch.solver.closed_forms import capped_loss, positive
from rsvm_torch.support.checks import require_positive

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.ticker import FixedLocator
except ImportError as error:
    raise ImportError(
        "rsvm_torch.plots needs Matplotlib: pip install 'rsvm-torch[plot]'."
    ) from error

__all__ = ["plot_boundary", "plot_confusions", "plot_losses", "plot_validation_curve"]

GRID_POINTS = 300
LINEAR_KAPPA = 1e-3  # the axis is logarithmic above this, and still has a place for zero
KAPPA_TICKS = (0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1)  # a path may span less than a decade
MOST_CLASSES = 20  # more cannot be read
BORDER = 0.08  # of the data's range


def plot_validation_curve(model: BaseEstimator, *, ax: Axes | None = None) -> Axes:
    """The validation score of a fitted ``ConicSVCCV`` over ``kappa``, ± one deviation."""
    check_is_fitted(model, "cv_results_", msg="This needs a fitted ConicSVCCV, not this %(name)s.")
    ax = ax or plt.subplots()[1]
    results = model.cv_results_
    order = np.argsort(results["param_kappa"])
    for refine in np.unique(results["param_refine"]):
        rows = order[results["param_refine"][order] == refine]
        kappa, mean, deviation = (
            results[name][rows] for name in ("param_kappa", "mean_test_score", "std_test_score")
        )
        ax.plot(kappa, mean, marker=".", label="refined" if refine else "convex")
        ax.fill_between(kappa, mean - deviation, mean + deviation, alpha=0.15)
    ax.plot(model.kappa_, model.best_score_, "k*", markersize=12, label="chosen")
    ax.set_xscale("symlog", linthresh=LINEAR_KAPPA)
    ax.xaxis.set_major_locator(FixedLocator(KAPPA_TICKS))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlabel="budget κ", ylabel="validation score")
    ax.legend()
    return ax


def plot_boundary(
    model: BaseEstimator,
    X: Any,
    y: ArrayLike,
    *,
    suspect: float | None = 0.75,
    ax: Axes | None = None,
) -> Axes:
    """The regions of any fitted classifier over its two-column training data ``X``.

    Rows whose ``suspect_scores_`` exceed ``suspect`` are ringed. Pass ``None`` to ring none, as you
    must if ``X`` is not what the model was fitted to.
    """
    points = np.asarray(X, dtype=float)
    y = np.asarray(y)
    if points.ndim != 2 or points.shape[1] != 2 or y.shape != (len(points),):
        raise ValueError(f"X must have shape (n, 2) and y (n,); got {points.shape} and {y.shape}.")
    check_is_fitted(model)
    scores = None if suspect is None else getattr(model, "suspect_scores_", None)
    if scores is not None and len(scores) != len(points):
        raise ValueError(
            f"The model was fitted to {len(scores)} rows, not {len(points)}; pass suspect=None."
        )
    ax = ax or plt.subplots()[1]
    border = BORDER * np.ptp(points, axis=0)
    axes = np.linspace(points.min(0) - border, points.max(0) + border, GRID_POINTS).T
    grid = np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)
    if hasattr(X, "columns"):
        grid = type(X)(dict(zip(X.columns, grid.T, strict=True)))
        ax.set(xlabel=X.columns[0], ylabel=X.columns[1])
    predicted = model.predict(grid).reshape(GRID_POINTS, GRID_POINTS)

    for i, label in enumerate(model.classes_):
        region = predicted == label
        ax.contourf(*axes, region, [0.5, 1.5], colors=f"C{i}", alpha=0.15)
        ax.contour(*axes, region, [0.5], colors="k", linewidths=1)
        ax.scatter(
            points[y == label, 0],
            points[y == label, 1],
            s=14,
            color=f"C{i}",
            label=f"class {label}",
        )
    if scores is not None:
        left, up = points[scores > suspect].T
        ax.scatter(
            left, up, s=80, facecolors="none", edgecolors="red", linewidths=0.8, label="suspect"
        )
    ax.legend()
    return ax


def plot_confusions(model: BaseEstimator, *, ax: Axes | None = None) -> Axes:
    """Which classes are mistaken for which, in the training labels of a fitted ``ConicSVCCV``.

    Each cell is an estimated number of rows, from ``label_probabilities_``. Right labels are left
    blank. Of very many classes, only those with the most mistakes are shown.
    """
    message = "This needs a ConicSVCCV with label_probabilities_, not this %(name)s. Fit one."
    check_is_fitted(model, "label_probabilities_", msg=message)
    mistakes = mistaken_rows(model.label_probabilities_, model._given_)
    shown = np.sort(np.argsort(-(mistakes.sum(0) + mistakes.sum(1)))[:MOST_CLASSES])
    mistakes = mistakes[np.ix_(shown, shown)]
    ax = ax or plt.subplots(layout="constrained")[1]
    most = max(mistakes.max(), 1.0)
    image = ax.imshow(
        np.ma.array(mistakes, mask=np.eye(len(shown), dtype=bool)), "Reds", vmin=0, vmax=most
    )
    for true, given in np.argwhere(mistakes >= 0.5):
        count = mistakes[true, given]
        color = "white" if count > most / 2 else "black"
        ax.text(given, true, f"{count:.0f}", ha="center", va="center", color=color)
    names = [str(label).replace("$", r"\$") for label in model.classes_[shown]]  # not mathematics
    ax.set_xticks(range(len(shown)), names, rotation=45, ha="right")
    ax.set_yticks(range(len(shown)), names)
    ax.set(xlabel="given label", ylabel="probable true label")
    ax.figure.colorbar(image, ax=ax, label="rows, estimated")
    return ax


def plot_losses(
    gammas: Sequence[float] = (0.2, 0.5, 1.0), *, lam: float = 1.0, ax: Axes | None = None
) -> Axes:
    """The conic loss of Proposition 1 for each ``gamma``, beside others (the paper's Figure 1)."""
    for name, value in (("lam", lam), *(("gammas", gamma) for gamma in gammas)):
        require_positive(name, value)
    ax = ax or plt.subplots()[1]
    u = np.linspace(-2, 2, 801)
    others = {
        "hinge": positive(1 - u),
        "ramp": (1 - u).clip(0, 2),
        "ψ-learning": 2 * (1 - u).clip(0, 1),
        "normalised sigmoid": 1 - np.tanh(u),
    }
    ax.plot(u, lam * (u < 1), "k", label="0-1, with a margin")
    for name, loss in others.items():
        ax.plot(u, lam * loss, "--", linewidth=1, label=name)
    for gamma in gammas:
        loss = capped_loss(1 - u, np.sqrt(lam / gamma))
        ax.plot(u, lam * loss, linewidth=2.5, label=f"conic, γ = {gamma:g}")
    ax.set(xlabel="margin y x'w", ylabel="loss")
    ax.legend()
    return ax
