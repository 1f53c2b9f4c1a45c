"""Running state: when it moves, and how older formats of it are read."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor, nn
from torch.autograd.function import FunctionCtx

Tensors = tuple[Tensor, ...]


def in_transform() -> bool:
    """Whether a ``torch.func`` transform is running, in which no state may change."""
    return torch._C._are_functorch_transforms_active()


class _Plain(torch.autograd.Function):
    """A function of constants. ``torch.func`` hands ``forward`` tensors that NumPy can read."""

    @staticmethod
    def forward(function: Callable[..., Tensors], *tensors: Tensor) -> Tensors:
        return function(*tensors)

    @staticmethod
    def setup_context(ctx: FunctionCtx, inputs: object, output: Tensors) -> None:
        ctx.mark_non_differentiable(*output)


def outside_transforms(function: Callable[..., Tensors]) -> Callable[..., Tensors]:
    """``function``, which takes no gradient, made safe to call under ``torch.func.grad``."""
    return partial(_Plain.apply, function) if in_transform() else function


def after_backward(output: Tensor, update: Callable[[], None]) -> None:
    """Call ``update`` when a backward pass through ``output`` has ended.

    Any earlier, activation checkpointing would recompute the forward pass from the new state.
    """
    if not in_transform():
        engine = torch.autograd.Variable._execution_engine
        output.register_hook(lambda _: engine.queue_callback(update))


class Stateful(nn.Module):
    """A module that passes the buffers of a pickle or a ``state_dict`` through ``_upgrade``."""

    _version = 2  # torch stores it beside a state_dict

    def _upgrade(self, state: dict[str, Tensor], prefix: str) -> None:
        """Rewrite in place the entries under ``prefix``, if they have an older format."""
        raise NotImplementedError

    def __setstate__(self, state: dict) -> None:
        self._upgrade(state["_buffers"], "")
        super().__setstate__(state)

    def _load_from_state_dict(
        self, state_dict: dict[str, Tensor], prefix: str, metadata: dict[str, int], *others: object
    ) -> None:
        if metadata.get("version", 1) > self._version:
            raise ValueError(
                f"This {type(self).__name__}'s state has format version {metadata['version']}, and "
                f"this release reads up to {self._version}. Upgrade rsvm-torch."
            )
        self._upgrade(state_dict, prefix)
        super()._load_from_state_dict(state_dict, prefix, metadata, *others)
