"""The conic loss on logits, with no solver."""

import math
from typing import Any

import torch
from torch import Tensor, nn

from rsvm_torch.checks import require_choice, require_positive
from rsvm_torch.loss import capped_loss
from rsvm_torch.nn.quick_loss import quick_mean
from rsvm_torch.nn.state import after_backward

# A wide loss learns hard rows; a narrow one gives up on any row that is clearly on the wrong side.
WIDEST, NARROWEST = 8.0, 1.7
# Conflict is the share of the total margin that points the wrong way, discounted while margins are
# still small. Overlapping classes keep it below the first value; a fifth of wrong labels pass the
# second.
CALM, NOISY = 0.08, 0.18
# The running average spans some fifty steps, which also keeps the first ones wide. Measuring costs
# as much as the loss, so it is done on a share of the steps.
CONFLICT_RATE, MEASURE_EVERY = 0.08, 4


class ConicLoss(nn.Module):
    """A drop-in for ``nn.CrossEntropyLoss`` that stops pulling on rows whose label looks wrong.

    With ``r = max(0, 1 - margin)``, where the margin is the label's logit minus the best other, a
    row costs ``r - r² / (2 width)`` up to ``r = width`` and no more beyond: Proposition 1's loss,
    scaled to the hinge's slope.

    The width starts wide, and narrows while the labels conflict with confident predictions. That
    state moves during backward passes in training mode, so create the loss once, outside the loop.

    Args:
        weight: ``(n_classes,)`` a weight for each class.
        ignore_index: a target that adds nothing to the loss.
        reduction: ``"mean"`` (weighted, like cross-entropy's), ``"sum"`` or ``"none"``.
        width: a fixed width, which makes the loss a pure function.
    """

    __jit_unused_properties__ = ["current_width"]  # noqa: RUF012
    conflict: Tensor
    steps: Tensor
    weight: Tensor | None

    def __init__(
        self,
        weight: Tensor | None = None,
        *,
        ignore_index: int = -100,
        reduction: str = "mean",
        width: float | None = None,
    ) -> None:
        super().__init__()
        require_choice("reduction", reduction, ("mean", "sum", "none"))
        if width is not None:
            require_positive("width", width)
        if weight is not None:
            weight = torch.as_tensor(weight)
            if weight.ndim != 1 or not (weight.isfinite() & (weight >= 0)).all():
                raise ValueError(f"weight must be a finite, non-negative vector; got {weight}.")
        self.register_buffer("weight", weight)
        self.register_buffer("conflict", torch.zeros(()))
        self.register_buffer("steps", torch.tensor(0))
        self.ignore_index, self.reduction, self.width = ignore_index, reduction, width

    @property
    def current_width(self) -> float:
        """The width that the next call will use."""
        if self.width is not None:
            return self.width
        noisy = min(max((self.conflict.item() - CALM) / (NOISY - CALM), 0.0), 1.0)
        return 1 / (noisy / NARROWEST + (1 - noisy) / WIDEST)

    @torch.jit.unused
    def forward(self, logits: Tensor, target: Tensor) -> Tensor:
        """``logits`` is ``(n, n_classes, ...)``, or for two classes ``(n,)`` or ``(n, 1)``."""
        shape, width = target.shape, self.current_width
        logits, target = _as_rows(logits, target)
        found: tuple[Tensor, Any] | None = None
        if self.reduction == "mean" and self.weight is None:
            found = quick_mean(
                logits,
                target,
                width,
                self.ignore_index,
                lambda z: self._in_torch(z, target, width)[0],
            )
        loss, margin = found or self._in_torch(logits, target, width)
        adapting = self.width is None and self.training and loss.requires_grad
        if adapting and self.steps.add_(1).item() % MEASURE_EVERY == 0:
            after_backward(loss, lambda: self._observe(margin))
        return loss.reshape(shape) if self.reduction == "none" else loss

    def _in_torch(self, logits: Tensor, target: Tensor, width: float) -> tuple[Tensor, Tensor]:
        """The reduced loss, and the margins of the rows that count."""
        kept = target != self.ignore_index
        logits, target = logits[kept], target[kept]
        margin = margins(logits, target)
        loss, weight = capped_loss(1 - margin, width) * (width / 2), torch.ones_like(margin)
        if self.weight is not None:
            if len(self.weight) != logits.shape[1]:
                raise ValueError(
                    f"weight has {len(self.weight)} entries for {logits.shape[1]} classes."
                )
            weight = self.weight.to(loss)[target]
        if self.reduction == "none":
            return loss.new_zeros(len(kept)).masked_scatter(kept, loss * weight), margin.detach()
        divisor = weight.sum() if self.reduction == "mean" else 1
        return (loss * weight).sum() / divisor, margin.detach()

    def _observe(self, margin: Any) -> None:
        values = margin.cpu().numpy() if isinstance(margin, Tensor) else margin
        size = abs(values)
        total = float(size.sum())
        if 0 < total < math.inf:
            conflict = float(-values[values < 0].sum() / total * size.clip(max=1).mean())
            self.conflict.fill_(
                CONFLICT_RATE * conflict + (1 - CONFLICT_RATE) * self.conflict.item()
            )


def margins(logits: Tensor, target: Tensor) -> Tensor:
    """The label's logit minus the largest other, for ``(n, n_classes)`` logits."""
    index = target[:, None]
    try:
        rival = logits.detach().scatter(1, index, -torch.inf).argmax(1, keepdim=True)
    except RuntimeError:  # checking beforehand would cost every call
        require_classes(target, logits.shape[1])
        raise
    own, other = logits.gather(1, torch.cat([index, rival], 1)).unbind(1)
    return own - other


def require_classes(target: Tensor, n_classes: int) -> None:
    """Raise, naming the first target that is no class index."""
    wrong = (target < 0) | (target >= n_classes) | (target != target.long())
    if wrong.any():
        row = int(wrong.nonzero()[0])
        raise ValueError(
            f"target must hold class indices from 0 to {n_classes - 1}, "
            f"but target[{row}] is {target[row].item()}."
        )


def _as_rows(logits: Tensor, target: Tensor) -> tuple[Tensor, Tensor]:
    """``(n, n_classes)`` logits in at least float32, and ``(n,)`` integer targets."""
    shapes = f"got logits {tuple(logits.shape)} and target {tuple(target.shape)}"
    if logits.ndim == 1:
        logits = logits[:, None] if target.ndim else logits[None]
    if target.ndim == 0 or (target.shape == logits.shape and logits.shape[1] == 1):
        target = target[:, 0] if target.ndim else target[None]
    if logits.ndim < 2 or logits.shape[:1] + logits.shape[2:] != target.shape:
        raise ValueError(f"target must hold one class index for each row of logits; {shapes}.")
    if logits.ndim > 2:
        logits, target = logits.movedim(1, -1).flatten(0, -2), target.flatten()
    if logits.shape[1] == 1:
        logits = torch.cat([torch.zeros_like(logits), logits], 1)
    if target.is_floating_point() and (target != target.round()).any():
        raise ValueError("target must hold class indices, not probabilities.")
    return logits.to(torch.promote_types(logits.dtype, torch.float32)), target.long()
