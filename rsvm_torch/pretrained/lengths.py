"""Run texts in groups of similar length, which saves most of the padding in any architecture."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

MASK = "attention_mask"
# What one more pass through a model costs, in tokens. An accelerator pads almost for free.
CPU_OVERHEAD, ACCELERATOR_OVERHEAD = 64, 512
MOST_OVERHEADS = 32  # a pass of more tokens than so many of those is no quicker, and takes memory


def without_padding(
    inputs: Mapping[str, Tensor], n: int, device: torch.device
) -> list[tuple[np.ndarray, Mapping[str, Tensor]]]:
    """The inputs of ``n`` texts in groups: each with its rows, and cut to its longest text."""
    if MASK not in inputs:  # static embeddings need no padding
        return [(np.arange(n), inputs)]
    shape = inputs[MASK].shape
    lengths = inputs[MASK].sum(1).numpy()
    overhead = CPU_OVERHEAD if device.type == "cpu" else ACCELERATOR_OVERHEAD

    def cut(tensor: Tensor, rows: np.ndarray) -> Tensor:
        return tensor[rows, : lengths[rows].max()] if tensor.shape[:2] == shape else tensor[rows]

    return [
        (rows, {name: cut(tensor, rows) for name, tensor in inputs.items()})
        for rows in _groups(np.argsort(lengths, kind="stable"), lengths, overhead)
    ]


def _groups(rows: np.ndarray, lengths: np.ndarray, overhead: int) -> list[np.ndarray]:
    """Divide ``rows``, which are sorted by length, wherever that saves more than it costs."""
    longest = lengths[rows[-1]]
    saved = np.arange(1, len(rows) + 1) * (longest - lengths[rows])
    if saved.max() > overhead:
        shorter, longer = np.split(rows, [saved.argmax() + 1])
        return _groups(shorter, lengths, overhead) + _groups(longer, lengths, overhead)
    n_passes = int(np.ceil(len(rows) * longest / (MOST_OVERHEADS * overhead)))
    return np.array_split(rows, min(n_passes, len(rows)))
