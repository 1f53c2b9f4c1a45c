"""Export a module whose inputs are a dict of tensors, as an encoder's are."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeGuard

import torch
from torch import Tensor


def is_one_argument(sample: object, forward: Callable[..., object]) -> TypeGuard[Mapping]:
    """Whether ``sample`` is a dict of inputs, and not the keyword arguments of ``forward``."""
    if not isinstance(sample, Mapping):
        return False
    try:
        inspect.signature(forward).bind(**sample)
    except TypeError:
        return True
    return False


def onnx_arguments(inputs: Mapping[str, Tensor]) -> tuple[tuple[dict, dict], dict[str, Any]]:
    """The sample and the options for ``torch.onnx.export``, which would take a dict for keywords.

    The file names its inputs as the dict does. It takes any number of rows, and of tokens.
    """
    # torch.export takes an axis of length 1 to be fixed.
    sample = {name: _doubled(tensor) for name, tensor in inputs.items()}
    shapes = {
        name: dict.fromkeys(_free_axes(t), torch.export.Dim.AUTO) for name, t in sample.items()
    }
    options = {
        "dynamo": True,
        "dynamic_shapes": (shapes,),
        "input_names": [*sample],
        "output_names": ["logits"],
    }
    return (sample, {}), options  # the last dict holds the keywords


def _free_axes(tensor: Tensor) -> range:
    is_tokens = tensor.ndim == 2 and not tensor.is_floating_point()
    return range(2 if is_tokens else min(tensor.ndim, 1))


def _doubled(tensor: Tensor) -> Tensor:
    for axis in _free_axes(tensor):
        if tensor.shape[axis] == 1:
            tensor = tensor.repeat_interleave(2, axis)
    return tensor
