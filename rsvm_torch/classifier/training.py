"""The Lightning runs of a fine-tuning: seeded, under one progress bar, and leaving no trace."""

import logging
import math
import signal
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import SingleDeviceStrategy
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.optim import Adam
from torch.optim.lr_scheduler import LinearLR
from torch.utils.data import DataLoader, TensorDataset
from tqdm.auto import tqdm

from rsvm_torch.lightning import ConicSVMModule
from rsvm_torch.lightning.modes import remember_random
from rsvm_torch.lightning.optimizers import default_rate
from rsvm_torch.linear.search.warm_start import QUICK
from rsvm_torch.support.devices import device_of

ROWS_AT_ONCE = 128  # outside training


class Schedule(NamedTuple):
    """Adam's rate falls linearly to zero in each run. ``None`` is the module's default rate."""

    epochs: int
    learning_rate: float | None
    batch_size: int
    seed: int
    progress: bool
    verified_epochs: int = 0

    def n_batches(self, n_rows: int) -> int:
        return math.ceil(n_rows / self.batch_size)


class VerifiedRowsModule(LightningModule):
    """Goes on with a trained module's backbone, under its fitted head.

    The loss is cross-entropy. A robust one would give up the very rows that correct the model.
    """

    def __init__(self, trained: ConicSVMModule) -> None:
        super().__init__()
        self.trained = trained

    def training_step(self, batch: tuple[Tensor, Tensor]) -> Tensor:
        rows, target = batch
        return nn.functional.cross_entropy(self.trained(rows), target)

    def configure_optimizers(self) -> OptimizerLRScheduler:
        return self.trained.configure_optimizers()


class FoldTrainer(ExitStack):
    """Trains a ``backbone`` of row numbers on its own device, once for each fold.

    ``sizes`` has the number of rows and of verified rows in each, for the progress bar.
    """

    def __init__(
        self,
        backbone: nn.Module,
        width: int,
        n_classes: int,
        schedule: Schedule,
        sizes: Iterable[tuple[int, int]],
    ) -> None:
        super().__init__()
        self._backbone = backbone
        self._device = device_of(backbone)
        self._shape = width, n_classes
        self._schedule = schedule
        self._n_steps = sum(
            schedule.epochs * schedule.n_batches(n)
            + schedule.verified_epochs * schedule.n_batches(verified)
            for n, verified in sizes
        )

    def __enter__(self) -> Self:
        self.enter_context(_quietly())
        self.callback(remember_random(self._device))
        _seed(self._device, self._schedule.seed)
        is_hidden = not self._schedule.progress
        bar = tqdm(desc="Fine-tuning", total=self._n_steps, unit="batch", disable=is_hidden)
        self._progress = _Progress(self.enter_context(bar))
        return self

    def on_all(self, rows: np.ndarray, targets: np.ndarray) -> None:
        """Train under a new head, on class indices or on probabilities."""
        schedule = self._schedule
        self._module = ConicSVMModule(
            self._backbone,
            *self._shape,
            lr=schedule.learning_rate or default_rate(self._backbone),
            optimizer=partial(Adam, fused=True),
            scheduler_interval="step",
        )
        self._module.head.effort = QUICK  # the final classifier is not this one
        self._run(self._module, rows, targets, schedule.epochs)

    def on_verified(self, rows: np.ndarray, targets: np.ndarray) -> None:
        """Go on with these rows, if there are any."""
        if len(rows) and (epochs := self._schedule.verified_epochs):
            self._run(VerifiedRowsModule(self._module), rows, targets, epochs)

    @torch.no_grad()
    def features(self, rows: np.ndarray) -> np.ndarray:
        self._backbone.eval()
        parts = torch.from_numpy(rows).split(ROWS_AT_ONCE)
        features = torch.cat([self._backbone(part).cpu() for part in parts])
        if not features.isfinite().all():
            raise ValueError("Fine-tuning diverged. Lower learning_rate.")
        return features.numpy()

    @torch.no_grad()
    def logits(self, features: np.ndarray) -> np.ndarray:
        """Those of the last head."""
        return self._module.head.cpu()(torch.from_numpy(features)).numpy()

    def _run(
        self, module: LightningModule, rows: np.ndarray, targets: np.ndarray, epochs: int
    ) -> None:
        n_batches = self._schedule.n_batches(len(rows))
        falling = partial(LinearLR, start_factor=1.0, end_factor=0.0)
        self._module.make_scheduler = partial(falling, total_iters=epochs * n_batches)
        dataset = TensorDataset(torch.from_numpy(rows), torch.from_numpy(targets))
        loader = DataLoader(dataset, batch_sampler=_EvenBatches(len(rows), n_batches))
        trainer = Trainer(
            accelerator=_AnyDevice(),
            strategy=SingleDeviceStrategy(self._device),
            max_epochs=epochs,
            barebones=True,
            callbacks=self._progress,
            plugins=LightningEnvironment(),  # or a cluster's variables would start a job of ranks
        )
        with _interruptible(), torch.inference_mode(False), torch.enable_grad():
            trainer.fit(module.train(), loader)
        self._backbone.to(self._device)  # Lightning has moved it to the CPU


@dataclass
class _EvenBatches:
    """Shuffled, and with no small last batch, whose step would be as long as any other."""

    n_rows: int
    n_batches: int

    def __len__(self) -> int:
        return self.n_batches

    def __iter__(self) -> Iterator[list[int]]:
        return (own.tolist() for own in torch.randperm(self.n_rows).tensor_split(self.n_batches))


class _AnyDevice(CPUAccelerator):
    """Takes whatever device torch does. Lightning's own would also make it the current one."""

    def setup_device(self, device: torch.device) -> None:
        pass


class _Progress(Callback):
    def __init__(self, bar: tqdm) -> None:
        self._bar = bar

    def on_train_batch_end(self, *_: object) -> None:
        self._bar.update()


def _seed(device: torch.device, seed: int) -> None:
    """``torch.manual_seed`` would also seed the GPUs that take no part."""
    torch.default_generator.manual_seed(seed)
    maker: Any = getattr(torch, device.type, None)
    if hasattr(maker, "set_rng_state"):
        maker.set_rng_state(torch.Generator(device).manual_seed(seed).get_state(), device)


@contextmanager
def _quietly() -> Iterator[None]:
    """Without Lightning's notices, and its advice on loaders that the user never made."""
    earlier = logging.root.manager.disable
    logging.disable(max(earlier, logging.INFO))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            yield
    finally:
        logging.disable(earlier)


@contextmanager
def _interruptible() -> Iterator[None]:
    """At Ctrl-C, Lightning ignores that key from then on, and ends the process."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SystemExit as stop:
        if isinstance(stop.__context__, KeyboardInterrupt):
            raise stop.__context__ from None
        raise
    finally:
        if signal.getsignal(signal.SIGINT) is not handler:
            signal.signal(signal.SIGINT, handler)
