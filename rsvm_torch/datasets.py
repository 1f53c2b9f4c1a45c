"""The paper's synthetic data, in the style of scikit-learn's ``make_*`` functions.

Labels are -1 and +1. No generator adds a constant column: pass the rows to an estimator as they
are, or to ``solve`` with a column of ones. The Bayes classifier is ``sign([1, x] @ bayes)``.
"""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from rsvm_torch.support.checks import (
    Seed,
    require_choice,
    require_count,
    require_positive,
    require_share,
)

__all__ = ["bayes_predict", "flip_labels", "make_gaussians", "make_separable"]

OUTLIERS = ("none", "clustered", "spread")
CLUSTER_DISTANCE, CLUSTER_VARIANCE, SPREAD_VARIANCE = 10.0, 0.001, 100.0  # the paper's §5.1.1


def make_gaussians(
    n_samples: int = 100,
    n_features: int = 2,
    *,
    sigma: float = 0.2,
    outliers: str = "none",
    outlier_share: float = 0.1,
    bayes: ArrayLike | None = None,
    return_bayes: bool = False,
    random_state: Seed = None,
) -> tuple[np.ndarray, ...]:
    """Two Gaussian classes whose centres are one unit apart (the paper's §5.1.1).

    Args:
        n_samples: the number of rows.
        n_features: the number of columns.
        sigma: the standard deviation of each class.
        outliers: ``"clustered"`` puts a tight group labelled +1 ten times as far out as the centre
            of class -1. ``"spread"`` draws rows of both classes with ten times the deviation.
        outlier_share: the probability that a row is an outlier.
        bayes: the Bayes classifier of an earlier call, to draw more rows from the same classes.
        return_bayes: also return the Bayes classifier, ``(1 + n_features,)`` with the intercept
            first.
        random_state: a seed or a ``numpy.random.RandomState``.

    Returns:
        ``X, y``, and ``bayes`` if asked for.
    """
    require_count("n_samples", n_samples)
    require_positive("sigma", sigma)
    require_choice("outliers", outliers, OUTLIERS)
    require_share("outlier_share", outlier_share)
    random = check_random_state(random_state)
    direction = _hyperplane(bayes, n_features, random)[1:]
    centre = 0.5 * direction / np.linalg.norm(direction)

    y = random.choice([-1, 1], n_samples)
    noise = sigma * random.standard_normal((n_samples, n_features))
    stray = random.random_sample(n_samples) < outlier_share
    position = y.astype(float)
    if outliers == "clustered":
        y[stray] = 1
        position[stray] = -CLUSTER_DISTANCE
        noise[stray] *= np.sqrt(CLUSTER_VARIANCE)
    elif outliers == "spread":
        noise[stray] *= np.sqrt(SPREAD_VARIANCE)
    for j in range(n_features):  # by column, so that a large X is never held twice
        noise[:, j] += position * centre[j]
    return (noise, y, np.append(0.0, direction)) if return_bayes else (noise, y)


def make_separable(
    n_samples: int = 100,
    n_features: int = 2,
    *,
    flip: float = 0.0,
    bayes: ArrayLike | None = None,
    return_bayes: bool = False,
    random_state: Seed = None,
) -> tuple[np.ndarray, ...]:
    """Uniform rows in ``[-1, 1]`` that a random hyperplane labels (the paper's Appendix B).

    Each label is then flipped with probability ``flip``. The hyperplane can miss the cube and
    leave one class. The other arguments and the result are those of ``make_gaussians``.
    """
    require_count("n_samples", n_samples)
    require_share("flip", flip)
    random = check_random_state(random_state)
    bayes = _hyperplane(bayes, n_features, random)
    X = random.uniform(-1, 1, (n_samples, n_features))
    y = flip_labels(bayes_predict(X, bayes), flip, classes=[-1, 1], random_state=random)
    return (X, y, bayes) if return_bayes else (X, y)


def bayes_predict(X: ArrayLike, bayes: np.ndarray) -> np.ndarray:
    """The labels that a generator's Bayes classifier gives to the rows of ``X``."""
    return np.where(np.asarray(X) @ bayes[1:] + bayes[0] >= 0, 1, -1)


def flip_labels(
    y: ArrayLike,
    share: float,
    *,
    to: str = "random",
    classes: ArrayLike | None = None,
    random_state: Seed = None,
) -> np.ndarray:
    """A copy of ``y`` in which each label is wrong with probability ``share``.

    Args:
        y: ``(n,)`` labels of any kind.
        share: the probability of a flip.
        to: ``"random"`` picks any other class; ``"next"`` picks the next in sorted order.
        classes: all the classes, if ``y`` may lack some.
        random_state: a seed or a ``numpy.random.RandomState``.
    """
    require_share("share", share)
    require_choice("to", to, ("random", "next"))
    y = np.asarray(y)
    classes = np.unique(y if classes is None else classes)
    if y.ndim != 1 or len(classes) < 2 or not np.isin(y, classes).all():
        raise ValueError(
            "y must be a vector of labels drawn from at least two classes; "
            f"got shape {y.shape} and the classes {classes.tolist()}."
        )
    random = check_random_state(random_state)
    flipped = random.random_sample(len(y)) < share
    shift = random.randint(1, len(classes), len(y)) if to == "random" else 1
    return classes[(np.searchsorted(classes, y) + flipped * shift) % len(classes)]


def _hyperplane(
    bayes: ArrayLike | None, n_features: int, random: np.random.RandomState
) -> np.ndarray:
    require_count("n_features", n_features)
    if bayes is None:
        return random.uniform(-1, 1, 1 + n_features)
    bayes = np.array(bayes, dtype=float)
    if bayes.shape != (1 + n_features,) or not np.isfinite(bayes).all() or not bayes[1:].any():
        raise ValueError(
            f"bayes must hold an intercept and {n_features} finite coefficients, not all zero; "
            f"got {bayes}."
        )
    return bayes
