"""The two terms that make ``ConicLoss`` safe on free logits: a smooth shortfall, and a penalty.

The hinge pulls as hard on a row that is nearly right as on one that is far behind. So the easy rows
drive the logits apart, and hard rows and rare classes leave the width before they are learned. The
*logistic shortfall*, ``-T log softmax(logits / T)``, has the hinge's slope where a label trails,
and lets go of a row as it comes to fit.

Nothing in a bounded loss keeps the logits from growing until no row is within the width. In the SVM
that is the job of ``‖w‖²``. Here a penalty on the top logit's lead over the mean takes its place.
It does not depend on the label, so it pulls no row towards a wrong one.
"""

import math

import torch
from torch import Tensor, nn

# At 1 the loss does as well from scratch, but worse in a short fine-tuning.
TEMPERATURE = 2.0
FREE_LEAD = 5.0
STIFFNESS = 0.03
STEEPEST_AT = 10.0  # beyond this excess the penalty is linear, so huge logits get a usual gradient
MASKED = 1e3  # a logit this far behind was set so to rule its class out, and is not in the mean


# TorchScript reads no global numbers, so these functions take the constants as defaults.
def logistic_shortfalls(logits: Tensor, temperature: float = TEMPERATURE) -> Tensor:
    """``(n, n_classes)``: those of every class."""
    return -temperature * (logits / temperature).log_softmax(1)


def shortfall_of_ties(n_classes: int, temperature: float = TEMPERATURE) -> float:
    """That of equal logits, with which a new network starts."""
    return temperature * math.log(n_classes)


def lead_penalty(
    logits: Tensor,
    free_lead: float = FREE_LEAD,
    stiffness: float = STIFFNESS,
    steepest_at: float = STEEPEST_AT,
    masked: float = MASKED,
) -> Tensor:
    """``(n, 1)``: half the ``stiffness`` times the square of the lead beyond ``free_lead``."""
    gaps = logits.amax(1, keepdim=True) - logits
    counts = gaps < masked
    lead = gaps.where(counts, 0.0).sum(1, keepdim=True) / counts.sum(1, keepdim=True)
    excess = (lead - free_lead).relu()
    zero = torch.zeros_like(excess)
    return stiffness * nn.functional.huber_loss(excess, zero, reduction="none", delta=steepest_at)
