"""``ConicLoss`` as the head applies it: to logits of a fixed size, from standardised features."""

from typing import Self

from torch import Tensor

from rsvm_torch.nn.class_weight import class_weights
from rsvm_torch.nn.conditioning import ratio
from rsvm_torch.nn.loss import SOFT_HINGE, ConicLoss
from rsvm_torch.nn.shortfalls import softness_of_rivals
from rsvm_torch.nn.targets import WeightedRows
from rsvm_torch.nn.widths import HINGE_NARROWEST, crowding

# Standardised features move fast, and would be memorised within the hinge's usual widths.
NARROWING = 0.72


class HeadLoss(ConicLoss):
    """It bounds the hinge, which is safe on logits that cannot spread, and it starts narrow.

    Many classes do not widen it. But such logits cannot leave many rivals far behind either, so
    with many classes the maximum gets harder.
    """

    _first_width = HINGE_NARROWEST
    _first_formula = SOFT_HINGE

    @classmethod
    def with_state_of(cls, loss: ConicLoss) -> Self:
        """Heads that were pickled before release 0.4 hold a plain ``ConicLoss``."""
        converted = cls()
        vars(converted).update(vars(loss))
        return converted

    def batch_mean(
        self,
        logits: Tensor,
        rows: WeightedRows,
        class_weight: str | list[float] | None,
        counts: Tensor,
    ) -> Tensor:
        """``counts`` is ``(n_classes,)``, the rows of each class in the recent batches."""
        by_class = None if class_weight is None else class_weights(class_weight, counts)
        losses, _ = self._row_losses(logits, rows.target, rows.weight > 0, by_class)
        mean = ratio(losses @ rows.weight, rows.weight.sum())
        if by_class is None:
            return mean
        # The divisor spans many batches, or a batch of one row would lose its class's weight.
        return ratio(mean, ratio(by_class @ counts, counts.sum()))

    def _shape(self, n_classes: int, narrowing: float = NARROWING) -> tuple[float, float, float]:
        _, knee = crowding(n_classes)
        return softness_of_rivals(1 - knee if self._always_soft else 0.0), narrowing, knee
