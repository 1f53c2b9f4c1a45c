"""The conic loss on logits, with no solver."""

from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from rsvm_torch.nn.shortfalls import all_shortfalls, shortfalls, softness_of_rivals
from rsvm_torch.nn.state import Stateful, after_backward, all_of
from rsvm_torch.nn.targets import as_rows
from rsvm_torch.nn.widths import (
    CLEAN_WIDTH,
    NARROWEST,
    OBSERVE_EVERY,
    SLOTS,
    crowding,
    next_widths,
    observe,
    room_for_ties,
    width_of_format_1,
)
from rsvm_torch.support.checks import require_choice, require_positive


class ConicLoss(Stateful):
    """A drop-in for ``nn.CrossEntropyLoss`` that stops pulling on rows whose label looks wrong.

    With ``r = max(0, 1 - margin)``, a row costs ``r - r² / (2 width)`` up to ``r = width`` and no
    more beyond: Proposition 1's loss, scaled to the hinge's slope. The margin is the label's logit
    minus a soft maximum of the others. With more than ten classes the loss is wider, and quadratic
    near zero. A target is a class index, or a probability for each class.

    Each class has its own width. It is narrow unless the labels prove clean, or the class is being
    left behind. That state moves after each backward pass in training mode, so create the loss
    once, outside the loop.

    Args:
        weight: ``(n_classes,)`` a weight for each class.
        ignore_index: a target that adds nothing to the loss.
        reduction: ``"mean"``, ``"sum"`` or ``"none"``. The mean divides by the targets' total
            ``weight``, so a one-hot target counts as its class index does. With probabilities as
            targets, ``nn.CrossEntropyLoss`` divides by the number of rows instead.
        width: a fixed width. The loss then has no state, and its margin is against the largest
            other logit. That suits validation; training on hard data can stall with it.
    """

    _version = 3

    weight: Tensor | None
    widths: Tensor
    record: Tensor
    steps: Tensor
    _given_weight: list[float] | None = None
    _first_width = CLEAN_WIDTH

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
            weight = weight if isinstance(weight, Tensor) else torch.tensor(weight, device="cpu")
            if weight.is_meta:
                raise ValueError("weight is on the meta device, and has no values. Pass a list.")
            if weight.ndim != 1 or not (weight.isfinite() & (weight >= 0)).all():
                raise ValueError(f"weight must be a finite, non-negative vector; got {weight}.")
            self._given_weight = weight.tolist()
        self.register_buffer("weight", weight)
        self._register_state()
        self._keep_format(ConicLoss._version)
        self.ignore_index = ignore_index
        self.reduction = reduction
        self.width = None if width is None else float(width)

    @property
    def current_width(self) -> float:
        """The width that the next call will use. A class that is being left behind gets more."""
        return float(self.widths.min()) if self.width is None else float(self.width)

    def forward(self, logits: Tensor, target: Tensor) -> Tensor:
        """``logits`` is ``(n, n_classes, ...)``, or for two classes ``(n,)`` or ``(n, 1)``."""
        shape = target.shape
        logits, target = as_rows(logits, target)
        weight = self.weight  # TorchScript narrows the type of a local name only
        if weight is not None and len(weight) != logits.shape[1]:
            raise ValueError(f"weight has {len(weight)} entries for {logits.shape[1]} classes.")
        loss, counts = self._row_losses(logits, target, weight)
        if self.reduction == "none":
            return loss.reshape(shape if target.ndim == 1 else shape[:1] + shape[2:])
        return loss.sum() / counts.sum() if self.reduction == "mean" else loss.sum()

    def _shape(self, n_classes: int) -> tuple[float, float, float]:
        """The softness of the maximum over the rivals, a factor on the widths, and the knee."""
        if self.width is not None:
            return 0.0, 1.0, 0.0
        widening, knee = crowding(n_classes)
        if not self._always_soft:
            return softness_of_rivals(knee), widening, knee
        least_softness = softness_of_rivals(0.5)  # more costs accuracy on easy tasks
        softness = max(softness_of_rivals(knee), least_softness)
        return softness, max(widening, room_for_ties(n_classes, least_softness)), knee

    def _row_losses(
        self, logits: Tensor, target: Tensor, weight: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """``(n,)`` weighted losses, and the weights."""
        softness, widening, knee = self._shape(logits.shape[1])
        if target.ndim == 1:
            kept = target != self.ignore_index
            classes, counts = (target * kept)[:, None], kept[:, None]
            shortfall = shortfalls(logits, classes, softness).where(counts, 0.0)
            observed, label = shortfall, classes
        else:
            classes, counts = torch.arange(logits.shape[1], device=logits.device)[None], target
            shortfall, label = all_shortfalls(logits, softness), target.argmax(1, keepdim=True)
            observed, kept = shortfall.gather(1, label), label[:, 0] >= 0

        if self.width is None:
            width = self.widths.to(shortfall)[classes % len(self.widths)] * widening
        else:
            width = torch.full_like(shortfall, self.width)
        capped = shortfall.clamp(max=width)
        if weight is not None:
            counts = counts * weight.to(capped)[classes]
        loss = capped.addcdiv(capped * capped, width, value=-0.5)
        if knee > 0:
            loss = nn.functional.smooth_l1_loss(
                loss, torch.zeros_like(loss), reduction="none", beta=knee
            )
        loss = (loss * counts).sum(1)
        if self.width is None and self.training and loss.requires_grad:
            slot, seen = label[:, 0] % len(self.widths), observed.detach()[:, 0]
            if torch.jit.is_scripting() or torch.compiler.is_compiling():  # which run no hooks
                self._adapt(slot, seen, kept)
            else:
                after_backward(loss, partial(self._adapt, slot, seen, kept))
        return loss, counts

    def _adapt(
        self, slot: Tensor, shortfall: Tensor, kept: Tensor, every: int = OBSERVE_EVERY
    ) -> None:
        self.steps.add_(1)
        due = self.steps % every == 1
        # A compiled graph cannot branch, and another device would have to be waited for.
        if due.is_cpu and not torch.compiler.is_compiling() and not due:
            return
        record = observe(self.record.to(shortfall), slot, shortfall, kept)
        widths = next_widths(record, self.widths.to(record))
        self.record.copy_(record.to(self.record).where(due, self.record))
        self.widths.copy_(widths.to(self.widths).where(due, self.widths))

    def _keep_format(self, version: int) -> None:
        """A loss that was stored before format 3 keeps its values, and so a resumed run its course.

        Its maximum over the rivals is soft only with more than ten classes.
        """
        self._version = max(version, 2)
        self._always_soft = version >= 3

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._keep_format(state.get("_version", 2))

    def _load_from_state_dict(
        self, state_dict: dict[str, Tensor], prefix: str, metadata: dict[str, int], *others: object
    ) -> None:
        super()._load_from_state_dict(state_dict, prefix, metadata, *others)
        self._keep_format(metadata.get("version", self._version))

    def _initial(self) -> dict[str, Tensor]:
        state = {"widths": torch.full((SLOTS,), self._first_width), "record": torch.zeros(3, SLOTS)}
        if self._given_weight is not None:
            state["weight"] = torch.tensor(self._given_weight)
        return state | {"steps": torch.tensor(0)}

    def _unsound(self) -> list[str]:
        widths, record = self.widths, self.record
        tests = widths >= NARROWEST, widths < 1e30, record >= 0, record < 2, self.steps >= 0
        return [] if all_of(*tests, self.steps < 2**40) else [*self._initial()]

    def _upgrade(self, state: dict[str, Tensor], prefix: str) -> None:
        if prefix + "conflict" in state:
            width = width_of_format_1(state.pop(prefix + "conflict"))
            state[prefix + "widths"] = width.repeat(SLOTS)
            state[prefix + "record"] = width.new_zeros(3, SLOTS)
