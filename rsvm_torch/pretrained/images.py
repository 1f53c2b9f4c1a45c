"""Image models of transformers, with their Pillow image processors."""

import inspect
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from itertools import islice
from typing import Any

import torch
from torch import Tensor, nn
from transformers import AutoImageProcessor, AutoModel

from rsvm_torch.migrations import modules as migrations
from rsvm_torch.support.pictures import read_picture

BATCH_SIZE = 16
BATCH_NORMS = (nn.BatchNorm1d, nn.BatchNorm2d)  # a SyncBatchNorm has the other ranks' rows too
CLASS_TOKEN = re.compile(r"cls_token|class_token|class_embedding")
PROCESSOR_SETTINGS = ("do_center_crop", "resample", "rescale_factor", "image_mean", "image_std")


class ImagePreprocessor:
    """Resizes and normalises as the model's own processor does, to a square of side ``size``."""

    def __init__(self, name: str, size: int | None) -> None:
        self.processor = AutoImageProcessor.from_pretrained(
            name, trust_remote_code=False, backend="pil"
        )
        crops = getattr(self.processor, "do_center_crop", False)
        final = self.processor.crop_size if crops else self.processor.size
        own_size = final.get("height") or final["shortest_edge"]
        self.size = size or own_size
        self.is_resized = self.size != own_size
        # Both settings scale, so that a crop shows the same part of the image.
        self.options = {
            setting: {key: round(side * self.size / own_size) for key, side in dict(sides).items()}
            for setting in ("size", "crop_size")
            if (sides := getattr(self.processor, setting, None))
        }

    def __call__(self, items: Sequence[object], first_row: int = 0) -> Tensor:
        """``(n, 3, size, size)`` pixel values. One image at a time is held at its full size."""
        return torch.cat([self._pixels(item, row) for row, item in enumerate(items, first_row)])

    def example(self) -> Tensor:
        return torch.zeros(1, 3, self.size, self.size)

    def batches(
        self, items: Iterable[object], device: torch.device
    ) -> Iterator[tuple[list[int], Tensor]]:
        """Rows and their inputs, read as they are needed. They are the same for any device."""
        remaining = iter(items)
        first_row = 0
        while batch := list(islice(remaining, BATCH_SIZE)):
            yield list(range(first_row, first_row + len(batch))), self(batch, first_row)
            first_row += len(batch)

    def _pixels(self, item: object, row: int) -> Tensor:
        try:
            picture = read_picture(item, self.size)
        except ValueError as error:
            raise ValueError(f"Cannot read the image in row {row}. {error}") from error
        return self.processor(picture, return_tensors="pt", **self.options)["pixel_values"]


class ImageNetwork(nn.Module):
    """An image model, and the choice of its output."""

    modality = "image"

    def __init__(self, name: str, model_options: Mapping[str, Any], size: int | None) -> None:
        super().__init__()
        self.preprocessor = ImagePreprocessor(name, size)
        model, loaded = AutoModel.from_pretrained(name, output_loading_info=True, **model_options)
        self.model = getattr(model, "vision_model", model)  # CLIP also has a text model
        # The checkpoint of a ViT classifier has no pooler, which then gets random weights.
        self.has_pooler = not any("pooler" in key for key in loaded["missing_keys"])
        self.has_class_token = any(map(CLASS_TOKEN.search, dict(self.model.named_parameters())))
        if getattr(self.model.config, "mask_ratio", 0):  # a masked autoencoder hides patches
            self.model.config.mask_ratio = 0.0
        self.options = {}
        arguments = inspect.signature(self.model.forward).parameters
        if self.preprocessor.is_resized and "interpolate_pos_encoding" in arguments:
            self.options["interpolate_pos_encoding"] = True

    def __setstate__(self, state: dict[str, Any]) -> None:
        migrations.upgrade_image_network(state)
        super().__setstate__(state)

    def forward(self, pixel_values: Tensor) -> Tensor:
        # One small picture shrinks to one value a channel, which has no variance.
        with _stored_statistics(self.model) if len(pixel_values) == 1 else nullcontext():
            output = self.model(pixel_values=pixel_values, **self.options)
        if self.has_pooler and output.get("pooler_output") is not None:
            return output.pooler_output.flatten(1)
        states = output.last_hidden_state
        if states.ndim == 4:
            return states.mean((2, 3))
        return states[:, 0] if self.has_class_token else states.mean(1)

    def input_settings(self) -> dict[str, object]:
        """What decides the pixel values of a picture, as plain values."""
        processor = self.preprocessor.processor
        found = {name: getattr(processor, name, None) for name in PROCESSOR_SETTINGS}
        plain = json.loads(json.dumps(found | self.preprocessor.options))
        return {"image_size": self.preprocessor.size, **plain}

    def extra_repr(self) -> str:
        return f"image_size={self.preprocessor.size}"


@contextmanager
def _stored_statistics(model: nn.Module) -> Iterator[None]:
    """Have the batch normalisations use their running statistics. Their weights still train."""
    norms = [own for own in model.modules() if isinstance(own, BATCH_NORMS) and own.training]
    for norm in norms:
        norm.eval()
    try:
        yield
    finally:
        for norm in norms:
            norm.train()
