"""``ConicLoss`` as the head applies it: to logits of a fixed size, from standardised features."""

from typing import Self

from torch import Tensor

from rsvm_torch.nn.class_weight import class_weights
from rsvm_torch.nn.loss import ConicLoss
from rsvm_torch.nn.shortfalls import softness_of_rivals
from rsvm_torch.nn.widths import NARROWEST, crowding

# Standardised features move fast, and would be memorised within ConicLoss's usual widths.
NARROWING = 0.72


class HeadLoss(ConicLoss):
    """It starts narrow. Logits of a fixed size cannot spread, so many classes do not widen it.

    Nor can they leave many rivals far behind, so with many classes the maximum gets harder.
    """

    _first_width = NARROWEST

    @classmethod
    def with_state_of(cls, loss: ConicLoss) -> Self:
        """Heads that were pickled before release 0.4 hold a plain ``ConicLoss``."""
        converted = cls()
        vars(converted).update(vars(loss))
        return converted

    def batch_mean(
        self, logits: Tensor, target: Tensor, class_weight: str | list[float] | None, counts: Tensor
    ) -> Tensor:
        """``counts`` is ``(n_classes,)``, the rows of each class in the recent batches."""
        if class_weight is None:
            return self._row_losses(logits, target, None)[0].mean()
        by_class = class_weights(class_weight, counts)
        losses, _ = self._row_losses(logits, target, by_class)
        # The divisor spans many batches, or a batch of one row would lose its class's weight.
        typical = by_class @ counts / counts.sum()
        return losses.mean() / typical.where(typical > 0, 1.0)

    def _shape(self, n_classes: int, narrowing: float = NARROWING) -> tuple[float, float, float]:
        _, knee = crowding(n_classes)
        return softness_of_rivals(1 - knee if self._always_soft else 0.0), narrowing, knee
