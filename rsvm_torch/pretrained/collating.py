"""From the samples of a data set to an encoder's inputs, and their targets."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from rsvm_torch.support.devices import on_host

ITEM_KEYS = ("text", "sentence", "image", "img")
TARGET_KEYS = ("label", "labels", "target")


@dataclass(frozen=True)
class Collator:
    """What ``Encoder.collate`` returns."""

    preprocessor: Callable[[Sequence[Any]], Any]

    def __call__(self, samples: Sequence[Any]) -> Any:
        if isinstance(samples, Mapping):
            raise TypeError(f"collate takes rows, but got a dict of the columns {list(samples)}.")
        parts = list(map(_parts, samples))
        inputs = self.preprocessor([own[0] for own in parts])
        if len(parts[0]) == 1:
            return inputs
        return inputs, _stacked([own[1] for own in parts])


def _parts(sample: Any) -> Sequence[Any]:
    """The item, and then its target if it has one."""
    if isinstance(sample, Mapping):
        items = [sample[key] for key in ITEM_KEYS if key in sample]
        if len(items) != 1:
            raise ValueError(
                f"A dict needs exactly one of the keys {ITEM_KEYS}, but has {list(sample)}. Rename "
                "the column, or let the data set give (item, target)."
            )
        return [*items, *(sample[key] for key in TARGET_KEYS if key in sample)]
    if not isinstance(sample, tuple | list):
        return [sample]
    if len(sample) > 2 and isinstance(sample[0], str) and isinstance(sample[1], str):
        return [tuple(sample[:2]), sample[2]]
    return sample


def _stacked(targets: list[Any]) -> Tensor:
    """``(n,)`` int64 class indices, or ``(n, n_classes)`` float32 probabilities."""
    try:
        target = torch.as_tensor(np.stack([np.asarray(on_host(each)) for each in targets]))
    except (TypeError, ValueError):
        raise ValueError(
            "The targets must be all class indices, or all rows of probabilities of one length; "
            f"got {targets[:3]}. For class names, use sklearn.preprocessing.LabelEncoder. "
            "For a pair of texts with no target, give ((text, text),)."
        ) from None
    if target.ndim > 1:
        return target.float()
    if target.is_floating_point() and (target % 1).any():
        raise ValueError(f"A class index must be a whole number; got {target.tolist()}.")
    return target.long()
