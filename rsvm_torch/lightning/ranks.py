"""What the module needs from the other processes of a distributed run."""

import warnings
from typing import Any

import torch.distributed as dist
from lightning.pytorch import Trainer


def from_every_rank(trainer: Trainer, value: Any) -> list[Any]:
    """Each rank's ``value``, in the order of the ranks."""
    if trainer.world_size == 1:
        return [value]
    values: list[Any] = [None] * trainer.world_size
    dist.all_gather_object(values, value)
    return values


def even_out_batches(trainer: Trainer) -> None:
    """End every rank's epoch with the shortest, since DDP waits for ever on a rank that is done."""
    counts = from_every_rank(trainer, (trainer.num_training_batches, trainer.val_check_batch))
    if len(set(counts)) > 1:
        trainer.fit_loop.max_batches, trainer.val_check_batch = min(counts)
        warnings.warn(
            f"The ranks have {[count for count, _ in counts]} batches, so each epoch stops "
            f"after {min(counts)[0]}. The head's refit still uses every row.",
            stacklevel=2,
        )
