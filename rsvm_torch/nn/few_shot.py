"""A head for few-shot learning whose support labels may be wrong."""

import math
from typing import Any

import torch
from torch import Tensor, nn

from rsvm_torch.nn.beliefs import TINY, beliefs_in, trust_in
from rsvm_torch.nn.episodes import Episodes, checked_episodes, require_finite_support, solve_by_ways
from rsvm_torch.nn.state import uncompiled, without_autocast
from rsvm_torch.solver.solution import Solution

SHARPNESS = 2.5  # of the beliefs, for each standard deviation of the cosines
LAM = 30.0  # as accurate as 10, and mostly solved by the quicker hard margin
SVM_SHARE = 0.3  # of the logits; the rest is the prototypes'
SCALE = 2.0  # of the logits, whose spread on the support rows is otherwise about one
SURE = 0.7  # the SVM trains on the rows in whose class the belief is higher
# Of a prototype's squared length, which is 0.5 for the distance to it. A short one has many
# doubtful rows, and should not draw the queries that are near no class.
LENGTH_PENALTY = 0.35
ABSENT = -1e4  # the logit of a class that an episode lacks; float16 holds it


class ConicFewShotHead(nn.Module):
    """Classify query rows by a few labelled support rows, some of which may be wrong.

    It takes features as a backbone gives them. It centres and normalises them, sets far rows aside,
    and estimates each support row's true class from the others. The logits blend the prototypes of
    those beliefs with a conic SVM on the rows that are sure. It works untrained, and its four
    parameters can be meta-trained with the backbone. A query's logits depend on no other query.

    Attributes:
        row_weights: ``(..., n)`` in [0, 1], what each support row of the last call counted for its
            own label. It is low for a wrong label or an outlier, and 0 for padding.
        solution: that of the last call's SVMs, without gradients. Both are ``None`` before a call.
    """

    def __init__(self) -> None:
        super().__init__()
        self.log_sharpness = nn.Parameter(torch.tensor(math.log(SHARPNESS)))
        self.log_lam = nn.Parameter(torch.tensor(math.log(LAM)))
        self.svm_logit = nn.Parameter(torch.tensor(SVM_SHARE).logit())
        self.log_scale = nn.Parameter(torch.tensor(math.log(SCALE)))
        self.row_weights: Tensor | None = None
        self.solution: Solution | None = None

    def forward(
        self, support: Tensor, labels: Tensor, query: Tensor, n_classes: int | None = None
    ) -> Tensor:
        """``(..., m, n_classes)`` logits. A class that an episode lacks gets -10,000.

        Args:
            support: ``(..., n, p)`` features.
            labels: ``(..., n)`` class indices, which broadcast over the episodes. A row with -100
                is padding, so ways and shots may differ within a batch.
            query: ``(..., m, p)`` features.
            n_classes: by default one more than the largest label, which it then has to look up.
        """
        return uncompiled(self._logits)(support, labels, query, n_classes)

    def __getstate__(self) -> dict[str, Any]:
        """The last episodes are no part of the model."""
        return super().__getstate__() | {"row_weights": None, "solution": None}

    def _logits(
        self, support: Tensor, labels: Tensor, query: Tensor, n_classes: int | None
    ) -> Tensor:
        episodes = checked_episodes(support, labels, query, n_classes)
        with without_autocast(episodes.support):
            try:
                logits = self._blended(episodes)
            except ValueError:  # the solver has looked for such cells, and would name its own
                require_finite_support(episodes)
                raise
        has_class = episodes.given.sum(1, keepdim=True) > 0
        return episodes.unflattened(logits.where(has_class, ABSENT))

    def _blended(self, episodes: Episodes) -> Tensor:
        """``(B, m, K)``."""
        given = episodes.given
        sharpness, lam, scale = (
            own.to(given).exp() for own in (self.log_sharpness, self.log_lam, self.log_scale)
        )
        trust = trust_in(episodes.support, given.sum(2) > 0)
        center = _means(episodes.support, trust)
        rows = episodes.support - center
        rows = rows * _lengths(rows).reciprocal()
        weights = trust * beliefs_in(rows, given, trust, sharpness)

        prototypes = _means(rows, weights)
        belief, likeliest = weights.max(2)
        w, self.solution = solve_by_ways(episodes, rows, likeliest, belief * (belief > SURE), lam)
        self.row_weights = episodes.unflattened((weights.detach() * given).sum(2))

        share = self.svm_logit.to(given).sigmoid()
        of_svm = scale * share / _spread(rows, w, weights)
        of_prototypes = scale * (1 - share) / _spread(rows, prototypes, weights)
        offsets = -LENGTH_PENALTY * of_prototypes * prototypes.square().sum(2)[:, None]
        queries = episodes.query - center
        scores = queries @ (of_svm * w + of_prototypes * prototypes).mT
        return scores / _lengths(queries) + offsets


def _lengths(rows: Tensor) -> Tensor:
    """``(B, n, 1)``, and 1 for a row of zeros."""
    squares = torch.linalg.vecdot(rows, rows)[..., None]
    return squares.where(squares > 0, 1.0).sqrt()


def _means(rows: Tensor, weights: Tensor) -> Tensor:
    """``(B, k, p)`` for ``(B, n, k)`` weights."""
    return (weights / weights.sum(1, keepdim=True).clamp(min=TINY)).mT @ rows


def _spread(rows: Tensor, directions: Tensor, weights: Tensor) -> Tensor:
    """``(B, 1, 1)`` the root mean square of the scores that the support rows get."""
    counted = weights.sum(2, keepdim=True) * (weights.sum(1, keepdim=True) > 0)
    squares = (counted * (rows @ directions.mT) ** 2).sum((1, 2), keepdim=True)
    return (squares / counted.sum((1, 2), keepdim=True).clamp(min=TINY) + TINY).sqrt()
