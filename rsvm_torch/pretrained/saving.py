"""Write an encoder as a folder that ``Encoder`` loads with no network and no model cache."""

import copy
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from sentence_transformers import SentenceTransformer, SentenceTransformerModelCardData

from rsvm_torch.pretrained.encoder import Encoder
from rsvm_torch.pretrained.images import ImageNetwork
from rsvm_torch.pretrained.loading import quiet_loading
from rsvm_torch.pretrained.texts import TextNetwork
from rsvm_torch.support.devices import on_cpu

TOLERANCE = 1e-3  # in a feature
RUST_OS_ERROR = re.compile(r"\(os error (\d+)\)")


def save_encoder(encoder: Encoder, folder: Path) -> dict[str, Any]:
    """Returns the options with which to load it. Raises unless that gives the same features."""
    encoder = on_cpu(encoder)  # where it is loaded, since a GPU may round to TF32
    network = encoder.network
    with quiet_loading(), _with_os_errors():
        if isinstance(network, TextNetwork):
            options = _save_text_model(network, folder)
        else:
            options = _save_image_model(network, folder)
        loaded = Encoder(folder, 0, **options)
    probe = ["An example."] if isinstance(network, TextNetwork) else [torch.eye(64)]
    expected, found = (torch.tensor(own.embed(probe)) for own in (encoder, loaded))
    if not torch.allclose(found, expected, rtol=TOLERANCE, atol=TOLERANCE):
        raise ValueError(
            f"The encoder {encoder.name!r} cannot be saved: once loaded, it gives other features."
        )
    return options


@contextmanager
def _with_os_errors() -> Iterator[None]:
    """safetensors and tokenizers report a full disk in the text of errors of other types."""
    try:
        yield
    except Exception as error:
        found = RUST_OS_ERROR.search(str(error))
        if found is None:
            raise
        code = int(found[1])
        # On Windows, OSError derives errno from its fourth argument.
        raise OSError(code, str(error), None, code) from error


def _save_text_model(network: TextNetwork, folder: Path) -> dict[str, Any]:
    stages = list(network.stages)
    if getattr(network.model, "peft_config", None):
        stages[0] = copy.deepcopy(stages[0])
        stages[0].model = _with_adapter_merged(stages[0].model)
    sentence_model = SentenceTransformer(
        modules=stages,
        device="cpu",
        truncate_dim=network.width,
        model_card_data=SentenceTransformerModelCardData(local_files_only=True),
    )
    sentence_model.save(str(folder), create_model_card=False)
    return {"prompt": network.preprocessor.prompt}


def _save_image_model(network: ImageNetwork, folder: Path) -> dict[str, Any]:
    model = network.model
    if getattr(model, "peft_config", None):
        model = _with_adapter_merged(copy.deepcopy(model))
    weights = model.state_dict()
    if not network.has_pooler:  # its random weights would pass for trained ones
        weights = {name: value for name, value in weights.items() if "pooler" not in name}
    model.save_pretrained(folder, state_dict=weights)
    network.preprocessor.processor.save_pretrained(folder)
    return {"image_size": network.preprocessor.size}


def _with_adapter_merged(model: Any) -> Any:
    """A plain model. One with an adapter saves only that, and would need its base model."""
    from peft.tuners.tuners_utils import BaseTunerLayer

    for name, layer in list(model.named_modules()):
        if isinstance(layer, BaseTunerLayer):
            layer.merge()
            model.set_submodule(name, layer.get_base_layer())
    plain = type(model)(model.config)
    plain.load_state_dict(model.state_dict())
    return plain
