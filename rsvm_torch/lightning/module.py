"""A backbone and a ``ConicSVMHead`` as a ``LightningModule``."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule
from lightning.pytorch.trainer.states import TrainerFn
from torch import Tensor, nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler, ReduceLROnPlateau
from torchmetrics import MetricCollection
from torchmetrics.classification import MulticlassAccuracy, MulticlassF1Score

from rsvm_torch.checks import require_choice, require_count, require_positive
from rsvm_torch.lightning.ranks import even_out_batches
from rsvm_torch.lightning.training_features import training_features
from rsvm_torch.nn.head import ConicSVMHead
from rsvm_torch.nn.loss import ConicLoss

VERSION_KEY, VERSION = "rsvm_torch_version", 1
EVALUATION_WIDTH = (
    2.0  # fixed, so that val_loss can be compared across epochs; it is then in [0, 1]
)


class ConicSVMModule(LightningModule):
    """Train ``backbone`` on batches of ``(inputs, target)``.

    The head is refitted on the training features before each validation, before each checkpoint and
    at the end. It logs ``train_loss``, ``solver_gap``, ``suspect_share``, and ``loss``, ``acc`` and
    ``f1`` with the prefixes ``val_`` and ``test_``. A checkpoint holds no code, so pass
    ``backbone`` (and any ``optimizer`` or ``scheduler``) again to ``load_from_checkpoint``.

    Args:
        backbone: maps a batch of inputs to ``(n, in_features)``.
        in_features: the backbone's output size.
        n_classes: at least two.
        lam: the head's penalty.
        kappa: or its budget.
        solver: ``"auto"`` (native) or ``"cvxpylayers"``.
        differentiate: see ``ConicSVMHead``.
        lr: replaces the optimiser's learning rate.
        optimizer: makes an optimiser from parameters. The default is Adam.
        scheduler: makes a scheduler from the optimiser. ``ReduceLROnPlateau`` follows ``val_loss``.
        scheduler_interval: ``"epoch"`` or ``"step"``.
        refit_rows: a refit stops reading the training data after this many rows.
    """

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
    ) -> None:
        super().__init__()
        require_choice("scheduler_interval", scheduler_interval, ("epoch", "step"))
        require_count("refit_rows", refit_rows)
        if lr is not None:
            require_positive("lr", lr)
        self.save_hyperparameters(ignore=["backbone", "optimizer", "scheduler"])
        for name, value in self.hparams.items():
            if isinstance(value, np.generic):  # which weights_only=True would refuse to load
                self.hparams[name] = value.item()

        self.backbone, self.make_optimizer, self.make_scheduler = backbone, optimizer, scheduler
        self.head = ConicSVMHead(
            in_features, n_classes, lam=lam, kappa=kappa, solver=solver, differentiate=differentiate
        )
        self.evaluation_loss = ConicLoss(width=EVALUATION_WIDTH)
        metrics = MetricCollection(
            {
                "acc": MulticlassAccuracy(int(n_classes), average="micro"),
                "f1": MulticlassF1Score(int(n_classes), average="macro"),
            }
        )
        self.val_metrics, self.test_metrics = metrics.clone("val_"), metrics.clone("test_")
        self._stale = False

    def forward(self, inputs: Any) -> Tensor:
        """``(n, n_classes)`` logits."""
        return self.head(self.backbone(inputs))

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        inputs, target = batch
        loss = self.head.loss(self.backbone(inputs), target)
        self._stale = True
        logged: dict[str, Any] = {
            "solver_gap": self.head.gap,
            "suspect_share": self.head.suspect_share,
        }
        self.log_dict({"train_loss": loss, **logged}, batch_size=len(target))
        return loss

    def validation_step(self, batch: Any, batch_idx: int) -> None:
        self._evaluate(batch, "val_loss", self.val_metrics)

    def test_step(self, batch: Any, batch_idx: int) -> None:
        self._evaluate(batch, "test_loss", self.test_metrics)

    def predict_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> Tensor:
        """The predicted classes, for inputs with or without targets."""
        return self(batch[0] if isinstance(batch, tuple | list) else batch).argmax(-1)

    def configure_optimizers(self) -> Any:
        parameters = list(self.parameters())
        if not any(parameter.requires_grad for parameter in parameters):
            raise ValueError("The backbone has nothing to train. For fixed features, use head.fit.")
        optimizer = (self.make_optimizer or torch.optim.Adam)(parameters)
        if self.hparams["lr"] is not None:
            for group in optimizer.param_groups:
                group["lr"] = self.hparams["lr"]
        if self.make_scheduler is None:
            return optimizer
        schedule = {
            "scheduler": self.make_scheduler(optimizer),
            "interval": self.hparams["scheduler_interval"],
            "monitor": "val_loss",
            "strict": False,
        }
        return {"optimizer": optimizer, "lr_scheduler": schedule}

    def on_train_start(self) -> None:
        even_out_batches(self.trainer)

    def on_train_epoch_start(self) -> None:
        even_out_batches(self.trainer)  # again, since the loaders may have been reloaded

    def on_validation_start(self) -> None:
        self._refit()

    def on_train_end(self) -> None:
        self._refit()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._refit()
        checkpoint["state_dict"].update(self.head.state_dict(prefix="head."))
        checkpoint[VERSION_KEY] = VERSION

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if checkpoint.get(VERSION_KEY, 0) > VERSION:
            raise ValueError(
                f"The checkpoint has format version {checkpoint[VERSION_KEY]}, and this release "
                f"reads up to {VERSION}. Upgrade rsvm-torch."
            )

    def _evaluate(self, batch: Any, loss_name: str, metrics: MetricCollection) -> None:
        inputs, target = batch
        logits = self(inputs)
        self.log(
            loss_name, self.evaluation_loss(logits, target), batch_size=len(target), sync_dist=True
        )
        metrics.update(logits, target)
        self.log_dict(metrics, batch_size=len(target))

    def _refit(self) -> None:
        """Every rank solves the same problem, and then takes rank 0's result to the last bit."""
        fitting = self.trainer.state.fn == TrainerFn.FITTING and not self.trainer.state.finished
        if fitting and (self._stale or not self.head.fitted):
            self.head.fit(
                *training_features(self.trainer, self.backbone, self.hparams["refit_rows"])
            )
            state = {name: value.cpu() for name, value in self.head.state_dict().items()}
            self.head.load_state_dict(self.trainer.strategy.broadcast(state))
            self._stale = False
