"""Fix the features' scale and spread, or a backbone could lower the loss without classifying."""

import torch
from torch import Tensor, nn

CONSTANT_COLUMN = 0.5  # of the stored classifier, beside rows of about unit length
LEAST_VARIANCE = 1e-8  # of the mean variance; it bounds the gradient of a nearly dead feature


def column_moments(features: Tensor, c: Tensor) -> Tensor:
    """``(2, p)``: the mean and the variance of each column, with row weights ``c``."""
    share = ratio(c, c.sum())
    heaviest = features.index_select(0, c.argmax()[None])[0].detach()
    offsets = features - heaviest  # which keeps the mean of a constant column exact
    shift = share @ offsets
    return torch.stack([heaviest + shift, share @ (offsets - shift).square()])


def ratio(part: Tensor, whole: Tensor) -> Tensor:
    """``part / whole``, with 0 / 0 = 0."""
    return part / whole.where(whole > 0, 1.0)


def pooled_moments(old: Tensor, new: Tensor, share: Tensor) -> Tensor:
    """The moments of two sets of rows together, of which ``new`` is this share."""
    mean, variance = old.lerp(new, share)
    return torch.stack([mean, variance + share * (1 - share) * (new[0] - old[0]).square()])


def deviations(moments: Tensor) -> Tensor:
    """The deviation of each feature. A constant one borrows the others'."""
    mean, variance = moments
    typical = variance.mean().detach()
    varies = variance > (torch.finfo(mean.dtype).eps * mean) ** 2
    return torch.where(varies, variance + LEAST_VARIANCE * typical, typical + (typical == 0)).sqrt()


def conditioned(
    features: Tensor, center: Tensor, scale: Tensor, constant: float = CONSTANT_COLUMN
) -> Tensor:
    """Standardised rows of just under unit length, with a constant column last."""
    z = (features - center) / scale
    z = z * (z.square().sum(-1, keepdim=True) + 1).rsqrt()
    return nn.functional.pad(z, (0, 1), value=constant)
