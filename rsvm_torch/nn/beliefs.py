"""What an episode's support rows say of each other: which are far off, and which mislabelled.

Rows are ``(B, n, p)``, and ``given`` is ``(B, n, K)``: a row's label as one-hot, or zeros for
padding. Nothing here depends on the padding, or waits for a device.

The beliefs come from expectation maximisation (Dawid and Skene, 1979). A row's likelihood for a
class is its mean cosine with that class's *other* rows, so that no row vouches for itself. Its
prior is the episode's own estimate of how often its label stands for each class. On clean labels
that estimate makes the beliefs follow the labels.
"""

import torch
from torch import Tensor

FAR = 2.0  # times the usual distance between rows; beyond it, trust falls as the fourth power
STEPS = 6  # further ones gain little
NOISE, NOISE_ROWS = 0.2, 2.0  # the prior share of wrong labels, and the rows that it is worth
CONFUSION_ROWS = 20.0  # that the prior of evenly spread mistakes is worth, for each label
LEAST_SHOTS = 3  # with fewer, a class cannot tell which of its rows is the odd one
TINY = 1e-6


@torch.no_grad()
def trust_in(rows: Tensor, is_present: Tensor) -> Tensor:
    """``(B, n, 1)`` in [0, 1]: how near each row is to most others. It passes no gradient."""
    sizes = rows.norm(dim=2)
    offsets = (sizes - _median(sizes, is_present)[:, None]).abs()
    usual_index = offsets.where(is_present, torch.inf).argmin(1)
    usual_rows = rows[torch.arange(len(rows), device=rows.device), usual_index]
    near = rows - usual_rows[:, None]  # or a large mean would round the distances away
    products = near @ near.mT
    squares = products.diagonal(0, 1, 2)
    distances = (squares[:, None] + squares[..., None] - 2 * products).clamp(min=0).sqrt()
    own = _median(distances, is_present[:, None].expand_as(distances))
    usual = _median(own, is_present)[:, None]
    trust = (FAR * usual / own).clamp(max=1) ** 4
    return trust.where(usual > 0, 1.0).where(is_present, 0.0)[..., None]


def beliefs_in(rows: Tensor, given: Tensor, trust: Tensor, sharpness: Tensor) -> Tensor:
    """``(B, n, K)`` the probability of each row's true class. The rows are of unit length."""
    is_other = 1 - torch.eye(rows.shape[1], dtype=rows.dtype, device=rows.device)
    pairs = trust * trust.mT * is_other
    cosines = (rows @ rows.mT) * is_other
    mean_square = (pairs * cosines**2).sum((1, 2)) / pairs.sum((1, 2)).clamp(min=TINY)
    evidence = sharpness * cosines * (mean_square + TINY**2).rsqrt()[:, None, None]

    shots = given.sum(1, keepdim=True)
    is_judged = shots >= LEAST_SHOTS
    is_fixed = (given * is_judged).sum(2, keepdim=True) == 0
    barred = torch.zeros_like(shots).where(is_judged, -1 / TINY)
    labelled = (given * trust).sum(1, keepdim=True)
    beliefs = given
    balance = torch.zeros_like(shots)
    is_same = torch.eye(given.shape[2], dtype=given.dtype, device=given.device)
    n_rivals = (shots > 0).sum(2, keepdim=True).clamp(min=2) - 1
    mistakes = (1 - is_same) / n_rivals
    log_prior = _log_prior(torch.zeros_like(mistakes), is_same, mistakes)
    for step in range(STEPS):
        weights = beliefs * trust
        others = (weights.sum(1, keepdim=True) - weights).clamp(min=1e-3)
        scores = (evidence @ weights) / others + given @ log_prior + balance + barred
        beliefs = given.where(is_fixed, scores.softmax(2))
        if step < STEPS - 1:
            weights = beliefs * trust
            log_prior = _log_prior(given.mT @ weights, is_same, mistakes)
            # No class may swallow another: each keeps about as many rows as have its label.
            balance = balance + ((labelled + TINY) / (weights.sum(1, keepdim=True) + TINY)).log()
    return beliefs


def _log_prior(counts: Tensor, is_same: Tensor, mistakes: Tensor) -> Tensor:
    """``(B, K, K)`` by label, of each true class.

    The ``counts`` are the rows believed to be so. ``mistakes`` spreads a wrong label evenly.
    """
    n_wrong = counts.where(is_same == 0, 0.0).sum((1, 2), keepdim=True)
    noise = (n_wrong + NOISE * NOISE_ROWS) / (counts.sum((1, 2), keepdim=True) + NOISE_ROWS)
    return (counts + CONFUSION_ROWS * is_same.lerp(mistakes, noise)).log()


def _median(values: Tensor, is_present: Tensor) -> Tensor:
    """Along the last axis. On a GPU, ``nanmedian`` refuses deterministic mode."""
    ordered = values.where(is_present, torch.inf).sort(-1).values
    return ordered.gather(-1, (is_present.sum(-1, keepdim=True) - 1) // 2)[..., 0]
