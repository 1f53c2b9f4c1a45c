"""Running state: when it moves, and how older formats of it are read."""

from collections.abc import Callable

import torch
from torch import Tensor, nn


def in_transform() -> bool:
    """Whether a ``torch.func`` transform is running, in which no state may change."""
    return torch._C._are_functorch_transforms_active()


def after_backward(output: Tensor, update: Callable[[], None]) -> None:
    """Call ``update`` when a backward pass through ``output`` has ended.

    Any earlier, activation checkpointing would recompute the forward pass from the new state.
    """
    if not in_transform():
        engine = torch.autograd.Variable._execution_engine
        output.register_hook(lambda _: engine.queue_callback(update))


class Stateful(nn.Module):
    """A module that passes the buffers of a pickle or a ``state_dict`` through ``_upgrade``."""

    def _upgrade(self, state: dict[str, Tensor], prefix: str) -> None:
        """Rewrite in place the entries under ``prefix``, if they have an older format."""
        raise NotImplementedError

    def __setstate__(self, state: dict) -> None:
        self._upgrade(state["_buffers"], "")
        super().__setstate__(state)

    def _load_from_state_dict(
        self, state_dict: dict[str, Tensor], prefix: str, *others: object
    ) -> None:
        self._upgrade(state_dict, prefix)
        super()._load_from_state_dict(state_dict, prefix, *others)
