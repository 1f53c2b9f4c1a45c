"""The losses that a local descent can follow, as functions of the ``(1, K, n)`` scores.

Two classes have one score, which is positive for class 1.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import coo_array

from rsvm_torch.solver.margins import ManyClasses, Margins, TwoClasses
from rsvm_torch.support.arrays import Array, column_inner

# At the wide spread, a row on the other class's margin has a loss of one half; at the narrow one,
# a row on the boundary.
WIDE, NARROW = 4.0, 1.0


class Slopes(NamedTuple):
    """The derivatives of a loss, which a step that is turned down never needs."""

    first: Callable[[], Array]  # (1, K, n) half the gradient in the scores
    second: Callable[[], Array]  # (1, n) about half the curvature, averaged over the scores


RowLoss: TypeAlias = Callable[[Array], tuple[float, Slopes]]


def bounded_loss(labels: Array, n_classes: int, weight: Array, spread: float) -> RowLoss:
    """``Σ weight_i r_i² / (r_i² + spread)``: the conic loss with one fixed spread.

    The relaxation's own spreads are wide enough to keep the problem convex. A narrower one is
    closer to the 0-1 loss, and has several minima.
    """
    margins: Margins = ManyClasses(labels[None], n_classes)
    if n_classes == 2:
        margins = TwoClasses((2 * labels[None] - 1).astype(np.float32))

    def loss(scores: Array) -> tuple[float, Slopes]:
        r = margins.shortfall(scores)
        squared = column_inner(r, r)
        share = weight.astype(r.dtype) / (squared + spread)
        pull = share * spread / (squared + spread)  # the slope in r²
        return float(np.vdot(share, squared)), Slopes(
            lambda: r * -pull[:, None], lambda: pull * (r != 0).mean(1, dtype=r.dtype)
        )

    return loss


def logistic_loss(weights: coo_array, noise: float) -> RowLoss:
    """The surprise at labels of which the share ``noise`` was drawn at random.

    ``weights`` is ``(n, n_classes)``: what each row counts for as a member of each class. At
    ``noise = 0`` this is logistic regression; above, a confident mistake stops pulling.
    """
    (n, n_classes) = weights.shape
    cells = (weights.col, weights.row)

    def loss(scores: Array) -> tuple[float, Slopes]:
        u = np.vstack([-scores[0], scores[0]]) if n_classes == 2 else scores[0]
        probabilities = u - u.max(0)
        np.exp(probabilities, out=probabilities)
        probabilities /= probabilities.sum(0)
        right = (1 - noise) * probabilities[cells].astype(float)
        mixed = right + noise / n_classes
        pull = weights.data * right / mixed / 2
        pulls = np.bincount(weights.row, pull, n).astype(u.dtype)

        def first() -> Array:
            slopes = probabilities * pulls
            slopes[cells] -= pull
            return (slopes[1:] - slopes[:1] if n_classes == 2 else slopes)[None]

        def second() -> Array:
            doubt = (1 - np.einsum("kn,kn->n", probabilities, probabilities)).clip(min=0)
            return (pulls * doubt * (2 if n_classes == 2 else 1 / n_classes))[None]

        return -float(weights.data @ np.log(mixed)), Slopes(first, second)

    return loss
