"""A Hugging Face model of texts or of images, as a backbone."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm
from torch.utils._pytree import tree_map_only
from tqdm.auto import tqdm

from rsvm_torch.pretrained.collating import Collator
from rsvm_torch.pretrained.freezing import freeze
from rsvm_torch.pretrained.loading import load_network
from rsvm_torch.support.checks import require_count
from rsvm_torch.support.devices import device_of, sent
from rsvm_torch.support.progress import DELAY, shows_bars


class Encoder(nn.Module):
    """A pretrained model that turns texts, or images, into features.

    A sentence model keeps its own pooling, dense layers, normalisation and default prompt. Any
    other text model gives the mean of its token states, or if it is causal the last token's state.
    An image model gives its pooled output, or else its class token, or else the mean of its
    patches. The encoder starts in training mode, on the CPU. Like any module it stays there until
    ``to`` moves it; its inputs follow it. A model is refused if it needs code of its own, is
    quantised, or lacks weights on which its features depend.

    Args:
        name: a name on the Hugging Face hub, or a folder.
        trainable_layers: freezes all but this many of the last blocks, and the layers after them.
            The blocks of a convolutional network are its stages. ``None`` freezes nothing.
        image_size: the side, in pixels, of the images that the model sees. The default is the
            model's own. Half of it takes about a quarter of the time.
        prompt: what a text model reads before each text, such as ``"query: "`` for E5. It takes
            the place of a sentence model's default prompt.

    Attributes:
        out_features: the width of the output.
        modality: ``"text"`` or ``"image"``.
    """

    def __init__(
        self,
        name: str | os.PathLike[str],
        trainable_layers: int | None = None,
        *,
        image_size: int | None = None,
        prompt: str | None = None,
    ) -> None:
        super().__init__()
        if trainable_layers is not None:
            require_count("trainable_layers", trainable_layers, least=0)
        if image_size is not None:
            require_count("image_size", image_size)
        if not isinstance(prompt, str | None):
            raise TypeError(f"prompt must be a string; got {prompt!r}.")
        self.name = os.fspath(name)
        self.trainable_layers = trainable_layers
        # Freezing reads the autograd graph, whatever mode the caller is in.
        with torch.inference_mode(False), torch.enable_grad():
            self.network = load_network(self.name, image_size, prompt)
            example = self.network.preprocessor.example()
            freeze(self.network, example, trainable_layers)
            self.out_features: int = self.network(example).shape[1]
        self.modality: str = self.network.modality
        self.train()

    @property
    def model(self) -> nn.Module:
        """The Hugging Face model."""
        return self.network.model

    @property
    def image_size(self) -> int | None:
        """The side of the images that the model sees. ``None`` for a text model."""
        return getattr(self.network.preprocessor, "size", None)

    @property
    def prompt(self) -> str | None:
        """What the model reads before each text, if anything."""
        return getattr(self.network.preprocessor, "prompt", None)

    @property
    def collate(self) -> Callable[[Sequence[Any]], Any]:
        """A ``collate_fn`` that turns ``(item, target)`` pairs into ``(inputs, target)``.

        A target is a class index or a row of probabilities. Items without targets give the inputs
        alone. An item may be a pair of texts, and a sample may also be ``(text, text, target)``, or
        a dict with ``text`` or ``image`` and ``label``. The function holds no weights, so a
        ``DataLoader``'s workers get no copy of them.
        """
        return Collator(self.network.preprocessor)

    def forward(self, inputs: Any) -> Tensor:
        """``(n, out_features)`` features of the inputs that ``collate`` made."""
        device = device_of(self)
        return self.network(tree_map_only(Tensor, lambda tensor: sent(tensor, device), inputs))

    def embed(self, items: Iterable[Any], *, progress: bool = True) -> np.ndarray:
        """``(n, out_features)`` float32 features, computed in evaluation mode.

        Args:
            items: strings or pairs of them for a text model, which reads as many tokens as it has
                room for. For an image model, paths, PIL images or arrays, read a batch at a time.
            progress: whether long work shows a progress bar, on a terminal or in a notebook.

        Raises:
            ValueError: for a missing text or an unreadable image, naming its row.
        """
        if isinstance(items, str | bytes | os.PathLike | Mapping) or hasattr(items, "columns"):
            raise TypeError(
                f"embed takes a list or a column of items, but got one {type(items).__name__}."
            )
        total = len(items) if isinstance(items, Sized) else None
        is_hidden = not (progress and shows_bars())
        bar = tqdm(None, "Embedding", total, leave=False, delay=DELAY, disable=is_hidden)
        rows: list[int] = []
        parts = [np.empty((0, self.out_features), np.float32)]
        modes = {module: module.training for module in self.modules()}
        try:
            self.eval()
            with bar, torch.no_grad():
                for batch_rows, inputs in self.network.preprocessor.batches(items, device_of(self)):
                    # A copy, since a view of the class token would keep every token alive.
                    parts.append(self(inputs).float().cpu().numpy().copy())
                    rows += batch_rows
                    bar.update(len(batch_rows))
        finally:
            for module, training in modes.items():
                module.training = training
        return np.concatenate(parts)[np.argsort(rows)]

    def train(self, mode: bool = True) -> Self:
        """Set the mode. A frozen batch normalisation keeps its statistics in either."""
        super().train(mode)
        for module in self.modules():
            if isinstance(module, _BatchNorm) and module.affine and not module.weight.requires_grad:
                module.eval()
        return self

    def extra_repr(self) -> str:
        return f"{self.name!r}, trainable_layers={self.trainable_layers}"
