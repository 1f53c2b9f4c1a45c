"""Find out what kind of model a name stands for, and load it without running its code."""

import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from transformers import IMAGE_PROCESSOR_MAPPING, MODEL_MAPPING, AutoConfig
from transformers.utils import logging as hf_logging

from rsvm_torch.pretrained.images import ImageNetwork
from rsvm_torch.pretrained.texts import TextNetwork
from rsvm_torch.support.progress import shows_bars

# Passed explicitly, so that nothing in a model's own settings can override them.
MODEL_OPTIONS = {
    "trust_remote_code": False,
    "weights_only": True,
    "use_kernels": False,  # or on a GPU, transformers would fetch code from the hub and run it
    "dtype": torch.float32,
}


def load_network(
    name: str, image_size: int | None, prompt: str | None
) -> TextNetwork | ImageNetwork:
    """The network on the CPU. Every failure is one line that names the model and the remedy."""
    name = os.path.expanduser(name)
    try:
        # A weight that the files lack, such as an unused pooler's, is then the same at each load.
        with torch.random.fork_rng(devices=[], device_type="cpu"):
            torch.default_generator.manual_seed(0)
            network: TextNetwork | ImageNetwork
            if _takes_images(name):
                network = ImageNetwork(name, MODEL_OPTIONS, image_size)
            else:
                network = TextNetwork(name, MODEL_OPTIONS, prompt)
    except OSError as error:
        raise OSError(
            f"Cannot load the model {name!r}. Check that it is a model's folder or its full name "
            "on huggingface.co, and that this computer can reach the hub for the first download. "
            f"({_first_line(error)})"
        ) from error
    except Exception as error:  # each file format and each architecture has its own
        if "trust_remote_code" in str(error) or "weights_only" in str(error):
            reason = "it comes with code of its own, which is never run. Choose another model."
        else:
            reason = f"it must be a whole text or image model. ({_first_line(error)})"
        raise ValueError(f"Cannot load the model {name!r}: {reason}") from error
    if isinstance(network, ImageNetwork) and prompt is not None:
        raise ValueError(f"prompt is for text models, but {name!r} is an image model.")
    if isinstance(network, TextNetwork) and image_size is not None:
        raise ValueError(f"image_size is for image models, but {name!r} is a text model.")
    if getattr(network.model, "peft_config", None):  # an adapter is loaded frozen
        model: Any = network.model
        model.set_adapter(model.active_adapters())
    return network


@contextmanager
def quiet_loading() -> Iterator[None]:
    """Hide the libraries' reports on weights and retries, which bury a command's own messages."""
    earlier = logging.root.manager.disable
    hides_bars = hf_logging.is_progress_bar_enabled() and not shows_bars()
    logging.disable(logging.ERROR)
    if hides_bars:
        hf_logging.disable_progress_bar()
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(earlier)
        if hides_bars:
            hf_logging.enable_progress_bar()


def _takes_images(name: str) -> bool:
    try:
        config = AutoConfig.from_pretrained(name, trust_remote_code=False)
    except ValueError:  # a sentence model may keep its configuration in a subfolder
        return False
    model = MODEL_MAPPING.get(type(config), None)
    takes_pixels = getattr(model, "main_input_name", None) == "pixel_values"
    return takes_pixels or type(config) in IMAGE_PROCESSOR_MAPPING


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]
