"""Notice weights that a model's files did not supply, and that transformers left random."""

from operator import attrgetter

import torch
from torch import nn

from rsvm_torch.pretrained.foreign_code import RefusedError

STATISTICS = ("running_mean", "running_var")  # the only buffers that are learnt


class UnloadedWeights:
    """Those of the Hugging Face models within one network."""

    def __init__(self) -> None:
        self._places: list[tuple[nn.Module, str]] = []

    def note(self, model: nn.Module) -> None:
        """transformers marks each tensor that it loads, until the model is moved.

        Its report would not do, since an adapter's takes the place of the base model's.
        """
        statistics = (pair for pair in model.named_buffers() if pair[0].endswith(STATISTICS))
        for name, tensor in (*model.named_parameters(), *statistics):
            if not hasattr(tensor, "_is_hf_initialized"):
                self._places.append((model, name))

    @torch.no_grad()
    def require_unused(self, network: nn.Module, example: object) -> None:
        """Raise if the features depend on one. They do if they turn NaN when those weights do."""
        if not self._places:
            return
        tensors = [attrgetter(name)(model) for model, name in self._places]
        values = [tensor.clone() for tensor in tensors]
        for tensor in tensors:
            tensor.fill_(torch.nan)
        if network(example).isnan().any():
            _, name = self._places[0]
            raise RefusedError(
                f"its files lack {len(tensors)} of its weights, such as {name}, so its features "
                "would be random. Check that the weights belong to its config.json. If it was part "
                "of a larger network, call save_pretrained on that part."
            )
        for tensor, value in zip(tensors, values, strict=True):
            tensor.copy_(value)
