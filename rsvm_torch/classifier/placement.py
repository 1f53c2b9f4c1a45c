"""Where the classifier's encoders run. An ``Encoder`` by itself stays where it is put."""

from collections.abc import Collection

import torch
from torch import nn

from rsvm_torch.support.devices import DeviceLike, chosen_device, device_of


def place(encoders: Collection[nn.Module], device: DeviceLike) -> None:
    """Move them to ``device``. ``None`` is a GPU if there is one: that of an encoder, or any."""
    if not encoders:  # then no GPU is started
        return
    in_use = [own for own in map(device_of, encoders) if own.type != "cpu"]
    target = in_use[0] if device is None and in_use else chosen_device(device)
    for encoder in encoders:
        if device_of(encoder) != target:
            with torch.inference_mode(False):
                encoder.to(target)
