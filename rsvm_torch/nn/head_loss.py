"""``ConicLoss`` as the head applies it: to logits of a fixed size, from standardised features."""

import math

import torch
from torch import Tensor, nn

from rsvm_torch.nn.loss import ConicLoss, bounded
from rsvm_torch.nn.shortfalls import hinge_shortfalls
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

    def _losses(self, logits: Tensor, classes: Tensor, is_soft: bool) -> tuple[Tensor, Tensor]:
        return head_losses(logits, classes, is_soft, self.widths)

    # TorchScript reads no global numbers, so the constants come as defaults.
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


def head_losses(
    logits: Tensor,
    classes: Tensor,
    is_soft: bool,
    widths: Tensor,
    narrowing: float = NARROWING,
    softness: float = SOFTNESS,
    few_classes: float = FEW_CLASSES,
) -> tuple[Tensor, Tensor]:
    """The losses of the ``classes``, which are ``(n, 1)`` or all; and their shortfalls."""
    knee = min(max(math.log10(logits.shape[1] / few_classes), 0.0), 1.0)
    shortfall = hinge_shortfalls(logits, classes, is_soft, (1 - knee) * softness)
    width = widths.to(shortfall)[classes % len(widths)] * narrowing
    loss = bounded(shortfall, width)
    if knee > 0:
        zero = torch.zeros_like(loss)
        loss = nn.functional.smooth_l1_loss(loss, zero, reduction="none", beta=knee)
    return loss, shortfall
