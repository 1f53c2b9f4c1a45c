"""A backbone and a ``ConicSVMHead`` as a ``LightningModule``."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.optim import Adam, Optimizer
from torch.optim.lr_scheduler import LRScheduler, ReduceLROnPlateau
from torchmetrics import MetricCollection
from torchmetrics.classification import MulticlassAccuracy, MulticlassF1Score

from rsvm_torch.lightning import ranks
from rsvm_torch.lightning.exporting import is_one_argument, onnx_arguments
from rsvm_torch.lightning.internals import trainer_of
from rsvm_torch.lightning.modes import modes_of, restore_modes
from rsvm_torch.lightning.optimizers import (
    default_rate,
    follow_first_loader,
    rate_if_unchosen,
    require_usable_precision,
)
from rsvm_torch.lightning.preparation import (
    adopt_preparations,
    preparations,
    require_same_preparations,
)
from rsvm_torch.lightning.refit import HeadKeeper, Room
from rsvm_torch.lightning.unpacking import Batch, Inputs, features_of, labelled, unpack
from rsvm_torch.migrations import modules as migrations
from rsvm_torch.nn.class_weight import ClassWeight, check_class_weight
from rsvm_torch.nn.head import SOLVE_EVERY, ConicSVMHead
from rsvm_torch.nn.loss import ConicLoss
from rsvm_torch.nn.targets import likeliest
from rsvm_torch.support.checks import require_choice, require_count, require_positive

REFIT_BYTES = 2**29
VERSION_KEY, VERSION = "rsvm_torch_version", 5
PREPARATION_KEY = "rsvm_torch_input_settings"  # if the backbone has an Encoder
CODE_ARGUMENTS = ("backbone", "optimizer", "scheduler")
EVALUATION_WIDTH = 2.0  # fixed, so that val_loss is in [0, 1] and comparable across epochs


class ConicSVMModule(LightningModule):
    """Train ``backbone`` on batches of inputs and targets; ``unpack_batch`` lists their forms.

    The module keeps a sample of the rows that training sees. Whenever the backbone is validated,
    saved or left in memory, the head is first refitted on that sample, for those very weights. It
    logs ``train_loss``, ``solver_gap``, ``suspect_share``, and ``loss``, ``acc`` and ``f1`` with
    the prefixes ``val_`` and ``test_``. Rows whose target is -100 are ignored. A checkpoint holds
    no code, so pass ``backbone`` (and any ``optimizer`` or ``scheduler``) again to
    ``load_from_checkpoint``. One that ``LightningCLI`` wrote has their configuration.

    Args:
        backbone: maps a batch of inputs to ``(n, in_features)``.
        in_features: the backbone's output size.
        n_classes: at least two.
        lam: the head's penalty.
        kappa: or its budget.
        solver: ``"auto"`` (native) or ``"cvxpylayers"``.
        differentiate: see ``ConicSVMHead``.
        lr: replaces the optimiser's learning rate.
        optimizer: makes an optimiser from parameters. The default is Adam, at 1e-3. For a
            pretrained Hugging Face model it is at 5e-5, or at 2e-4 if most of that is frozen.
            So is an optimiser of Adam's kind that is given no rate.
        scheduler: makes a scheduler from the optimiser. ``ReduceLROnPlateau`` follows ``val_loss``.
        scheduler_interval: ``"epoch"`` or ``"step"``.
        refit_rows: the most rows in the sample, which is stratified by class.
        refit_bytes: the most memory that the sample takes in each process; 512 MiB. On a GPU,
            rows first collect in up to half as much of its memory, and at most 256 MiB.
        class_weight: see ``ConicSVMHead``. The logged metrics are not weighted.
        solve_every: see ``ConicSVMHead``.
    """

    __jit_ignored_attributes__ = ["evaluation_loss", "val_metrics", "test_metrics"]  # noqa: RUF012

    def __init__(
        self,
        backbone: nn.Module,
        in_features: int,
        n_classes: int,
        *,
        lam: float | None = None,
        kappa: float | None = None,
        solver: str = "auto",
        differentiate: bool = False,
        lr: float | None = None,
        optimizer: Callable[[Iterable], Optimizer] | None = None,
        scheduler: Callable[[Optimizer], LRScheduler | ReduceLROnPlateau] | None = None,
        scheduler_interval: str = "epoch",
        refit_rows: int = 100_000,
        refit_bytes: int = REFIT_BYTES,
        class_weight: ClassWeight = None,
        solve_every: int = SOLVE_EVERY,
    ) -> None:
        super().__init__()
        require_choice("scheduler_interval", scheduler_interval, ("epoch", "step"))
        require_count("refit_rows", refit_rows)
        require_count("refit_bytes", refit_bytes)
        if lr is not None:
            require_positive("lr", lr)
        self.save_hyperparameters(ignore=CODE_ARGUMENTS)
        if "_instantiator" in self.hparams:  # LightningCLI gives their configuration in their place
            self.save_hyperparameters()
            linked = [name for name in CODE_ARGUMENTS if callable(self.hparams.get(name))]
            self.save_hyperparameters(ignore=linked)
        for name, value in self.hparams.items():
            if isinstance(value, np.generic):  # which weights_only=True would refuse to load
                self.hparams[name] = value.item()
        passed: dict[str, object] = {"lr": lr, "scheduler_interval": scheduler_interval}
        passed |= {"refit_rows": refit_rows, "refit_bytes": refit_bytes}
        self._passed = {name: (value, self.hparams.get(name)) for name, value in passed.items()}

        self.backbone = backbone
        self.make_optimizer = optimizer
        self.make_scheduler = scheduler
        self.head = ConicSVMHead(
            in_features,
            n_classes,
            lam=lam,
            kappa=kappa,
            solver=solver,
            differentiate=differentiate,
            class_weight=class_weight,
            solve_every=solve_every,
        )
        # As plain numbers too, unless that entry is a subclass's own, or it has none.
        if class_weight is not None and self.hparams.get("class_weight") is class_weight:
            self.hparams["class_weight"] = check_class_weight(class_weight, n_classes)
        self.evaluation_loss = ConicLoss(width=EVALUATION_WIDTH)
        accuracy = MulticlassAccuracy(int(n_classes), average="micro")
        f1 = MulticlassF1Score(int(n_classes), average="macro")
        metrics = MetricCollection({"acc": accuracy, "f1": f1})
        self.val_metrics = metrics.clone("val_")
        self.test_metrics = metrics.clone("test_")
        self._start_afresh()

    def forward(self, inputs: Tensor) -> Tensor:
        """``(n, n_classes)`` logits. Outside TorchScript, ``inputs`` may be of any type."""
        if torch.jit.is_scripting():
            return self.head(self.backbone(inputs))
        return self.head(features_of(self.backbone, inputs))

    @torch.no_grad()
    def predict_proba(self, inputs: Inputs) -> Tensor:
        """``(n, n_classes)`` probabilities of the true label, computed in evaluation mode.

        They are calibrated on the first validation loader of ``Trainer.fit``, whose labels may be
        wrong at random. Without one, they rest on the training rows, and are rougher.
        """
        if self.head.fitted and self.head.stale:
            raise RuntimeError(
                "The head has trained since its last fit, so its probabilities are not calibrated. "
                "Ask for them in validation or after Trainer.fit, or call head.fit first."
            )
        modes = modes_of(self)
        try:
            logits = self.eval()(inputs)
        finally:
            restore_modes(modes)
        slope, doubt = self.head.calibration.to(logits.device)
        probabilities = (slope * logits.to(slope.dtype)).softmax(-1)
        return (1 - doubt) * probabilities + doubt / self.head.n_classes

    def unpack_batch(self, batch: Batch) -> tuple[Inputs, object]:
        """The backbone's inputs and the target, or ``None``. Override it for other batches.

        A tuple or list is ``(inputs, target, ...)``, and the rest is ignored. A dict has its target
        under ``target``, ``targets``, ``label``, ``labels`` or ``y``. Its inputs are the entries
        that name the arguments of the backbone's ``forward``; or else the one with a usual name,
        such as ``x`` or ``image``; or else all the other entries, as a dict if there are several.
        """
        return unpack(batch, self.backbone)

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        inputs, target = labelled(self, batch)
        stored = self._keeper.copy(inputs)
        return self._loss(features_of(self.backbone, inputs), target, stored)

    def validation_step(self, batch: Batch, batch_idx: int, dataloader_idx: int = 0) -> None:
        inputs, target = labelled(self, batch)
        self._score(self(inputs), target, "val_", self.val_metrics, dataloader_idx)

    def test_step(self, batch: Batch, batch_idx: int, dataloader_idx: int = 0) -> None:
        inputs, target = labelled(self, batch)
        self._score(self(inputs), target, "test_", self.test_metrics, dataloader_idx)

    def predict_step(self, batch: Batch, batch_idx: int, dataloader_idx: int = 0) -> Tensor:
        """The predicted classes, for inputs with or without targets."""
        inputs, target = self.unpack_batch(batch)
        if isinstance(batch, Mapping) and target is None:
            try:
                return self(inputs).argmax(-1)
            except (TypeError, LookupError, AttributeError):
                inputs = batch  # a backbone that trained on (dict, target) wants the whole dict
        return self(inputs).argmax(-1)

    def configure_optimizers(self) -> OptimizerLRScheduler:
        parameters = list(self.parameters())
        if not any(parameter.requires_grad for parameter in parameters):
            raise ValueError("The backbone has nothing to train. For fixed features, use head.fit.")
        make_optimizer = self.make_optimizer or partial(Adam, lr=default_rate(self.backbone))
        optimizer = make_optimizer(parameters)
        lr = self._setting("lr")
        if lr is None:
            lr = rate_if_unchosen(optimizer, make_optimizer, self.backbone)
        if lr is not None:
            for group in optimizer.param_groups:
                group["lr"] = lr
        if self.make_scheduler is None:
            return optimizer
        return {
            "optimizer": optimizer,
            "lr_scheduler": {
                "scheduler": self.make_scheduler(optimizer),
                "interval": self._setting("scheduler_interval"),
                "monitor": "val_loss",
                "strict": False,
            },
        }

    def to_onnx(self, file_path: Any = None, input_sample: Any = None, **options: Any) -> Any:
        """As Lightning's. It also takes the dict that an encoder's ``collate`` makes of some items.

        That file has the dict's entries as its inputs, for any batch size and text length.
        """
        sample = self.example_input_array if input_sample is None else input_sample
        if is_one_argument(sample, self.forward):
            input_sample, defaults = onnx_arguments(sample)
            options = defaults | options
        modes = modes_of(self)
        try:
            self.eval()
            return super().to_onnx(file_path, input_sample, **options)
        finally:
            restore_modes(modes)

    def on_train_start(self) -> None:
        require_usable_precision(self.trainer.optimizers)
        self._join_trainer()
        ranks.even_out_batches(self.trainer)

    def on_validation_model_eval(self) -> None:
        self._modes = modes_of(self.backbone)
        super().on_validation_model_eval()

    def on_validation_end(self) -> None:
        restore_modes(self._modes)  # Lightning only marks them, so an adapter stays merged

    def on_validation_start(self) -> None:
        self._join_trainer()
        self._keeper.prepare_validation(self)
        follow_first_loader(self.trainer)

    def on_test_start(self) -> None:
        self._keeper.update(self)

    def on_predict_start(self) -> None:
        self._keeper.update(self)

    def on_train_end(self) -> None:
        self._keeper.end_training(self)
        buffers = ranks.first_ranks_buffers(self.trainer, self, self.state_dict())
        for name, value in buffers.items():
            self.get_buffer(name).copy_(value)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[VERSION_KEY] = VERSION
        if settings := preparations(self.backbone):
            checkpoint[PREPARATION_KEY] = settings
        self._keeper.write_to(checkpoint, self)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if checkpoint.get(VERSION_KEY, 0) > VERSION:
            raise ValueError(
                f"The checkpoint has format version {checkpoint[VERSION_KEY]}, and this release "
                f"reads up to {VERSION}. Upgrade rsvm-torch."
            )
        saved = checkpoint.get(PREPARATION_KEY, {})
        adopt_preparations(saved, self.backbone)
        require_same_preparations(saved, self.backbone)
        self._keeper.read_from(checkpoint, self)

    def __getstate__(self) -> dict[str, object]:
        """Pickles and copies hold no training rows, and nothing that was left on a device."""
        return super().__getstate__() | {"_keeper": None, "_modes": {}, "_more_metrics": {}}

    def __setstate__(self, state: dict[str, object]) -> None:
        migrations.upgrade_lightning_module(state)
        super().__setstate__(state)
        self._start_afresh()

    def _setting(self, name: str) -> Any:
        """What ``__init__`` was passed, unless a tuner has since written to ``hparams``.

        The first value there may be a subclass's own argument of the same name.
        """
        passed, first = self._passed.get(name, (None, None))
        now = self.hparams.get(name)
        return passed if np.array_equal(np.asarray(now), np.asarray(first)) else now

    def _join_trainer(self) -> None:
        self._keeper.join(self, Room(self._setting("refit_rows"), self._setting("refit_bytes")))

    @torch.compiler.disable  # it can trace neither the solver nor the logging
    def _loss(self, features: Tensor, target: Tensor, stored: Any) -> Tensor:
        loss = self.head.loss(features, target)
        if trainer_of(self):  # in case a subclass's on_train_start does not call ours
            self._join_trainer()
        self._keeper.record(self, stored, features, target)
        gap = torch.full((), self.head.gap, device=loss.device)  # Lightning would copy a number
        logged = {"train_loss": loss, "suspect_share": self.head.suspects, "solver_gap": gap}
        self.log_dict(logged, batch_size=len(target))
        return loss

    @torch.compiler.disable
    def _score(
        self, logits: Tensor, target: Tensor, prefix: str, metrics: MetricCollection, loader: int
    ) -> None:
        (rows,) = torch.where(likeliest(target) != self.head.ignore_index)
        logits = logits[rows]
        target = target[rows]
        loss = self.evaluation_loss(logits, target) if len(target) else logits.new_zeros(())
        self.log(f"{prefix}loss", loss, batch_size=len(target), sync_dist=True)
        if loader == 0:
            self._keeper.validated(logits, likeliest(target))
        else:
            if (prefix, loader) not in self._more_metrics:
                self._more_metrics[prefix, loader] = metrics.clone()
                self._more_metrics[prefix, loader].reset()
            metrics = self._more_metrics[prefix, loader].to(self.device)
        if len(target):
            metrics.update(logits, likeliest(target))
        for name, metric in metrics.items(copy_state=False):
            self.log(name, metric, batch_size=len(target), metric_attribute=name)

    def _start_afresh(self) -> None:
        self._keeper = HeadKeeper()
        self._modes = {}  # the backbone's, from before a validation
        self._more_metrics: dict[tuple[str, int], MetricCollection] = {}  # after the first loader
