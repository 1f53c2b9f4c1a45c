"""What the head remembers of recent batches.

A batch is kept as a ``Seen``, which does not depend on the state that it will be added to. So the
updates of several batches compose, in whatever order their backward passes end.
"""

from typing import NamedTuple

from torch import Tensor

from rsvm_torch.nn.conditioning import pooled_moments, ratio
from rsvm_torch.nn.state import all_of

MEMORY = 0.95  # the running averages reach back about twenty batches
LEAST_ROWS = 16  # a smaller batch counts as a part of one


class Seen(NamedTuple):
    """One batch."""

    n: Tensor  # its rows, less those that are ignored
    counts: Tensor  # (K,) its rows of each class
    moments: Tensor  # (2, p) of its features
    sums: Tensor  # (K, p + 1) of each class's conditioned rows
    solution: Tensor | None  # (K, p + 1), if it was solved
    steps: int  # that this solution stands for


class Running(NamedTuple):
    """The head's buffers whose names begin with ``running_``."""

    moments: Tensor  # (2, p) the mean and the variance of the features
    weight: Tensor  # (K, p + 1) the average of the solutions
    rows: Tensor  # (K,) of each class
    means: Tensor  # (K, p + 1) of those rows

    def rows_with(self, counts: Tensor, n: Tensor) -> Tensor:
        """``rows``, once a batch of ``n`` rows with these ``counts`` is among them."""
        return counts + self.rows * MEMORY ** (n / LEAST_ROWS).clamp(max=1)

    def moments_for(self, batch: Tensor, n: Tensor, share: Tensor) -> Tensor:
        """What standardises a batch with these moments: its own, unless it is small."""
        return batch.where(n >= LEAST_ROWS, pooled_moments(self.moments, batch.detach(), share))

    def after(self, seen: Seen) -> "Running":
        rows = self.rows_with(seen.counts, seen.n)
        share = ratio(seen.n, rows.sum())
        weight = self.weight
        if seen.solution is not None:
            weight = weight.lerp(seen.solution, 1 - (1 - share) ** seen.steps)
        moved = seen.sums - seen.counts[:, None] * self.means
        means = self.means + ratio(moved, rows[:, None])
        return Running(pooled_moments(self.moments, seen.moments, share), weight, rows, means)

    def after_if_finite(self, seen: Seen) -> "Running":
        """``after``, unless the batch overflowed. It does not wait for a device to find out."""
        is_finite = seen.sums.isfinite().all()
        pairs = zip(self.after(seen), self, strict=True)
        return Running(*(new.where(is_finite, old) for new, old in pairs))

    def is_sound(self) -> Tensor:
        """Whether training could have left these numbers, or any that are as harmless."""
        constant = (self.means[:, -1] - 1).abs() * self.rows  # of a class that has been seen
        tests = self.moments.isfinite(), self.moments[1] >= 0, self.rows >= 0, self.means.abs() < 2
        return all_of(*tests, self.weight.abs() < 1e6, constant <= self.rows / 2)
