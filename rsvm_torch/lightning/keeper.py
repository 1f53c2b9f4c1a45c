"""When the head is refitted, and where the result goes."""

import math
import warnings
from typing import TYPE_CHECKING, TypeGuard

import numpy as np
import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.trainer.states import TrainerFn
from torch import Tensor

from rsvm_torch.lightning.callbacks import EndEpochsTogether, IsolateValidation
from rsvm_torch.lightning.refit import Refit
from rsvm_torch.lightning.replay import State, replaying
from rsvm_torch.lightning.sample import Sample
from rsvm_torch.lightning.stored import StoredInputs
from rsvm_torch.lightning.unpacking import Batch, Inputs, features_of

if TYPE_CHECKING:
    from rsvm_torch.lightning.module import ConicSVMModule

REFIT_BYTES = 2**29


class HeadKeeper(Callback):
    """Keeps one module's head current. As the last callback, it sees what the others have done.

    Attributes:
        refit: that of the latest ``Trainer.fit``, from its first step on.
        counts: ``(n_classes,)`` the training rows behind the head of a loaded checkpoint.
    """

    def __init__(self, counts: np.ndarray | None = None) -> None:
        self.refit: Refit | None = None
        self.counts = counts
        self._step_records = False  # the module's own training_step is in use
        self._placeholder = False  # the head only pretends to be fitted, for the sanity check

    def join(self, trainer: Trainer) -> None:
        """Not by ``configure_callbacks``, which subclasses override and the tuners undo."""
        callbacks = trainer.callbacks  # type: ignore[attr-defined]
        if self not in callbacks:
            ours = IsolateValidation(), EndEpochsTogether(), self
            callbacks[:] = [c for c in callbacks if type(c) not in map(type, ours)] + [*ours]

    @torch.compiler.disable
    def copy(self, inputs: Inputs) -> StoredInputs | None:
        """The inputs for ``record``. Copy them first, since a backbone may work in place."""
        self._step_records = True
        return StoredInputs.copy_of(inputs)

    def record(
        self,
        module: "ConicSVMModule",
        inputs: StoredInputs | None,
        features: Tensor,
        target: Tensor,
    ) -> None:
        """Offer a training batch to the sample."""
        trainer = module._trainer
        if trainer is None or not trainer.training or trainer.interrupted:
            return
        if self.refit is None or self.refit.ended:
            self.join(trainer)
            sample = Sample(
                module.head.n_classes,
                math.ceil(module.hparams["refit_rows"] / trainer.world_size),
                module.hparams.get("refit_bytes", REFIT_BYTES),  # a version 1 pickle has none
            )
            self.refit = Refit(
                sample, trainer.world_size, self.counts if trainer.ckpt_path else None
            )
        self.refit.record(trainer, module.backbone, inputs, features, target)

    def classifier(self, module: "ConicSVMModule", weights: State) -> State:
        """What must change in the head's ``state_dict``, for a backbone with these ``weights``."""
        unfitted = {"fitted": torch.zeros_like(module.head.fitted)}
        found: State = {}
        try:
            if self.refit:
                found = self.refit.classifier(module.trainer, module.backbone, module.head, weights)
        except Exception as error:
            if not module.trainer.interrupted:
                raise
            # An emergency checkpoint must be written, and the first exception must be the one seen.
            warnings.warn(f"The head is left unfitted: its refit raised {error!r}", stacklevel=2)
            return unfitted
        return found or (unfitted if self._placeholder else {})

    def update(self, module: "ConicSVMModule") -> None:
        """Give the head the classifier for the backbone as it is."""
        classifier, state = self.classifier(module, {}), module.head.state_dict()
        for name, value in classifier.items():
            state[name].copy_(value)
        self._placeholder = False
        if self.refit and self.refit.ended and (classifier or self.refit.final is None):
            self.refit.final = classifier

    def prepare_validation(self, module: "ConicSVMModule") -> None:
        """Before any training step there is nothing to fit on. The logits then mean nothing."""
        self.update(module)
        if module.trainer.state.fn == TrainerFn.FITTING and not module.head.fitted:
            module.head.fitted.fill_(1)
            self._placeholder = True

    def end_training(self, module: "ConicSVMModule") -> None:
        if self.refit:
            self.refit.ended = True
        self.update(module)

    def on_train_batch_end(
        self, trainer: Trainer, module: LightningModule, outputs: object, batch: Batch, index: int
    ) -> None:
        """Record the batch, if a subclass has a ``training_step`` that does not call ours."""
        trained = batch is not None and (outputs or not module.automatic_optimization)
        if self._keeps(module) and trained and not self._step_records:
            inputs, target = module._labelled(batch)
            stored = StoredInputs.copy_of(inputs)
            with replaying(trainer, module.backbone, {}):
                features = features_of(module.backbone, inputs)
            self.record(module, stored, features, target)

    def on_validation_epoch_start(self, trainer: Trainer, module: LightningModule) -> None:
        if self._keeps(module):  # weight averaging has just swapped the weights
            self.prepare_validation(module)

    def on_fit_end(self, trainer: Trainer, module: LightningModule) -> None:
        if self._keeps(module):
            self.end_training(module)

    def on_exception(self, trainer: Trainer, module: LightningModule, error: BaseException) -> None:
        self.on_fit_end(trainer, module)

    def _keeps(self, module: LightningModule) -> TypeGuard["ConicSVMModule"]:
        """A ``Trainer`` may go on to another module."""
        return getattr(module, "_keeper", None) is self
