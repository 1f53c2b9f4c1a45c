"""Callbacks that the module adds to its ``Trainer``. They run last, and hold nothing to save."""

from collections.abc import Callable

from lightning.pytorch import Callback, LightningModule, Trainer

from rsvm_torch.lightning import ranks
from rsvm_torch.lightning.internals import mark_last_batch
from rsvm_torch.lightning.modes import remember_random
from rsvm_torch.lightning.ranks import Batches
from rsvm_torch.lightning.unpacking import Batch


class IsolateValidation(Callback):
    """Give back the random numbers that validation draws: merely starting a loader takes one."""

    def __init__(self) -> None:
        self._restore: list[Callable[[], None]] = []

    def on_train_batch_end(self, trainer: Trainer, *_: object) -> None:
        self._restore = [remember_random(trainer.strategy.root_device)]

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        while self._restore:
            self._restore.pop()()

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._restore.clear()


class EndEpochsTogether(Callback):
    """End every rank's epoch with the shortest, since DDP waits for ever on a rank that is done.

    A stream's length is not known beforehand, so the ranks confer before each step.
    """

    def __init__(self) -> None:
        self._agreed = Batches.MORE

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        ranks.even_out_batches(trainer)  # in every epoch, since the loaders may be reloaded

    def on_train_batch_start(
        self, trainer: Trainer, pl_module: LightningModule, batch: Batch, batch_idx: int
    ) -> None:
        if not ranks.connected(trainer):
            return
        last = trainer.is_last_batch or batch_idx + 1 == trainer.num_training_batches
        left = Batches.ONE if last else Batches.MORE
        self._agreed = ranks.fewest(trainer, left)
        if self._agreed < left:
            ranks.warn_of_uneven_ranks("Another rank has run out of batches")
        if self._agreed == Batches.NONE:
            raise StopIteration  # as an exhausted loader does
        mark_last_batch(trainer, self._agreed == Batches.ONE)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if ranks.connected(trainer) and self._agreed == Batches.MORE:
            ranks.fewest(trainer, Batches.NONE)  # a loader was empty, or shorter than it said
        self._agreed = Batches.MORE
