"""Fit the head for whichever weights the backbone has, on the rows that training saw."""

import copy
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from lightning.pytorch import Trainer
from torch import Tensor, nn

from rsvm_torch.labels.calibration import Calibration
from rsvm_torch.lightning import ranks
from rsvm_torch.lightning.internals import batch_numbers
from rsvm_torch.lightning.refit import replay
from rsvm_torch.lightning.refit.backlog import Backlog
from rsvm_torch.lightning.refit.calibrating import spread_of
from rsvm_torch.lightning.refit.replay import State, fingerprint, replaying
from rsvm_torch.lightning.refit.sample import LEAST_ROWS_PER_CLASS, Reservoir, Sample, least_rows
from rsvm_torch.lightning.refit.stored import StoredInputs
from rsvm_torch.linear.search.warm_start import QUICK
from rsvm_torch.nn.head import CLASSIFIER, ConicSVMHead

# Until the last epoch ends, a refit uses this share of an epoch's rows. A forward pass on all of
# them would alone add about a quarter to the backbone's work.
INTERIM_SHARE = 0.25
REMEMBERED = 2  # classifiers: for the trained weights and for their average
REFITTED = (*CLASSIFIER, "fitted", "stale")
SOLVING_DEVICES = ("cuda",)  # others lack float64, or would compile the solve's every shape


class Fitted(NamedTuple):
    """A classifier, and the typical range of its logits on the sample."""

    state: State
    spread: float = 1.0


class Refit:
    """The sample of one ``Trainer.fit``, and the classifiers that were last fitted on it.

    A *classifier* is the entries of the head's ``state_dict`` that ``head.fit`` changes.

    Attributes:
        counts: ``(n_classes,)`` the training rows behind the last classifier.
    """

    def __init__(self, sample: Sample, world_size: int, saved_counts: np.ndarray | None) -> None:
        self.sample = sample
        self.world_size = world_size
        self.counts = np.zeros_like(sample.current.counts) if saved_counts is None else saved_counts
        self._fitted: dict[tuple[int, int, int | None], Fitted] = {}
        self._last = Fitted({})
        self._validated: Calibration | None = None  # for logits whose spread is 1
        self._epoch = -1
        self._from_start = False
        self._batch = -1
        self._backlog = Backlog(sample)
        self._divisible: bool | None = None

    def has_batch(self, trainer: Trainer) -> bool:
        """Whether some of the current batch has been recorded."""
        return self._batch == batch_numbers(trainer)[0]

    def record(
        self,
        trainer: Trainer,
        backbone: nn.Module,
        inputs: StoredInputs | None,
        features: Tensor,
        target: Tensor,
    ) -> None:
        """Offer a batch, or a part of one."""
        self._batch, in_epoch = batch_numbers(trainer)
        if self._epoch != trainer.current_epoch:
            self._epoch = trainer.current_epoch
            self._from_start = in_epoch == 0
            self._backlog.hand_over()
            self.sample.start_epoch()
        if inputs:
            n = len(target)
            if self._divisible is None and inputs.has_rows(n):
                with replaying(trainer, backbone, {}):
                    self._divisible = replay.takes_any_rows(backbone, inputs, n, features.device)
            inputs = replace(inputs, divisible=bool(self._divisible) and inputs.has_rows(n))
        self._backlog.add(self._batch, inputs, features, target)
        if trainer.is_last_batch and self._from_start:
            self._backlog.hand_over()
            self.sample.end_epoch()

    def classifier(
        self, trainer: Trainer, backbone: nn.Module, head: ConicSVMHead, weights: State, ended: bool
    ) -> State:
        """The classifier for the backbone with ``weights`` in place of its own.

        It is empty where the head should stay as it is. Every rank must call this, and gets the
        same result to the last bit.
        """
        with torch.inference_mode(False):
            self._backlog.hand_over()
            own = {name: t for name, t in backbone.state_dict().items() if isinstance(t, Tensor)}
            state = {name: weights.get(name, tensor) for name, tensor in own.items()}
            state |= ranks.first_ranks_buffers(trainer, backbone, state)
            most_rows = None if ended else self._most_rows(trainer)
            key = fingerprint(state), self.sample.time, most_rows
            if not all(ranks.gather(trainer, key in self._fitted)):
                rows = self.sample.latest(most_rows)
                is_interim = ranks.from_first(trainer, most_rows is not None)
                found = self._fit(trainer, backbone, head, state, rows, is_interim)
                self._fitted = dict([*self._fitted.items(), (key, found)][-REMEMBERED:])
            self._last = self._fitted[key]
            return self._calibrated(self._last)

    def calibrate(self, found: Calibration) -> None:
        """Take what validation has ``found`` for the last classifier, also for the later ones."""
        if self._last.state:
            self._validated = found._replace(slope=found.slope * self._last.spread)

    def _calibrated(self, fitted: Fitted) -> State:
        if self._validated is None or not fitted.state:
            return fitted.state
        slope = self._validated.slope / fitted.spread
        calibration = fitted.state["calibration"].new_tensor([slope, self._validated.doubt])
        return {**fitted.state, "calibration": calibration}

    def _most_rows(self, trainer: Trainer) -> int | None:
        """A limit for this rank, if training will go on and the limit leaves rows out."""
        epochs_done = trainer.current_epoch + trainer.is_last_batch
        at_limit = trainer.global_step == trainer.max_steps or epochs_done == trainer.max_epochs
        goes_on = not (trainer.should_stop or at_limit)
        enough = 2 * least_rows(len(self.counts)) // self.world_size
        limit = max(enough, int(INTERIM_SHARE * self.sample.epoch_rows))
        return limit if goes_on and limit < self.sample.epoch_rows else None

    def _fit(
        self,
        trainer: Trainer,
        backbone: nn.Module,
        head: ConicSVMHead,
        state: State,
        rows: Reservoir,
        is_interim: bool,
    ) -> Fitted:
        by_rank = ranks.gather(trainer, rows.counts)
        counts = np.sum(by_rank, 0)
        if not counts.any():  # every row so far was ignored
            return Fitted({})
        partial = not self.sample.had_whole_epoch or len(by_rank) < self.world_size
        if ranks.from_first(trainer, partial and bool(head.fitted) and self._poorer(counts)):
            warnings.warn(
                f"The head was not refitted: the {counts.sum()} training rows at hand are too few, "
                "or lack a class. It only follows the training, until that has seen more.",
                stacklevel=2,
            )
            return Fitted({})
        own = _weighted_features(trainer, backbone, state, rows) if rows.parts else None
        shares = filter(None, ranks.gather(trainer, own))
        features, target, weight = map(torch.cat, zip(*shares, strict=True))
        fitted = copy.deepcopy(head).cpu()
        if is_interim:
            fitted.effort = QUICK
        device = trainer.lightning_module.device
        with torch.autocast("cpu", enabled=False):
            _fit_on(device, fitted, features, target, weight / weight.mean())
            spread = spread_of(fitted.forward(features))
        self.counts = counts
        classifier = {name: fitted.get_buffer(name) for name in REFITTED}
        return ranks.from_first(trainer, Fitted(classifier, spread))

    def _poorer(self, counts: np.ndarray) -> bool:
        """Whether these rows would give a worse classifier than the present one."""
        enough = min(self.counts.sum() / 2, LEAST_ROWS_PER_CLASS * len(counts))
        return bool(counts.sum() < enough or ((counts == 0) & (self.counts > 0)).any())


def _fit_on(
    device: torch.device, head: ConicSVMHead, features: Tensor, target: Tensor, weight: Tensor
) -> None:
    """The solve is much quicker on a GPU. But training may have left it no room for the sample."""
    if device.type in SOLVING_DEVICES:
        with suppress(torch.OutOfMemoryError):
            head.fit(features.to(device), target, weight)
            return
    head.fit(features, target, weight)


def _weighted_features(
    trainer: Trainer, backbone: nn.Module, state: State, rows: Reservoir
) -> tuple[Tensor, Tensor, Tensor]:
    """The sample's features and soft targets, and how many training rows each stands for."""
    target = np.concatenate([part.records["target"] for part in rows.parts])
    kept = sum(len(part) for part in rows.parts if part.inputs)
    device = trainer.lightning_module.device
    try:
        with replaying(trainer, backbone, state):
            features = replay.current_features(backbone, rows.parts, device)
    except Exception as error:
        if not trainer.interrupted:  # or else the backbone may be what ended the run
            error.add_note("This happened in the head's refit, on stored training inputs.")
            raise
        features = torch.cat([part.features for part in rows.parts])
        _warn_of_old_features(f"The backbone no longer runs ({error!r})")
    if kept < min(len(target), 2 * features.shape[1]):  # too few to correct the others by
        _warn_of_old_features(
            f"Only {kept} rows' inputs could be kept (raise refit_bytes, and use inputs that can "
            "be pickled)"
        )
    weight = rows.counts[target] / np.bincount(target)[target]
    probabilities = torch.cat([part.probabilities(len(rows.counts)) for part in rows.parts])
    return features, probabilities, torch.from_numpy(weight)


def _warn_of_old_features(cause: str) -> None:
    warnings.warn(
        f"{cause}, so the head is fitted on the features of past training steps. They lag behind "
        "the backbone, above all under weight averaging.",
        stacklevel=3,
    )
