"""The torch modules' buffers, from a ``state_dict`` or a pickle, and their pickled attributes.

Each function changes its ``state`` in place. It goes by what is there and not by a version, which
safetensors lose.
"""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

SLOTS = 1024  # of a loss's widths, since its version 2
State = dict[str, Any]


def upgrade_loss_buffers(state: dict[str, Tensor], prefix: str = "") -> None:
    """Version 1 derived one width from ``conflict``. Version 4 said which formula it used."""
    state.pop(prefix + "formula", None)
    if (conflict := state.pop(prefix + "conflict", None)) is not None:
        noisy = ((conflict - 0.08) / 0.1).clamp(0, 1)
        width = 1 / (noisy / 1.7 + (1 - noisy) / 8)
        state[prefix + "widths"] = width.repeat(SLOTS)
        state[prefix + "record"] = width.new_zeros(3, SLOTS)


def upgrade_loss(state: State) -> None:
    upgrade_loss_buffers(state["_buffers"])
    for name in ("_version", "_always_soft", "_is_logistic"):
        state.pop(name, None)


def upgrade_head_buffers(state: dict[str, Tensor], prefix: str = "") -> None:
    if (weight := state.get(prefix + "weight")) is None:
        return
    means = torch.zeros_like(weight)
    means[:, -1] = 1  # the constant column
    state.setdefault(prefix + "running_means", means)
    state.setdefault(prefix + "steps", torch.tensor(0, device=weight.device))
    state.setdefault(prefix + "stale", weight.new_zeros(()))
    state.setdefault(prefix + "calibration", weight.new_tensor([1.0, 0.0]))


def upgrade_head(state: State, loss_class: type) -> None:
    """Before release 0.4 its criterion was a plain ``ConicLoss``, and not a ``loss_class``."""
    buffers = state["_buffers"]
    upgrade_head_buffers(buffers)
    if not buffers["fitted"].is_floating_point():
        buffers["fitted"] = buffers["fitted"].to(buffers["weight"].dtype)
    state["_modules"]["criterion"].__class__ = loss_class
    suspects = state.pop("_suspects", torch.tensor(state.pop("suspect_share", 0.0)))
    state.setdefault("suspects", suspects)
    state.setdefault("class_weight", None)
    state.setdefault("solve_every", 64)
    state.setdefault("ignore_index", -100)


def upgrade_layer(state: State) -> None:
    state.setdefault("n_classes", None)


def upgrade_lightning_module(state: State) -> None:
    """Release 0.2 read its settings from ``hparams``, and 0.1 had no ``refit_bytes``."""
    state.setdefault("_passed", {"refit_bytes": (2**29, None)})


def upgrade_image_network(state: State) -> None:
    state.setdefault("has_class_token", True)


def upgrade_text_network(state: State) -> None:
    state.setdefault("own_pooling", None)


def pooling_of(input_settings: Mapping[str, Any]) -> str:
    """That of a checkpoint's text encoder. Up to release 0.5 it was not stored."""
    return input_settings.get("pooling", "mean")
