"""The trainings of one cross-validation, each with new weights and a new ``Trainer``."""

import copy
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.utilities.model_helpers import is_overridden
from torch.utils.data import DataLoader

from rsvm_torch.lightning.fold_data import FoldData
from rsvm_torch.lightning.internals import datamodule_of, epochs_so_far
from rsvm_torch.lightning.unpacking import features_of, unpacked_by


@dataclass(frozen=True)
class Trainings:
    """``cross_validate``'s arguments, with each fold's training rows and held-out rows."""

    make_module: Callable[..., LightningModule]
    data: FoldData
    folds: list[tuple[np.ndarray, np.ndarray]]
    trainer_options: dict[str, Any]
    random_state: int

    @property
    def stoppers(self) -> list[Callback]:
        """The callbacks that may end a fold for its validation metrics."""
        watchers = filter(_watches_validation, self._callbacks())
        return [own for own in watchers if not isinstance(own, Checkpoint)]

    def fold(self, setting: dict[str, Any], k: int) -> tuple[LightningModule, Trainer]:
        """The module of fold ``k``, and the trainer that has just validated it."""
        options = {"callbacks": copy.deepcopy(self._callbacks())}
        rows = self.folds[k][0].tolist()
        return self._trained(setting, rows, self._held_out(k), options, self.random_state + k)

    def whole(self, setting: dict[str, Any], epochs: float | None) -> LightningModule:
        """A module that is trained on every row, for at most so many ``epochs``.

        It has no validation data, so the callbacks that watch a validation metric are left out.
        """
        callbacks = [own for own in self._callbacks() if not _watches_validation(own)]
        stop = [] if epochs is None else [_StopAfter(epochs)]
        options = {"callbacks": copy.deepcopy(callbacks) + stop, "limit_val_batches": 0}
        seed = self.random_state + len(self.folds)
        return self._trained(setting, range(len(self.data.dataset)), None, options, seed)[0]

    @torch.no_grad()
    def held_out_probabilities(
        self, module: LightningModule, trainer: Trainer, k: int
    ) -> np.ndarray:
        """Not by ``Trainer.predict``, which gives classes and shares the rows among the ranks."""
        device, precision = trainer.strategy.root_device, trainer.precision_plugin
        datamodule = datamodule_of(trainer)

        def hook(name: str) -> Callable[..., Any]:
            return getattr(datamodule if is_overridden(name, datamodule) else module, name)

        module.to(device).eval()
        parts = []
        with torch.random.fork_rng([], device_type="cpu"):  # starting a loader draws a number
            for batch in self._held_out(k):
                batch = hook("on_before_batch_transfer")(precision.convert_input(batch), 0)
                batch = hook("transfer_batch_to_device")(batch, device, 0)
                inputs, _ = unpacked_by(module, hook("on_after_batch_transfer")(batch, 0))
                with precision.forward_context():
                    parts.append(features_of(module, inputs).cpu())
        return torch.cat(parts).double().softmax(1).numpy()

    def _held_out(self, k: int) -> DataLoader:
        return self.data.loader(self.folds[k][1].tolist(), training=False)

    def _callbacks(self) -> list[Callback]:
        callbacks = self.trainer_options.get("callbacks") or []
        return callbacks if isinstance(callbacks, list) else [callbacks]

    def _trained(
        self,
        setting: dict[str, Any],
        rows: Sequence[int],
        held_out: DataLoader | None,
        options: dict[str, Any],
        seed: int,
    ) -> tuple[LightningModule, Trainer]:
        with _forked_on_every_device():
            torch.manual_seed(seed)
            module = copy.deepcopy(self.make_module(**setting))  # in case it reuses one backbone
            trainer = Trainer(**self.trainer_options | options)
            datamodule = self.data.datamodule(self.data.loader(rows, training=True), held_out)
            trainer.fit(module, datamodule=datamodule)
            if held_out is not None:
                trainer.validate(module, datamodule=datamodule, verbose=False)
        return module, trainer


class _StopAfter(Callback):
    """A lower ``max_epochs`` would also change a schedule that is computed from it."""

    def __init__(self, epochs: float) -> None:
        self._epochs = epochs

    def on_train_batch_end(self, trainer: Trainer, *_: object) -> None:
        trainer.should_stop |= epochs_so_far(trainer) >= self._epochs


def _forked_on_every_device() -> AbstractContextManager[None]:
    """Unless told, ``fork_rng`` takes the devices for CUDA's before torch 2.13."""
    if not torch.accelerator.is_available():
        return torch.random.fork_rng([], device_type="cpu")
    accelerator: Any = torch.accelerator.current_accelerator()
    devices = range(torch.accelerator.device_count())
    return torch.random.fork_rng(devices, device_type=accelerator.type)


def _watches_validation(callback: object) -> bool:
    return str(getattr(callback, "monitor", "")).startswith("val")
