"""The head's loss on one batch, as a function that changes nothing and so can be replayed."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from rsvm_torch.nn.class_weight import class_weights
from rsvm_torch.nn.conditioning import column_moments, conditioned, deviations, ratio
from rsvm_torch.nn.head_loss import head_losses
from rsvm_torch.nn.loss import classes_asked, weighted
from rsvm_torch.nn.running import Running, Seen
from rsvm_torch.nn.targets import as_probabilities, likeliest

# A batch's logits are scaled until the mean of the largest is this. Their own size depends on lam,
# on the number of classes and on the noise.
TOP_LOGIT = 1.6


class Solve(NamedTuple):
    """A solve that is due, and stands for so many ``steps``."""

    run: Callable[[Tensor, Tensor], Tensor]  # from the rows and their class shares to w
    steps: int
    differentiate: bool


class Report(NamedTuple):
    """What the head may learn from the batch."""

    seen: Seen
    suspects: Tensor  # the share of the rows whose label the classifier contradicts
    shortfall: Tensor
    kept: Tensor


def batch_loss(
    features: Tensor,
    target: Tensor,
    weight: Tensor,
    running: Running,
    widths: Tensor,
    class_weight: str | Tensor | None,
    solve: Solve | None = None,
) -> tuple[Tensor, Report]:
    """The rows' mean loss. The first three arguments are ``WeightedRows``."""
    kept = weight > 0
    n = kept.sum().to(weight)
    weight = weight * ratio(n, weight.sum())
    logits, seen, counts = _logits(features, target, weight, n, running, solve)
    own = logits.detach().gather(1, likeliest(target)[:, None])
    is_suspect = (logits.detach() > own).any(1) & kept

    by_class = class_weights("balanced", counts) if isinstance(class_weight, str) else class_weight
    classes = classes_asked(target, kept)
    losses, shortfall = head_losses(logits, classes, target.ndim == 2, widths)
    losses, _ = weighted(losses, classes, target, kept, by_class)
    mean = ratio(losses @ weight, weight.sum())
    if by_class is not None:
        # The divisor spans many batches, or a batch of one row would lose its class's weight.
        mean = ratio(mean, ratio(by_class @ counts, counts.sum()))
    return mean, Report(seen, ratio(is_suspect.sum(), n), shortfall.detach(), kept)


def gain(X: Tensor, weight: Tensor, counted: Tensor) -> Tensor:
    """What brings the mean top logit of the rows, weighted by ``counted``, to ``TOP_LOGIT``."""
    top = (X @ (weight - weight.mean(0)).T).amax(1) @ ratio(counted, counted.sum())
    return TOP_LOGIT / top.where(top > 0, 1.0)


def _logits(
    features: Tensor,
    target: Tensor,
    row_weight: Tensor,
    n: Tensor,
    running: Running,
    solve: Solve | None,
) -> tuple[Tensor, Seen, Tensor]:
    """Those of the running classifier; what the batch adds to it; and each class's recent rows."""
    probabilities = as_probabilities(target, len(running.rows), features)
    class_shares = (row_weight[:, None] * probabilities).detach()
    in_batch = class_shares.sum(0)
    moments = column_moments(features, row_weight)
    counts = running.rows_with(in_batch, n)
    share = ratio(n, counts.sum())
    used = running.moments_for(moments, n, share)
    rows = conditioned(features, used[0], deviations(used), constant=1.0)
    seen = Seen(n, in_batch, moments.detach(), class_shares.T @ rows.detach(), None, 0)

    X = torch.cat([rows if solve and solve.differentiate else rows.detach(), running.means])
    weight = running.weight
    if solve:
        solution = solve.run(X, class_shares)
        seen = seen._replace(solution=solution.detach(), steps=solve.steps)
        weight = weight.clone().lerp(solution, share)
    is_absent = (in_batch == 0) & (counts > 0)
    factor = gain(X, weight, counted=torch.cat([row_weight, is_absent.to(X)]))
    return rows @ (factor * weight).T, seen, counts
