"""Both passes through a loss as one CUDA graph. Its small kernels take far longer to launch."""

from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual
from torch.autograd.graph import saved_tensors_hooks
from torch.utils._pytree import tree_leaves, tree_map_only

from rsvm_torch.nn.state import in_transform, without_autocast
from rsvm_torch.support.graphs import can_record, launcher_for

Report = TypeVar("Report")


def replayed_loss(
    function: Callable[..., tuple[Tensor, Report]], features: Tensor, *others: Any
) -> tuple[Tensor, Report]:
    """``function(features, *others)``, which gives a scalar, and a report that has no gradient."""
    if not (can_record(features) and _is_ordinary_training(features, others)):
        return function(features, *others)
    launcher = launcher_for(features, function, features, *others)
    loss, gradient, report = launcher.call(_both_passes, function, features.detach(), *others)
    as_they_were = tree_map_only(Tensor, Tensor.clone, others)

    def again(features: Tensor) -> Tensor:
        with without_autocast(features):
            return function(features, *as_they_were)[0]

    return _Known.apply(features, loss, gradient, again), report


def _is_ordinary_training(features: Tensor, others: Any) -> bool:
    """Whether only the gradient of the ``features`` is wanted, by a plain backward pass."""
    if not torch.is_grad_enabled() or torch.is_anomaly_enabled() or in_transform():
        return False
    tensors = [leaf for leaf in tree_leaves(others) if isinstance(leaf, Tensor)]
    if not features.requires_grad or any(tensor.requires_grad for tensor in tensors):
        return False
    return all(unpack_dual(tensor).tangent is None for tensor in (features, *tensors))


def _both_passes(
    function: Callable[..., tuple[Tensor, Report]], features: Tensor, *others: Any
) -> tuple[Tensor, Tensor, Report]:
    """The hooks keep out the caller's, such as those of activation checkpointing."""
    features = features.detach().requires_grad_()
    own_hooks = saved_tensors_hooks(Tensor.detach, Tensor.detach)
    with torch.enable_grad(), own_hooks, torch.autograd.set_multithreading_enabled(False):
        loss, report = function(features, *others)
        (gradient,) = torch.autograd.grad(loss, features)
    return loss.detach(), gradient, report


class _Known(torch.autograd.Function):
    """A loss whose gradient is at hand. For a second derivative, it is computed again."""

    @staticmethod
    def forward(
        ctx: Any,
        features: Tensor,
        loss: Tensor,
        gradient: Tensor,
        again: Callable[[Tensor], Tensor],
    ) -> Tensor:
        ctx.save_for_backward(features, gradient)
        ctx.again = again
        return loss.clone()

    @staticmethod
    def backward(ctx: Any, *given: Tensor) -> tuple[Tensor | None, ...]:
        features, gradient = ctx.saved_tensors
        if torch.is_grad_enabled():
            (gradient,) = torch.autograd.grad(ctx.again(features), features, create_graph=True)
        return given[0] * gradient, None, None, None
