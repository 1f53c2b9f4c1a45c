"""The default optimiser, and the optimisers that would spoil a backbone."""

import warnings
from collections.abc import Iterable

import torch
from torch import nn
from torch.optim import Optimizer

ADAM_RATE = 1e-3  # torch's default, which suits a new network and undoes a pretraining
WHOLE_MODEL_RATE = 5e-5  # the default of Hugging Face's Trainer
LAST_BLOCKS_RATE = 2e-4  # the better of the two in benchmarks/fine_tuning.py


def default_rate(backbone: nn.Module) -> float:
    """Adam's rate: a gentle one if the backbone trains a pretrained Hugging Face model."""
    pretrained = [module for module in backbone.modules() if getattr(module, "name_or_path", "")]
    weights = {weight for module in pretrained for weight in module.parameters()}
    trained = sum(weight.numel() for weight in weights if weight.requires_grad)
    if not trained:
        return ADAM_RATE
    is_mostly_frozen = 2 * trained < sum(weight.numel() for weight in weights)
    return LAST_BLOCKS_RATE if is_mostly_frozen else WHOLE_MODEL_RATE


def warn_if_too_fast(optimizer: Optimizer, backbone: nn.Module) -> None:
    """For an optimiser of Adam's kind that was left at torch's default rate."""
    suited = default_rate(backbone)
    is_default = all(group["lr"] == ADAM_RATE for group in optimizer.param_groups)
    if suited < ADAM_RATE and is_default and "betas" in optimizer.defaults:
        warnings.warn(
            f"{type(optimizer).__name__}'s learning rate of {ADAM_RATE:g} is likely to undo the "
            f"backbone's pretraining. Pass lr={suited:g}.",
            stacklevel=2,
        )


def require_usable_precision(optimizers: Iterable[Optimizer]) -> None:
    """Adam and its relatives divide by ``eps`` where a squared gradient underflows."""
    for optimizer in optimizers:
        for group in optimizer.param_groups:
            eps = group.get("eps")
            is_half = any(weight.dtype == torch.float16 for weight in group["params"])
            if is_half and isinstance(eps, float) and not torch.tensor(eps).half():
                raise ValueError(
                    f"{type(optimizer).__name__} cannot train float16 weights, as with "
                    f"precision='16-true': its eps={eps:g} rounds to 0, and its steps become NaN. "
                    "Use precision='16-mixed' or 'bf16-true', or SGD."
                )
