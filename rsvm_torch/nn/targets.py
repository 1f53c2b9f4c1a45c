"""Targets are class indices, or class probabilities as ``nn.CrossEntropyLoss`` takes them."""

from typing import NamedTuple

import torch
from torch import Tensor

from rsvm_torch.nn.state import all_of, in_transform
from rsvm_torch.support.checks import require, require_finite
from rsvm_torch.support.devices import assert_later, checks_later, sent

SUM_TOLERANCE = 1e-2  # bfloat16 rounds a probability by 4e-3
LEAST_LEAD = 1e-3  # of a tie, so that a batch of ties alone can still be solved
PROBABILITIES_RULE = "Class probabilities must not be negative, and must sum to 1."
WEIGHT_RULE = "be finite and not negative"


def _are_valid(target: Tensor, n_classes: int) -> Tensor:
    """``(n,)`` for ``(n,)`` indices or ``(n, n_classes)`` probabilities."""
    if target.ndim == 1:
        return target.long().clamp(0, n_classes - 1) == target
    return (target >= 0).all(1) & ((target.float().sum(1) - 1).abs() <= SUM_TOLERANCE)


def require_valid(target: Tensor, n_classes: int) -> None:
    """Raise, naming the first row whose target is neither. This waits for the device."""
    if (valid := _are_valid(target, n_classes)).all():
        return
    row = int((~valid).nonzero()[0])
    if target.ndim == 1:
        raise ValueError(f"{_indices_rule(n_classes)}, but target[{row}] is {target[row].item()}.")
    raise ValueError(
        f"{PROBABILITIES_RULE} But target[{row}] sums to {target[row].sum().item():g}, and its "
        f"least entry is {target[row].min().item():g}."
    )


def _assert_valid(target: Tensor, n_classes: int) -> None:
    """``require_valid`` with no wait, and so without the row."""
    rule = f"{_indices_rule(n_classes)}." if target.ndim == 1 else PROBABILITIES_RULE
    assert_later(_are_valid(target, n_classes), rule)


def _indices_rule(n_classes: int) -> str:
    return f"target must hold class indices from 0 to {n_classes - 1}"


def of_classes(values: Tensor, index: Tensor) -> Tensor:
    """``(n, 1)``: each row's entry for its class in the ``(n, 1)`` ``index``."""
    return values.gather(1, index) if torch.jit.is_scripting() else _checked_gather(values, index)


@torch.jit.unused
def _checked_gather(values: Tensor, index: Tensor) -> Tensor:
    try:
        return values.gather(1, index)
    except RuntimeError:  # checking beforehand would cost every call
        require_valid(index[:, 0], values.shape[1])
        raise


def likeliest(target: Tensor) -> Tensor:
    """``(n,)`` class indices, from either kind of target."""
    return target.long() if target.ndim == 1 else target.argmax(1)


def leading_class(weights: Tensor) -> tuple[Tensor, Tensor]:
    """Each row's class with the largest of its ``(n, K)`` weights, and its lead over the next.

    An SVM takes one label for each row. Weighted by its lead, a tie favours neither class.
    """
    first, labels = weights.max(1)
    second = weights.scatter(1, labels[:, None], 0.0).amax(1)
    return labels, first - (1 - LEAST_LEAD) * second


class WeightedRows(NamedTuple):
    """A head's arguments. An ignored row has the weight 0, zero features and a valid target."""

    features: Tensor  # (n, p) in at least float32
    target: Tensor  # (n,) or (n, n_classes)
    weight: Tensor  # (n,)


def checked_rows(
    given: tuple[Tensor, Tensor, Tensor | None],
    p: int,
    n_classes: int,
    ignore_index: int,
    wait: bool,
) -> WeightedRows:
    """Unless it is worth a ``wait``, a device checks the target and the weights by itself.

    The features then go unchecked: the head leaves a batch that overflowed out of its state.
    """
    features = torch.as_tensor(given[0])
    features = features.to(torch.promote_types(features.dtype, torch.float32))
    target = sent(torch.as_tensor(given[1]), features.device)
    n = len(target) if target.ndim else 0
    if not n or features.shape != (n, p) or target.shape[1:] not in ((), (n_classes,)):
        raise ValueError(
            f"features must have shape (n, {p}) and target (n,) or (n, {n_classes}), with n ≥ 1; "
            f"got {tuple(features.shape)} and {tuple(target.shape)}."
        )
    weight = _row_weights(given[2], features)
    if target.ndim == 1:
        is_ignored = target.to(features) == ignore_index  # an unsigned type would wrap it
        target = target.masked_fill(is_ignored, 0)
        weight = weight.masked_fill(is_ignored, 0)
    features = features.masked_fill(weight[:, None] == 0, 0)

    if checks_later(features) and not wait:
        _assert_valid(target, n_classes)
        if given[2] is not None:
            assert_later(_are_weights(weight), f"sample_weight must {WEIGHT_RULE}.")
    elif not all_of(features.isfinite(), _are_valid(target, n_classes), _are_weights(weight)):
        require_finite("features", features)
        require_valid(target, n_classes)
        require("sample_weight", weight, _are_weights(weight), WEIGHT_RULE)
    return WeightedRows(
        features, target.long() if target.ndim == 1 else target.to(features), weight
    )


def _are_weights(weight: Tensor) -> Tensor:
    return (weight >= 0) & (weight < torch.inf)


def _row_weights(sample_weight: Tensor | None, features: Tensor) -> Tensor:
    if sample_weight is None:
        return features.new_ones(len(features))
    weight = sent(torch.as_tensor(sample_weight).to(features.dtype), features.device)
    if weight.shape != features.shape[:1]:
        raise ValueError(
            f"sample_weight must have shape ({len(features)},), one entry for each row; "
            f"got {tuple(weight.shape)}."
        )
    return weight


def as_probabilities(target: Tensor, n_classes: int, like: Tensor) -> Tensor:
    """``(n, n_classes)`` probabilities, from either kind of target."""
    if target.ndim == 2:
        return target
    return (target[:, None] == torch.arange(n_classes, device=target.device)).to(like)


def as_rows(logits: Tensor, target: Tensor, ignore_index: int) -> tuple[Tensor, Tensor]:
    """``(n, n_classes)`` logits in at least float32, and a target for each row."""
    given = logits.shape, target.shape
    soft = logits.ndim > 1 and logits.shape[1] > 1 and target.shape == logits.shape
    if logits.ndim == 1:
        logits = logits[:, None] if target.ndim > 0 else logits[None]
    if target.ndim == 0 or (target.shape == logits.shape and not soft):
        target = target[:, 0] if target.ndim > 0 else target[None]
    if not soft and (logits.ndim < 2 or logits.shape[:1] + logits.shape[2:] != target.shape):
        raise ValueError(
            "target must hold a class index for each row of logits, or probabilities in their "
            f"shape; got logits {list(given[0])} and target {list(given[1])}."
        )
    if logits.ndim > 2:
        logits = logits.movedim(1, -1).flatten(0, -2)
        target = target.movedim(1, -1).flatten(0, -2) if soft else target.flatten()
    if logits.shape[1] == 1:
        logits = torch.cat([torch.zeros_like(logits), logits], 1)
    if not torch.jit.is_scripting():
        _check(target, logits.shape[1], ignore_index)
    logits = logits if logits.dtype == torch.float64 else logits.float()
    return logits, target.to(logits.dtype) if soft else target.long()


@torch.jit.unused
def _check(target: Tensor, n_classes: int, ignore_index: int) -> None:
    """On the CPU, ``of_classes`` finds an index that is out of range at no cost."""
    if torch.compiler.is_compiling() or in_transform():  # in which no value can be read
        return
    if checks_later(target):
        is_soft = target.ndim == 2
        kept = target if is_soft else target.masked_fill(target.long() == ignore_index, 0)
        _assert_valid(kept, n_classes)
    elif target.ndim == 2:
        require_valid(target, n_classes)
    elif target.is_floating_point() and (target != target.round()).any():
        raise ValueError(
            "A target with one number for each row must hold class indices, not probabilities."
        )
