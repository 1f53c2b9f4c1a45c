"""Remember what running a network changes beside its weights: modes and random states."""

import random
from collections.abc import Callable, Mapping

import numpy as np
import torch
from torch import nn


def modes_of(backbone: nn.Module) -> dict[nn.Module, bool]:
    """Whether each module is training. Parents come first."""
    return {module: module.training for module in backbone.modules()}


def restore_modes(modes: Mapping[nn.Module, bool]) -> None:
    """By each module's ``train``, which may do more than mark it."""
    for module, training in modes.items():
        if module.training != training:
            module.train(training)


def remember_random(device: torch.device) -> Callable[[], None]:
    """A function that restores the random states of Python, NumPy, torch and the ``device``."""
    python = random.getstate()
    numpy = np.random.get_state()
    cpu = torch.get_rng_state()
    maker = getattr(torch, device.type, None)
    own = maker.get_rng_state(device) if maker and hasattr(maker, "get_rng_state") else None

    def restore() -> None:
        random.setstate(python)
        np.random.set_state(numpy)
        torch.set_rng_state(cpu)
        if maker and own is not None:
            maker.set_rng_state(own, device)

    return restore
