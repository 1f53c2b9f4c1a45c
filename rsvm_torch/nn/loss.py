"""The conic loss on logits, with no solver."""

from functools import partial

import torch
from torch import Tensor

from rsvm_torch.migrations import modules as migrations
from rsvm_torch.nn.logistic import lead_penalty, logistic_shortfalls, shortfall_of_ties
from rsvm_torch.nn.shortfalls import hinge_shortfalls
from rsvm_torch.nn.state import Stateful, after_backward, all_of, in_transform
from rsvm_torch.nn.targets import as_rows, likeliest, of_classes
from rsvm_torch.nn.widths import (
    FIRST_WIDTH,
    NARROWEST,
    OBSERVE_EVERY,
    SLOTS,
    is_seen,
    moved_towards,
    observe,
    wanted_widths,
)
from rsvm_torch.support.checks import require_choice, require_positive


class ConicLoss(Stateful):
    """A drop-in for ``nn.CrossEntropyLoss`` that stops pulling on rows whose label looks wrong.

    A row whose label falls short by ``r`` costs ``r - r² / (2 width)`` up to ``r = width``, and no
    more beyond. That is Proposition 1's loss, scaled to a slope of 1. The shortfall ``r`` is twice
    the cross-entropy of half the logits. A small penalty on the top logit's lead, whatever the
    label, does the job of the SVM's ``‖w‖²``. A target is a class index, or a probability for each
    class. A row's loss does not depend on the rest of its batch.

    Each class has its own width. It narrows as the class is learned, unless the labels prove clean.
    That state moves after each backward pass in training mode, so create the loss once, outside
    the loop. A loss that was left on the CPU goes to the device of its logits. Under TorchScript
    and ``torch.compile`` the state moves in the forward pass, and under ``torch.func`` not at all.

    Args:
        weight: ``(n_classes,)`` a weight for each class.
        ignore_index: a target that adds nothing to the loss.
        reduction: ``"mean"``, ``"sum"`` or ``"none"``. The mean divides by the targets' total
            ``weight``, so a one-hot target counts as its class index does. With probabilities as
            targets, ``nn.CrossEntropyLoss`` divides by the number of rows instead.
        width: a fixed width. The loss then has no state and no penalty, and ``r`` is the hinge's
            ``max(0, 1 - margin)`` against the largest other logit. That suits validation; training
            on hard data can stall with it.
    """

    _version = 5  # torch stores it beside a state_dict

    weight: Tensor | None
    widths: Tensor
    record: Tensor
    _given_weight: list[float] | None = None
    _first_width = FIRST_WIDTH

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
        logits, target = as_rows(logits, target, self.ignore_index)
        if not torch.jit.is_scripting():
            self._join(logits)
        weight = self.weight  # TorchScript narrows the type of a local name only
        if weight is not None and len(weight) != logits.shape[1]:
            raise ValueError(f"weight has {len(weight)} entries for {logits.shape[1]} classes.")
        is_soft = target.ndim == 2
        kept = likeliest(target) >= 0 if is_soft else target != self.ignore_index
        classes = classes_asked(target, kept)
        loss, shortfall = self._losses(logits, classes, is_soft)
        loss, counts = weighted(loss, classes, target, kept, weight)
        self._learn_from(loss, target, shortfall.detach(), kept)
        if self.reduction == "none":
            return loss.reshape(shape[:1] + shape[2:] if is_soft else shape)
        return loss.sum() / counts.sum() if self.reduction == "mean" else loss.sum()

    @torch.jit.unused
    def _join(self, logits: Tensor) -> None:
        """Nobody moves a loss. Left on the CPU, its state would be copied to and fro."""
        if torch.compiler.is_compiling() or in_transform():  # in which no state may move
            return
        if self.widths.is_cpu and not logits.is_cpu and not logits.is_meta:
            with torch.inference_mode(False):
                self.to(logits.device)

    def _learn_from(self, loss: Tensor, target: Tensor, shortfall: Tensor, kept: Tensor) -> None:
        """Have the ``kept`` rows move the widths, if training goes back through ``loss``."""
        if self.width is None and self.training and loss.requires_grad:
            label = likeliest(target)
            own = shortfall.gather(1, label[:, None]) if target.ndim == 2 else shortfall
            slot = label % len(self.widths)
            if torch.jit.is_scripting() or torch.compiler.is_compiling():  # which run no hooks
                self._adapt(slot, own[:, 0], kept)
            else:
                after_backward(loss, partial(self._adapt_if_due, slot, own[:, 0], kept))

    def _losses(self, logits: Tensor, classes: Tensor, is_soft: bool) -> tuple[Tensor, Tensor]:
        """The losses of the ``classes``, which are ``(n, 1)`` or all; and their shortfalls."""
        if self.width is not None:
            shortfall = hinge_shortfalls(logits, classes, is_soft, softness=0.0)
            return bounded(shortfall, torch.full_like(shortfall, self.width)), shortfall
        shortfall = logistic_shortfalls(logits)
        if not is_soft:
            shortfall = of_classes(shortfall, classes)
        # A class that has not been observed must pull from a tie, however many classes there are.
        widths = self.widths + shortfall_of_ties(logits.shape[1]) * ~is_seen(self.record)
        width = widths.to(shortfall)[classes % len(widths)]
        return bounded(shortfall, width) + lead_penalty(logits), shortfall

    def _wanted_widths(self, record: Tensor) -> Tensor:
        return wanted_widths(record)

    def _adapt_if_due(self, slot: Tensor, shortfall: Tensor, kept: Tensor) -> None:
        """The host counts the steps too, so a device is spared the work of those between."""
        is_captured = shortfall.is_cuda and torch.cuda.is_current_stream_capturing()
        if self.steps.is_cpu or self.steps.is_meta or is_captured:
            self._adapt(slot, shortfall, kept)
            return
        if self._steps_so_far() % OBSERVE_EVERY == 0:
            self._observe(slot, shortfall, kept, None)
        self._count_step()

    def _adapt(
        self, slot: Tensor, shortfall: Tensor, kept: Tensor, every: int = OBSERVE_EVERY
    ) -> None:
        self.steps.add_(1)
        due = self.steps % every == 1
        # A graph cannot branch, and another device would have to be waited for.
        if not due.is_cpu or torch.compiler.is_compiling():
            self._observe(slot, shortfall, kept, due)
        elif due:
            self._observe(slot, shortfall, kept, None)

    def _observe(self, slot: Tensor, shortfall: Tensor, kept: Tensor, due: Tensor | None) -> None:
        """Move the state, unless ``due`` is false."""
        record = observe(self.record.to(shortfall), slot, shortfall, kept)
        widths = moved_towards(self._wanted_widths(record), self.widths.to(record), record)
        if due is not None:
            record = record.to(self.record).where(due, self.record)
            widths = widths.to(self.widths).where(due, self.widths)
        self.record.copy_(record)
        self.widths.copy_(widths)

    def _initial(self) -> dict[str, Tensor]:
        state = {"widths": torch.full((SLOTS,), self._first_width), "record": torch.zeros(3, SLOTS)}
        if self._given_weight is not None:
            state["weight"] = torch.tensor(self._given_weight)
        return state | {"steps": torch.tensor(0)}

    def _unsound(self) -> list[str]:
        widths, record = self.widths, self.record
        tests = widths >= NARROWEST, widths < 1e30, record >= 0, record < 2, self.steps >= 0
        return [] if all_of(*tests, self.steps < 2**40) else [*self._initial()]

    def __setstate__(self, state: dict) -> None:
        migrations.upgrade_loss(state)
        super().__setstate__(state)

    def _upgrade(self, state: dict[str, Tensor], prefix: str) -> None:
        migrations.upgrade_loss_buffers(state, prefix)


def classes_asked(target: Tensor, kept: Tensor) -> Tensor:
    """The classes whose losses count: ``(n, 1)`` each row's own, or for a soft target all."""
    if target.ndim == 2:
        return torch.arange(target.shape[1], device=target.device)[None]
    return (target * kept)[:, None]


def weighted(
    loss: Tensor, classes: Tensor, target: Tensor, kept: Tensor, weight: Tensor | None
) -> tuple[Tensor, Tensor]:
    """``(n,)`` the rows' weighted losses, from those of the ``classes``; and the weights."""
    counts = target if target.ndim == 2 else kept[:, None]
    if weight is not None:
        counts = counts * weight.to(loss)[classes]
    return (loss * counts).sum(1).where(kept, 0.0), counts


def bounded(shortfall: Tensor, width: Tensor) -> Tensor:
    """Proposition 1's loss, scaled to a slope of 1 at zero."""
    capped = shortfall.clamp(max=width)
    return capped.addcdiv(capped * capped, width, value=-0.5)
