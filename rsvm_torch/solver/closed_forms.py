"""The closed forms of the conic loss, for arrays and tensors alike."""

from typing import TypeVar

from torch import Tensor

from rsvm_torch.support.arrays import Array

Values = TypeVar("Values", Array, Tensor)


def positive(x: Values) -> Values:
    """``max(x, 0)`` for finite ``x``."""
    return x * (x > 0)


def row_loss(shortfall: Values, s: Values | float) -> Values:
    """The best ``z = r² / (r² + s)`` of Theorem 2, with ``r = max(shortfall, 0)`` and 0/0 = 0."""
    squared = shortfall * shortfall * (shortfall > 0)
    return squared / (squared + s + (squared == 0))


def capped_loss(shortfall: Values, width: Values | float) -> Values:
    """Proposition 1's loss over λ: a parabola that reaches 1 at ``width = sqrt(λ/γ)``, then 1."""
    share = (shortfall / width).clip(0, 1)
    return share * (2 - share)
