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

from rsvm_torch.pretrained.foreign_code import (
    NO_CODE,
    OWN_CODE,
    RefusedError,
    without_foreign_code,
)
from rsvm_torch.pretrained.images import ImageNetwork
from rsvm_torch.pretrained.texts import TextNetwork
from rsvm_torch.pretrained.weights import UnloadedWeights
from rsvm_torch.support.progress import shows_bars

# Passed explicitly, so that nothing in a model's own settings can override them.
MODEL_OPTIONS = NO_CODE | {"dtype": torch.float32}


def load_network(
    name: str, image_size: int | None, prompt: str | None
) -> TextNetwork | ImageNetwork:
    """The network on the CPU, in evaluation mode."""
    name = os.path.expanduser(name)
    network: TextNetwork | ImageNetwork
    is_of_images = takes_images(name)
    unloaded = UnloadedWeights()
    with _explaining_failure(name), without_foreign_code(on_load=unloaded.note):
        # A weight that the files lack, such as an unused pooler's, is then the same at each load.
        with torch.random.fork_rng(devices=[], device_type="cpu"):
            torch.default_generator.manual_seed(0)
            if is_of_images:
                network = ImageNetwork(name, MODEL_OPTIONS, image_size)
            else:
                network = TextNetwork(name, MODEL_OPTIONS, prompt)
        unloaded.require_unused(network.eval(), network.preprocessor.example())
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


def takes_images(name: str) -> bool:
    with _explaining_failure(name):
        try:
            config = AutoConfig.from_pretrained(os.path.expanduser(name), trust_remote_code=False)
        except ValueError:  # a sentence model may keep its configuration in a subfolder
            return False
        model = MODEL_MAPPING.get(type(config), None)
    takes_pixels = getattr(model, "main_input_name", None) == "pixel_values"
    return takes_pixels or type(config) in IMAGE_PROCESSOR_MAPPING


@contextmanager
def _explaining_failure(name: str) -> Iterator[None]:
    """Every failure is one line that names the model and the remedy."""
    try:
        yield
    except OSError as error:
        raise OSError(
            f"Cannot load the model {name!r}. Check that it is a model's folder or its full name "
            "on huggingface.co, and that this computer can reach the hub for the first download. "
            f"({_first_line(error)})"
        ) from error
    except Exception as error:  # each file format and each architecture has its own
        if isinstance(error, RefusedError):
            reason = str(error)
        elif "trust_remote_code" in str(error) or "weights_only" in str(error):
            reason = OWN_CODE
        else:
            reason = f"it must be a whole text or image model. ({_first_line(error)})"
        raise ValueError(f"Cannot load the model {name!r}: {reason}") from error


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]
