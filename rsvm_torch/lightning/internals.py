"""All that we use of Lightning beyond its documented interface."""

from lightning.pytorch import Callback, LightningDataModule, Trainer


def trainer_of(module: object) -> Trainer | None:
    """A ``LightningModule``'s own ``trainer`` raises if there is none."""
    return module._trainer  # type: ignore[attr-defined]


def callbacks_of(trainer: Trainer) -> list[Callback]:
    """The list that the trainer calls, in order. Changes to it take effect at once."""
    return trainer.callbacks  # type: ignore[attr-defined]


def datamodule_of(trainer: Trainer) -> LightningDataModule | None:
    """That of the trainer's last run."""
    return trainer.datamodule  # type: ignore[attr-defined]


def batch_numbers(trainer: Trainer) -> tuple[int, int]:
    """The training batch's place in the whole run, and in its epoch."""
    return trainer.fit_loop.total_batch_idx, trainer.fit_loop.batch_idx


def epochs_so_far(trainer: Trainer) -> float:
    """With the share of one that is under way, or was cut short."""
    return (batch_numbers(trainer)[0] + 1) / trainer.num_training_batches


def shorten_epochs(trainer: Trainer, batches: float, between_validations: float | None) -> None:
    """End each epoch after so many ``batches``."""
    trainer.fit_loop.max_batches = batches
    trainer.val_check_batch = between_validations


def mark_last_batch(trainer: Trainer, last: bool) -> None:
    """Say whether the epoch ends with the batch that is starting."""
    trainer.fit_loop.epoch_loop.batch_progress.is_last_batch = last
