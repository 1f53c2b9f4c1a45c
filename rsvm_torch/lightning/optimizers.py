"""The default optimiser, and the optimisers that would spoil a backbone."""

import inspect
from collections.abc import Callable, Iterable
from functools import partial

import torch
from lightning.pytorch import Trainer
from torch import nn
from torch.optim import Adagrad, Optimizer, RMSprop

ADAM_RATE = 1e-3  # torch's default, which suits a new network and undoes a pretraining
WHOLE_MODEL_RATE = 5e-5  # the default of Hugging Face's Trainer
LAST_BLOCKS_RATE = 2e-4  # the better of the two in benchmarks/fine_tuning.py
FASTEST_DEFAULT = 1e-2  # an optimiser with a higher one finds its own rate, and lr only scales it


def default_rate(backbone: nn.Module) -> float:
    """Adam's rate: a gentle one if the backbone trains a pretrained Hugging Face model."""
    pretrained = [module for module in backbone.modules() if getattr(module, "name_or_path", "")]
    weights = {weight for module in pretrained for weight in module.parameters()}
    trained = sum(weight.numel() for weight in weights if weight.requires_grad)
    if not trained:
        return ADAM_RATE
    is_mostly_frozen = 2 * trained < sum(weight.numel() for weight in weights)
    return LAST_BLOCKS_RATE if is_mostly_frozen else WHOLE_MODEL_RATE


def rate_if_unchosen(
    optimizer: Optimizer, make_optimizer: Callable[..., Optimizer], backbone: nn.Module
) -> float | None:
    """A gentle rate, if the optimiser was left at a default that would undo a pretraining."""
    suited = default_rate(backbone)
    takes_even_steps = "betas" in optimizer.defaults or isinstance(optimizer, RMSprop | Adagrad)
    if suited == ADAM_RATE or not takes_even_steps:
        return None
    own = getattr(inspect.signature(type(optimizer)).parameters.get("lr"), "default", None)
    is_default = all(group["lr"] == own for group in optimizer.param_groups)
    if not (is_default and isinstance(own, float) and suited < own <= FASTEST_DEFAULT):
        return None
    maker = make_optimizer if isinstance(make_optimizer, partial) else partial(make_optimizer)
    if "lr" in maker.keywords:
        return None
    if isinstance(maker.func, type):
        return suited
    # A function does not show whether it chose that rate.
    raise ValueError(
        f"{type(optimizer).__name__}'s default learning rate of {own:g} is likely to undo the "
        f"backbone's pretraining. Give the module lr={suited:g}, or lr={own:g} if you mean it."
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


def follow_first_loader(trainer: Trainer) -> None:
    """With several validation loaders, Lightning logs no plain ``val_loss`` for a scheduler."""
    batches = trainer.num_val_batches
    for schedule in trainer.lr_scheduler_configs:
        if schedule.monitor == "val_loss" and isinstance(batches, list) and len(batches) > 1:
            schedule.monitor = "val_loss/dataloader_idx_0"
