"""Find out what kind of model a name stands for, and load it without running its code."""

import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import torch
from transformers import IMAGE_PROCESSOR_MAPPING, AutoConfig

from rsvm_torch.pretrained.images import ImageNetwork
from rsvm_torch.pretrained.texts import TextNetwork

# Passed explicitly, so that nothing in a model's own settings can override them.
MODEL_OPTIONS = {"trust_remote_code": False, "weights_only": True, "dtype": torch.float32}


def load_network(name: str, image_size: int | None) -> TextNetwork | ImageNetwork:
    """The network on the CPU. Every failure is one line that names the model and the remedy."""
    name = os.path.expanduser(name)
    try:
        if _takes_images(name):
            return ImageNetwork(name, MODEL_OPTIONS, image_size)
        network = TextNetwork(name, MODEL_OPTIONS)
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
    if image_size is not None:
        raise ValueError(f"image_size is for image models, but {name!r} is a text model.")
    return network


@contextmanager
def quiet_loading() -> Iterator[None]:
    """Hide the libraries' reports on weights and retries, which bury a command's own messages."""
    earlier = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(earlier)


def _takes_images(name: str) -> bool:
    try:
        config = AutoConfig.from_pretrained(name, trust_remote_code=False)
    except ValueError:  # a sentence model may keep its configuration in a subfolder
        return False
    return type(config) in IMAGE_PROCESSOR_MAPPING


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]
