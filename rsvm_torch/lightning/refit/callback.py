"""When the head is refitted, and where the result goes."""

import math
import warnings
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol, TypeGuard

import numpy as np
import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.trainer.states import TrainerFn
from torch import Tensor, nn

from rsvm_torch.lightning import ranks
from rsvm_torch.lightning.callbacks import EndEpochsTogether, IsolateValidation
from rsvm_torch.lightning.internals import callbacks_of, trainer_of
from rsvm_torch.lightning.refit.calibrating import HeldOut
from rsvm_torch.lightning.refit.fitting import Refit
from rsvm_torch.lightning.refit.replay import State, differs, replaying
from rsvm_torch.lightning.refit.sample import LEAST_ROWS_PER_CLASS, Sample
from rsvm_torch.lightning.refit.stored import StoredInputs
from rsvm_torch.lightning.unpacking import Batch, Inputs, Unpacker, features_of, labelled

COUNTS_KEY = "rsvm_torch_class_counts"  # in a checkpoint: the training rows behind the head
STATE_KEYS = ("state_dict", "current_model_state")  # weight averaging saves two models


class Kept(Unpacker, Protocol):
    """What the keeper needs of its module."""

    backbone: nn.Module

    @property
    def trainer(self) -> Trainer: ...


class Room(NamedTuple):
    """The most that the sample may hold."""

    rows: int  # over all the ranks
    nbytes: int  # in each


class Phase(Enum):
    """Where the head's classifier comes from. Only ``HeadKeeper`` changes the phase."""

    IDLE = auto()  # from the user or a checkpoint, and it is left alone
    PRETENDING = auto()  # from nowhere: the head is marked as fitted, for the sanity check
    TRAINING = auto()  # from the sample
    ENDED = auto()  # from the sample, until the user fits or loads a head


class HeadKeeper(Callback):
    """Keeps one module's head current. As the last callback, it sees what the others have done.

    Attributes:
        refit: that of the latest ``Trainer.fit``, from its first step on.
        loaded_counts: ``(n_classes,)`` the training rows behind the head of a loaded checkpoint.
        held_out: the rows so far of a validation within ``Trainer.fit``.
    """

    def __init__(self) -> None:
        self._module: Kept | None = None
        self._room = Room(0, 0)
        self.forget_run()

    def forget_run(self, loaded_counts: np.ndarray | None = None) -> None:
        """Leave the head alone until the next training step."""
        self.phase = Phase.IDLE
        self.loaded_counts = loaded_counts
        self.refit: Refit | None = None
        self.held_out: HeldOut | None = None
        self._given: State = {}  # the classifier that the head was last given

    def join(self, module: Kept, room: Room) -> None:
        """Become a callback of the module's trainer.

        Not by ``configure_callbacks``, which subclasses override and the tuners undo.
        """
        self._module = module
        self._room = room
        callbacks = callbacks_of(module.trainer)
        if self not in callbacks:
            ours = IsolateValidation(), EndEpochsTogether(), self
            callbacks[:] = [c for c in callbacks if type(c) not in map(type, ours)] + [*ours]

    @torch.compiler.disable
    def copy(self, inputs: Inputs) -> StoredInputs | None:
        """The inputs for ``record``. Copy them first, since a backbone may work in place."""
        return StoredInputs.copy_of(inputs)

    def record(
        self, module: Kept, inputs: StoredInputs | None, features: Tensor, target: Tensor
    ) -> None:
        """Offer a training batch to the sample. A run's first batch starts a new one."""
        trainer = trainer_of(module)
        if trainer is None or not trainer.training or trainer.interrupted:
            return
        if self.refit is None or self.phase is not Phase.TRAINING:
            rows = math.ceil(self._room.rows / trainer.world_size)
            sample = Sample(module.head.n_classes, rows, self._room.nbytes)
            counts = self.loaded_counts if trainer.ckpt_path else None
            self.refit = Refit(sample, trainer.world_size, counts)
            self.phase = Phase.TRAINING
        self.refit.record(trainer, module.backbone, inputs, features, target)

    def classifier(self, module: Kept, weights: State) -> State:
        """What must change in the head's ``state_dict``, for a backbone with these ``weights``."""
        unfitted = {"fitted": torch.zeros_like(module.head.fitted)}
        if self.phase is Phase.ENDED and self._was_replaced(module):
            self.phase = Phase.IDLE
        if self.refit is None or self.phase in (Phase.IDLE, Phase.PRETENDING):
            return unfitted if self.phase is Phase.PRETENDING else {}
        try:
            ended = self.phase is Phase.ENDED
            return self.refit.classifier(
                module.trainer, module.backbone, module.head, weights, ended
            )
        except Exception as error:
            if not module.trainer.interrupted:
                raise
            # An emergency checkpoint must be written, and the first exception must be the one seen.
            warnings.warn(f"The head is left unfitted: its refit raised {error!r}", stacklevel=2)
            return unfitted

    def update(self, module: Kept) -> None:
        """Give the head the classifier for the backbone as it is."""
        self._given = self.classifier(module, {})
        state = module.head.state_dict()
        for name, value in self._given.items():
            state[name].copy_(value)
        if self.phase is Phase.PRETENDING or (self.phase is Phase.ENDED and not self._given):
            self.phase = Phase.IDLE

    def prepare_validation(self, module: Kept) -> None:
        """Before any training step there is nothing to fit on. The logits then mean nothing."""
        self.update(module)
        if module.trainer.state.fn == TrainerFn.FITTING and not module.head.fitted:
            module.head.fitted.fill_(1)
            self.phase = Phase.PRETENDING

    def end_training(self, module: Kept) -> None:
        self.held_out = None
        if self.phase is Phase.TRAINING:
            self.phase = Phase.ENDED
            self._given = {}
        self.update(module)

    def write_to(self, checkpoint: dict[str, Any], module: Kept) -> None:
        """Give each model in the ``checkpoint`` the classifier for its own backbone."""
        prefix = "backbone."
        for state in (checkpoint[key] for key in STATE_KEYS if key in checkpoint):
            weights = {k.removeprefix(prefix): v for k, v in state.items() if k.startswith(prefix)}
            classifier = self.classifier(module, weights)
            state.update({f"head.{name}": value for name, value in classifier.items()})
        counts = self.refit.counts if self.refit else self.loaded_counts
        if counts is not None:
            checkpoint[COUNTS_KEY] = counts.tolist()

    def read_from(self, checkpoint: dict[str, Any], module: Kept) -> None:
        """Where the checkpoint does not say how many rows its head had, they were enough."""
        enough = [LEAST_ROWS_PER_CLASS] * module.head.n_classes
        self.forget_run(np.array(checkpoint.get(COUNTS_KEY, enough)))

    def validated(self, logits: Tensor, labels: Tensor) -> None:
        """Offer a batch of the first validation loader to the calibration."""
        if self.held_out:
            self.held_out.add(logits, labels)

    def on_train_batch_end(
        self, trainer: Trainer, module: LightningModule, outputs: object, batch: Batch, index: int
    ) -> None:
        """Record the batch, if a subclass has a ``training_step`` that does not call ours."""
        trained = batch is not None and (outputs or not module.automatic_optimization)
        recorded = self.phase is Phase.TRAINING and self.refit and self.refit.has_batch(trainer)
        if self._keeps(module) and trained and not recorded:
            inputs, target = labelled(module, batch)
            stored = StoredInputs.copy_of(inputs)
            with replaying(trainer, module.backbone, {}):
                features = features_of(module.backbone, inputs)
            self.record(module, stored, features, target)

    def on_validation_epoch_start(self, trainer: Trainer, module: LightningModule) -> None:
        if self._keeps(module):  # weight averaging has just swapped the weights
            self.prepare_validation(module)
            self.held_out = HeldOut() if self.phase is Phase.TRAINING else None

    def on_validation_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        held_out = self.held_out
        self.held_out = None
        if not (self._keeps(module) and self.refit and held_out):
            return
        if found := held_out.calibration(trainer):
            self.refit.calibrate(found)
            module.head.calibration.copy_(torch.tensor([found.slope, found.doubt]))

    def on_fit_end(self, trainer: Trainer, module: LightningModule) -> None:
        if self._keeps(module):
            self.end_training(module)

    def on_exception(self, trainer: Trainer, module: LightningModule, error: BaseException) -> None:
        self.on_fit_end(trainer, module)

    def _keeps(self, module: LightningModule) -> TypeGuard[Kept]:
        """A ``Trainer`` may go on to another module."""
        return module is self._module

    def _was_replaced(self, module: Kept) -> bool:
        """Whether the user has fitted or loaded a head of their own, on any rank."""
        now = module.head.state_dict()
        changed = any(differs(now[name], value) for name, value in self._given.items())
        return any(ranks.gather(module.trainer, changed))
