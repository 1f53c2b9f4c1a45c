"""The trainings of one cross-validation, each with new weights and a new ``Trainer``."""

import copy
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule, Trainer
from torch.utils.data import DataLoader, Subset

from rsvm_torch.lightning.unpacking import features_of, unpacked_by


@dataclass(frozen=True)
class Trainings:
    """``cross_validate``'s arguments, with each fold's training rows and held-out rows."""

    make_module: Callable[..., LightningModule]
    dataset: Any
    folds: list[tuple[np.ndarray, np.ndarray]]
    make_loader: Callable[..., DataLoader]
    trainer_options: dict[str, Any]
    random_state: int

    def fold(self, setting: dict[str, Any], k: int) -> tuple[LightningModule, Trainer]:
        """The module of fold ``k``, and the trainer that has just validated it."""
        rows = self.folds[k][0].tolist()
        return self._trained(setting, rows, self._held_out(k), self.random_state + k)

    def whole(self, setting: dict[str, Any]) -> LightningModule:
        """A module that is trained on every row."""
        seed = self.random_state + len(self.folds)
        return self._trained(setting, range(len(self.dataset)), None, seed)[0]

    @torch.no_grad()
    def held_out_probabilities(
        self, module: LightningModule, trainer: Trainer, k: int
    ) -> np.ndarray:
        """Not by ``Trainer.predict``, which gives classes and shares the rows among the ranks."""
        device, precision = trainer.strategy.root_device, trainer.precision_plugin
        module.to(device).eval()
        parts = []
        with torch.random.fork_rng([], device_type="cpu"):  # starting a loader draws a number
            for batch in self._held_out(k):
                batch = module.on_before_batch_transfer(precision.convert_input(batch), 0)
                batch = module.transfer_batch_to_device(batch, device, 0)
                inputs, _ = unpacked_by(module, module.on_after_batch_transfer(batch, 0))
                with precision.forward_context():
                    parts.append(features_of(module, inputs).cpu())
        return torch.cat(parts).double().softmax(1).numpy()

    def _held_out(self, k: int) -> DataLoader:
        return self.make_loader(Subset(self.dataset, self.folds[k][1].tolist()))

    def _trained(
        self, setting: dict[str, Any], rows: Sequence[int], held_out: DataLoader | None, seed: int
    ) -> tuple[LightningModule, Trainer]:
        with _forked_on_every_device():
            torch.manual_seed(seed)
            module = copy.deepcopy(self.make_module(**setting))  # in case it reuses one backbone
            trainer = self._new_trainer(validating=held_out is not None)
            trainer.fit(
                module, self.make_loader(Subset(self.dataset, rows), shuffle=True), held_out
            )
            if held_out is not None:
                trainer.validate(module, held_out, verbose=False)
        return module, trainer

    def _new_trainer(self, validating: bool) -> Trainer:
        """Without validation data, callbacks that watch a validation metric are left out."""
        options = self.trainer_options
        callbacks = copy.deepcopy(options.get("callbacks") or [])
        callbacks = callbacks if isinstance(callbacks, list) else [callbacks]
        if not validating:
            callbacks = [c for c in callbacks if not _watches_validation(c)]
            options = options | {"limit_val_batches": 0}
        options = options | {"callbacks": callbacks}
        return Trainer(**options)


def _forked_on_every_device() -> AbstractContextManager[None]:
    """Unless told, ``fork_rng`` takes the devices for CUDA's before torch 2.13."""
    if not torch.accelerator.is_available():
        return torch.random.fork_rng([], device_type="cpu")
    accelerator: Any = torch.accelerator.current_accelerator()
    devices = range(torch.accelerator.device_count())
    return torch.random.fork_rng(devices, device_type=accelerator.type)


def _watches_validation(callback: object) -> bool:
    return str(getattr(callback, "monitor", "")).startswith("val")
