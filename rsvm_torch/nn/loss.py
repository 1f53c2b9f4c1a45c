"""The conic loss on logits, with no solver."""

from functools import partial

import torch
from torch import Tensor

from rsvm_torch.checks import require_choice, require_positive
from rsvm_torch.nn.state import Stateful, after_backward, in_transform
from rsvm_torch.nn.widths import (
    CLEAN_WIDTH,
    OBSERVE_EVERY,
    SLOTS,
    next_widths,
    observe,
    width_of_format_1,
)


class ConicLoss(Stateful):
    """A drop-in for ``nn.CrossEntropyLoss`` that stops pulling on rows whose label looks wrong.

    With ``r = max(0, 1 - margin)``, where the margin is the label's logit minus the best other, a
    row costs ``r - r² / (2 width)`` up to ``r = width`` and no more beyond: Proposition 1's loss,
    scaled to the hinge's slope.

    Each class has its own width. It is narrow unless the labels prove clean, or the class is being
    left behind. That state moves after each backward pass in training mode, so create the loss
    once, outside the loop.

    Args:
        weight: ``(n_classes,)`` a weight for each class.
        ignore_index: a target that adds nothing to the loss.
        reduction: ``"mean"`` (weighted, like cross-entropy's), ``"sum"`` or ``"none"``.
        width: a fixed width, which makes the loss a pure function.
    """

    weight: Tensor | None
    widths: Tensor
    record: Tensor
    steps: Tensor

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
        self.register_buffer("widths", torch.full((SLOTS,), CLEAN_WIDTH))
        self.register_buffer("record", torch.zeros(3, SLOTS))
        self.register_buffer("steps", torch.tensor(0))
        self.ignore_index, self.reduction = ignore_index, reduction
        self.width = None if width is None else float(width)

    @property
    def current_width(self) -> float:
        """The width that the next call will use. A class that is being left behind gets more."""
        return float(self.widths.min()) if self.width is None else float(self.width)

    def forward(self, logits: Tensor, target: Tensor) -> Tensor:
        """``logits`` is ``(n, n_classes, ...)``, or for two classes ``(n,)`` or ``(n, 1)``."""
        shape = target.shape
        logits, target = _as_rows(logits, target)
        loss, kept = self._row_losses(logits, target), target != self.ignore_index
        counts, weight = kept, self.weight  # TorchScript narrows the type of a local name only
        if weight is not None:
            if len(weight) != logits.shape[1]:
                raise ValueError(f"weight has {len(weight)} entries for {logits.shape[1]} classes.")
            counts = weight.to(loss)[target * kept] * kept
            loss = loss * counts
        if self.reduction == "none":
            return loss.reshape(shape)
        return loss.sum() / counts.sum() if self.reduction == "mean" else loss.sum()

    def _row_losses(self, logits: Tensor, target: Tensor, narrowing: float = 1.0) -> Tensor:
        """``(n,)`` unweighted losses, with the adaptive widths times ``narrowing``."""
        kept = target != self.ignore_index
        target = target * kept
        shortfall = (1 - margins(logits, target)).where(kept, 0.0).clamp(min=0)

        slot = target % len(self.widths)
        if self.width is None:
            width = self.widths.to(shortfall)[slot] * narrowing
        else:
            width = torch.full_like(shortfall, self.width)
        capped = shortfall.clamp(max=width)
        loss = capped.addcdiv(capped * capped, width, value=-0.5)
        if self.width is None and self.training and loss.requires_grad:
            if torch.jit.is_scripting() or torch.compiler.is_compiling():  # which run no hooks
                self._adapt(slot, shortfall, kept)
            else:
                after_backward(loss, partial(self._adapt, slot, shortfall, kept))
        return loss

    def _adapt(
        self, slot: Tensor, shortfall: Tensor, kept: Tensor, every: int = OBSERVE_EVERY
    ) -> None:
        self.steps.add_(1)
        due = self.steps % every == 1
        if not torch.compiler.is_compiling() and not due:  # a compiled graph cannot branch
            return
        record = observe(self.record.to(shortfall), slot, shortfall.detach(), kept)
        widths = next_widths(record, self.widths.to(record))
        self.record.copy_(record.to(self.record).where(due, self.record))
        self.widths.copy_(widths.to(self.widths).where(due, self.widths))

    def _upgrade(self, state: dict[str, Tensor], prefix: str) -> None:
        if prefix + "conflict" in state:
            width = width_of_format_1(state.pop(prefix + "conflict"))
            state[prefix + "widths"] = width.repeat(SLOTS)
            state[prefix + "record"] = width.new_zeros(3, SLOTS)


def margins(logits: Tensor, target: Tensor) -> Tensor:
    """The label's logit minus the largest other, for ``(n, n_classes)`` logits."""
    index = target.unsqueeze(1)
    own = logits.gather(1, index) if torch.jit.is_scripting() else _own_logits(logits, index)
    rival = logits.detach().scatter(1, index, -torch.inf).argmax(1, keepdim=True)
    return (own - logits.gather(1, rival)).squeeze(1)


@torch.jit.unused
def _own_logits(logits: Tensor, index: Tensor) -> Tensor:
    try:
        return logits.gather(1, index)
    except RuntimeError:  # checking beforehand would cost every call
        require_classes(index[:, 0], logits.shape[1])
        raise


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
    given = logits.shape, target.shape
    if logits.ndim == 1:
        logits = logits[:, None] if target.ndim > 0 else logits[None]
    if target.ndim == 0 or (target.shape == logits.shape and logits.shape[1] == 1):
        target = target[:, 0] if target.ndim > 0 else target[None]
    if logits.ndim < 2 or logits.shape[:1] + logits.shape[2:] != target.shape:
        raise ValueError(
            "target must hold one class index for each row of logits; "
            f"got logits {list(given[0])} and target {list(given[1])}."
        )
    if logits.ndim > 2:
        logits, target = logits.movedim(1, -1).flatten(0, -2), target.flatten()
    if logits.shape[1] == 1:
        logits = torch.cat([torch.zeros_like(logits), logits], 1)
    if target.is_floating_point() and not torch.jit.is_scripting():
        _require_whole(target)
    return logits if logits.dtype == torch.float64 else logits.float(), target.long()


@torch.jit.unused
def _require_whole(target: Tensor) -> None:
    readable = not (torch.compiler.is_compiling() or in_transform())
    if readable and (target != target.round()).any():
        raise ValueError("target must hold class indices, not probabilities.")
