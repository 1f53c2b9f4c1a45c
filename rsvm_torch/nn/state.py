"""Running state that moves with training, and that older releases stored without."""

from collections.abc import Callable, Mapping

import torch
from torch import Tensor, nn


def after_backward(output: Tensor, update: Callable[[], None]) -> None:
    """Call ``update`` when a backward pass through ``output`` has ended.

    Any earlier, activation checkpointing would recompute the forward pass from the new state.
    """
    output.register_hook(lambda _: torch.autograd.Variable._execution_engine.queue_callback(update))


class Stateful(nn.Module):
    """A module whose pickles and ``state_dict``s may lack the buffers of ``_added_buffers``."""

    def _added_buffers(self) -> Mapping[str, Tensor]:
        """The first values of the buffers that format 1 did not have."""
        raise NotImplementedError

    def _register_added_buffers(self) -> None:
        for name, value in self._added_buffers().items():
            if name not in self._buffers:
                self.register_buffer(name, value)

    def __setstate__(self, state: dict[str, object]) -> None:
        super().__setstate__(state)
        self._register_added_buffers()

    def _load_from_state_dict(
        self, state_dict: dict[str, Tensor], prefix: str, *others: object
    ) -> None:
        for name, value in self._added_buffers().items():
            state_dict.setdefault(prefix + name, value)
        super()._load_from_state_dict(state_dict, prefix, *others)
