"""``ConicLoss`` as the head applies it: to logits of a fixed size, from standardised features."""

import math

import torch
from torch import Tensor, nn

from rsvm_torch.nn.class_weight import class_weights
from rsvm_torch.nn.conditioning import ratio
from rsvm_torch.nn.loss import ConicLoss, bounded
from rsvm_torch.nn.shortfalls import hinge_shortfalls
from rsvm_torch.nn.targets import WeightedRows
from rsvm_torch.nn.widths import misfits_and_least_widths

# As in ``widths``, for the hinge's shortfall, which is 1 on a tie and 0 for a row that fits.
NARROWEST, CLEAN_WIDTH, CALM, REACH = 1.5, 8.0, 0.15, 1.8
NARROWING = 0.72  # standardised features move fast, and would be memorised within those widths
SOFTNESS = 0.3  # enough to keep the logits from collapsing; near 1 the loss fits wrong labels
FEW_CLASSES = 10.0


class HeadLoss(ConicLoss):
    """It bounds the hinge, which is safe on logits that cannot spread, and it starts narrow.

    Beyond a few classes, two things change over one tenfold rise. Such logits cannot leave many
    rivals far behind, so the maximum gets harder. And the loss becomes quadratic below a *knee*,
    since the hinge's full pull on rows that are nearly right keeps plain SGD from settling.
    """

    _first_width = NARROWEST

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

    # TorchScript reads no global numbers, so these methods take the constants as defaults.
    def _losses(
        self,
        logits: Tensor,
        classes: Tensor,
        is_soft: bool,
        narrowing: float = NARROWING,
        softness: float = SOFTNESS,
        few_classes: float = FEW_CLASSES,
    ) -> tuple[Tensor, Tensor]:
        knee = min(max(math.log10(logits.shape[1] / few_classes), 0.0), 1.0)
        shortfall = hinge_shortfalls(logits, classes, is_soft, (1 - knee) * softness)
        width = self.widths.to(shortfall)[classes % len(self.widths)] * narrowing
        loss = bounded(shortfall, width)
        if knee > 0:
            zero = torch.zeros_like(loss)
            loss = nn.functional.smooth_l1_loss(loss, zero, reduction="none", beta=knee)
        return loss, shortfall

    def _wanted_widths(
        self,
        record: Tensor,
        narrowest: float = NARROWEST,
        clean_width: float = CLEAN_WIDTH,
        calm: float = CALM,
        reach: float = REACH,
    ) -> Tensor:
        misfit, least = misfits_and_least_widths(record, narrowest, clean_width, calm)
        return least.maximum(reach * misfit)
