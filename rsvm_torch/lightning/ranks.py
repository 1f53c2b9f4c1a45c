"""What the module needs from the other processes of a distributed run."""

import warnings
from collections.abc import Mapping
from enum import IntEnum
from typing import TypeVar

import torch
import torch.distributed as dist
from lightning.pytorch import Trainer
from torch import Tensor, nn

from rsvm_torch.lightning.internals import shorten_epochs

T = TypeVar("T")


class Batches(IntEnum):
    """What a rank has left to train on in this epoch."""

    NONE, ONE, MORE = range(3)


def connected(trainer: Trainer) -> bool:
    """Whether there are other ranks that will answer. After an exception they may not."""
    return trainer.world_size > 1 and dist.is_initialized() and not trainer.interrupted


def gather(trainer: Trainer, value: T) -> list[T]:
    """Each rank's ``value``, in the order of the ranks."""
    if not connected(trainer):
        return [value]
    values = [value] * trainer.world_size
    dist.all_gather_object(values, value)
    return values


def from_first(trainer: Trainer, value: T) -> T:
    """Rank 0's ``value``."""
    return trainer.strategy.broadcast(value) if connected(trainer) else value


def first_ranks_buffers(
    trainer: Trainer, module: nn.Module, state: Mapping[str, Tensor]
) -> dict[str, Tensor]:
    """The buffers in rank 0's ``state``. DDP keeps only the parameters equal after a step."""
    if not connected(trainer):
        return {}
    names = [name for name, _ in module.named_buffers(remove_duplicate=False) if name in state]
    return from_first(trainer, {name: state[name].cpu() for name in names})


def fewest(trainer: Trainer, left: Batches) -> Batches:
    """The least that any rank has left."""
    value = torch.tensor(int(left), device=trainer.strategy.root_device)
    dist.all_reduce(value, dist.ReduceOp.MIN)
    return Batches(int(value))


def even_out_batches(trainer: Trainer) -> None:
    """Give every rank the shortest epoch's length and validation points, where they are known."""
    counts = gather(trainer, (trainer.num_training_batches, trainer.val_check_batch))
    if len(set(counts)) > 1:
        shorten_epochs(trainer, *min(counts))
        warn_of_uneven_ranks(f"The ranks have {[count for count, _ in counts]} batches")


def warn_of_uneven_ranks(finding: str) -> None:
    """Say that some rows go unused."""
    warnings.warn(
        f"{finding}, so each epoch stops with the shortest rank, and the others' remaining rows "
        "are not trained on. Give the ranks equal shares, or shuffle.",
        stacklevel=3,
    )
