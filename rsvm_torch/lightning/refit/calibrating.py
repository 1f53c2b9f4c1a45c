"""Calibrate the head's probabilities on validation rows, which the backbone has not learned.

The classifier that was validated need not be the last: early stopping ends with a thorough refit.
So the slope is kept in units of a classifier's *spread*, the typical range of its logits on the
training rows, and serves every later one.
"""

import numpy as np
import torch
from lightning.pytorch import Trainer
from torch import Tensor

from rsvm_torch.labels.calibration import Calibration
from rsvm_torch.labels.noise import FLEXIBLE_DOUBT, for_prediction
from rsvm_torch.lightning import ranks

LEAST_ROWS = 50  # with fewer, the head's own estimate is the better one
MOST_LOGITS = 2**20  # in each process; two numbers need no more


def spread_of(logits: Tensor) -> float:
    """The median range of a row's logits."""
    return float((logits.amax(1) - logits.amin(1)).median()) or 1.0


class HeldOut:
    """The logits and the labels of one validation. They stay on their device until it ends."""

    def __init__(self) -> None:
        self._batches: list[tuple[Tensor, Tensor]] = []
        self._n_logits = 0
        self._n_offered = 0
        self._stride = 1

    def add(self, logits: Tensor, labels: Tensor) -> None:
        """Beyond the room, it keeps batches at even steps, since the rows may be sorted."""
        if self._n_offered % self._stride == 0:
            self._batches.append((logits.detach(), labels))
            self._n_logits += logits.numel()
        self._n_offered += 1
        if self._n_logits > MOST_LOGITS and len(self._batches) > 1:
            self._batches = self._batches[::2]
            self._n_logits = sum(kept.numel() for kept, _ in self._batches)
            self._stride *= 2

    def calibration(self, trainer: Trainer) -> Calibration | None:
        """From the rows of every rank, if they are enough. Every rank must call this."""
        own = [torch.cat(parts).cpu() for parts in zip(*self._batches, strict=True)]
        shares = [share for share in ranks.gather(trainer, own) if share]
        if sum(len(labels) for _, labels in shares) < LEAST_ROWS:
            return None
        logits, labels = map(torch.cat, zip(*shares, strict=True))
        if not logits.isfinite().all():
            return None
        weight = np.ones(len(labels))
        found = for_prediction(logits.double().numpy(), labels.numpy(), weight, FLEXIBLE_DOUBT)
        return ranks.from_first(trainer, found)
