"""The head's ``class_weight``."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from rsvm_torch.support.checks import as_float64, require
from rsvm_torch.support.devices import sent

ClassWeight = str | Mapping[int, float] | Sequence[float] | Tensor | None

MOST_RARE_WEIGHT = 8.0


def check_class_weight(class_weight: ClassWeight, n_classes: int) -> str | list[float] | None:
    """``None``, ``"balanced"``, or a plain number for each class."""
    expected = (
        f"class_weight must be 'balanced', {n_classes} numbers, or a dict whose keys are classes "
        f"from 0 to {n_classes - 1}; got {class_weight!r}."
    )
    if class_weight is None or isinstance(class_weight, str):
        if class_weight not in (None, "balanced"):
            raise ValueError(expected)
        return class_weight
    if isinstance(class_weight, Mapping):
        if not set(class_weight) <= set(range(n_classes)):
            raise ValueError(expected)
        class_weight = [class_weight.get(k, 1.0) for k in range(n_classes)]
    weight = as_float64("class_weight", class_weight)
    if weight.shape != (n_classes,):
        raise ValueError(expected)
    require("class_weight", weight, weight.isfinite() & (weight >= 0), "be finite and not negative")
    if weight.count_nonzero() < 2:
        raise ValueError(f"class_weight must be positive for two classes; got {weight.tolist()}.")
    return weight.tolist()


def class_totals(labels: Tensor, weight: Tensor, n_classes: int) -> Tensor:
    """The ``weight`` of each class. Unlike ``bincount``, this has a deterministic CUDA kernel."""
    return weight.new_zeros(n_classes).index_add(0, labels, weight)


def class_weights(class_weight: str | list[float] | None, counts: Tensor) -> Tensor:
    """The weight of a row of each class, for classes with these ``counts`` of rows."""
    if class_weight == "balanced":
        return torch.where(counts > 0, counts.sum() / counts.count_nonzero() / counts, 0)
    if class_weight is None:
        return torch.ones_like(counts)
    return sent(torch.tensor(class_weight, dtype=counts.dtype, device="cpu"), counts.device)


def placed(class_weight: str | list[float] | None, like: Tensor) -> str | Tensor | None:
    """``class_weight``, with any numbers on the device of ``like``."""
    return class_weights(class_weight, like) if isinstance(class_weight, list) else class_weight


def rare_class_weights(counts: Tensor) -> Tensor:
    """``fit``'s default, since a loss near 0-1 gives up a rare class that overlaps the rest."""
    return (counts.max() / counts).sqrt().clamp(max=MOST_RARE_WEIGHT)
