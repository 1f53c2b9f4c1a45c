"""``ConicLoss``'s usual case on the CPU, as one autograd node.

The loss is some thirty tiny torch operations, which add a quarter to the step of a small network.
In NumPy they cost a fraction of that.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from rsvm_torch.loss import capped_loss


def quick_mean(
    logits: Tensor,
    target: Tensor,
    width: float,
    ignore_index: int,
    in_torch: Callable[[Tensor], Tensor],
) -> tuple[Tensor, np.ndarray] | None:
    """The mean loss and the margins, or ``None`` if this is not the usual case.

    ``in_torch`` gives the same loss from the logits, for a second derivative.
    """
    if not logits.is_cpu or torch.compiler.is_compiling():
        return None
    try:
        scores, labels = logits.detach().numpy().copy(), target.numpy()
    except RuntimeError:  # inside torch.func a tensor has no storage
        return None
    if (
        not len(labels)
        or labels.min() < 0
        or labels.max() >= scores.shape[1]
        or ignore_index in labels
    ):
        return None
    if not np.isfinite(scores).all():
        return None

    rows = np.arange(len(labels))
    own = scores[rows, labels]
    scores[rows, labels] = -np.inf
    rival = scores.argmax(1)
    margin = own - scores[rows, rival]
    slope = (margin <= 1) * (1 - (1 - margin) / width).clip(min=0) / len(rows)
    gradient = np.zeros_like(scores)
    gradient[rows, labels], gradient[rows, rival] = -slope, slope
    value = np.asarray(capped_loss(1 - margin, width).mean() * (width / 2), scores.dtype)
    return _Known.apply(logits, value, gradient, in_torch), margin


class _Known(torch.autograd.Function):
    """A value whose gradient is already known."""

    @staticmethod
    def forward(
        ctx: Any, logits: Tensor, value: np.ndarray, gradient: np.ndarray, in_torch: Any
    ) -> Tensor:
        ctx.gradient, ctx.in_torch = gradient, in_torch
        ctx.save_for_backward(logits)
        return torch.from_numpy(value)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        if not torch.is_grad_enabled():
            return torch.from_numpy(ctx.gradient) * upstream, None, None, None
        (logits,) = ctx.saved_tensors
        (gradient,) = torch.autograd.grad(ctx.in_torch(logits), logits, upstream, create_graph=True)
        return gradient, None, None, None
