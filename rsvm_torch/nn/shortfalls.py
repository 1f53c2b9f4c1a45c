"""The hinge's shortfall: by how much a class fails to lead its rivals' logits by 1.

Against the top rival alone, equal logits are the best answer wherever no label has a probability
above one half. On a hard task, or with many classes, a network would shrink its logits to zero and
stay there. So the rivals count by their soft maximum, ``softness * logsumexp(logits / softness)``,
which pushes on all that are close. A ``softness`` of 0 is the plain maximum.
"""

import torch
from torch import Tensor

from rsvm_torch.nn.targets import of_classes

STEEPEST = 5.0  # times the plain shortfall at most, so that a row that leads by 1 costs nothing


def hinge_shortfalls(logits: Tensor, classes: Tensor, is_soft: bool, softness: float) -> Tensor:
    """Those of the ``(n, 1)`` ``classes``, or for a soft target those of every class."""
    return _of_all(logits, softness) if is_soft else _of_some(logits, classes, softness)


def _of_some(logits: Tensor, index: Tensor, softness: float) -> Tensor:
    own = of_classes(logits, index)
    plain = _top_rival(logits, index)
    return _behind(own, plain, _soft_rival(logits, index, softness) if softness > 0 else None)


def _of_all(logits: Tensor, softness: float) -> Tensor:
    """All classes but the first have the same top rival."""
    top, first = logits.max(1, keepdim=True)
    plain = top.expand_as(logits).scatter(1, first, _top_rival(logits, first))
    if softness == 0:
        return _behind(logits, plain, None)
    odds = ((logits - top) / softness).exp()
    soft = top + softness * (odds.sum(1, keepdim=True) - odds.scatter(1, first, 0.0)).log()
    return _behind(logits, plain, soft.scatter(1, first, _soft_rival(logits, first, softness)))


def _behind(own: Tensor, plain: Tensor, soft: Tensor | None, steepest: float = STEEPEST) -> Tensor:
    shortfall = 1 + plain - own
    if soft is not None:
        shortfall = (1 + soft - own).minimum(steepest * shortfall)
    return shortfall.clamp(min=0)


def _top_rival(logits: Tensor, index: Tensor) -> Tensor:
    return logits.gather(1, logits.detach().scatter(1, index, -torch.inf).argmax(1, keepdim=True))


def _soft_rival(logits: Tensor, index: Tensor, softness: float) -> Tensor:
    """If every rival is masked, their infinities would make the gradient NaN."""
    rivals = (logits / softness).scatter(1, index, -torch.inf).clamp(min=-1e30)
    return softness * rivals.logsumexp(1, keepdim=True)
