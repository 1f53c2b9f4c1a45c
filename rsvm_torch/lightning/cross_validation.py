"""Stratified k-fold cross-validation of a Lightning module over a grid of settings."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule
from numpy.typing import ArrayLike
from sklearn.model_selection import ParameterGrid, StratifiedGroupKFold, StratifiedKFold
from torch.utils.data import default_collate

from rsvm_torch.lightning.fold_data import fold_data
from rsvm_torch.lightning.fold_keys import (
    batch_key,
    data_key,
    default_arguments,
    describe,
    module_key,
    rows_key,
    split_key,
    stopping_key,
)
from rsvm_torch.lightning.fold_records import FoldArrays, FoldScores
from rsvm_torch.lightning.internals import epochs_so_far
from rsvm_torch.lightning.trainings import Trainings
from rsvm_torch.lightning.unpacking import Batch, checked_target, unpacked_by
from rsvm_torch.migrations import folds as migrations
from rsvm_torch.nn.targets import likeliest
from rsvm_torch.support.checks import require_choice, require_count
from rsvm_torch.support.devices import on_host

TRAINER_DEFAULTS = {
    "max_epochs": 10,
    "devices": 1,
    "logger": False,
    "enable_checkpointing": False,
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
}
TRAINER_OBSERVERS = ("callbacks", "logger", "enable_progress_bar")  # may change on a resumed run
MISSING_VALUES = ("None", "nan", "<NA>", "NaT")  # as Python, NumPy and pandas print them


@dataclass(frozen=True)
class CrossValidation:
    """What ``cross_validate`` found.

    Attributes:
        results: a row for each setting, with its values, ``fold_scores``, ``mean_score`` and
            ``std_score``. ``pandas.DataFrame(results)`` makes a table, and so does ``print``.
        best_params: the setting with the best mean score.
        best_score: that score.
        best_module: a module with that setting, trained on all the data. If its folds stopped
            early, it trains for the median of their lengths.
        probabilities: ``(n, n_classes)`` each sample's class probabilities at that setting, from
            the fold that held it out. If ``directory`` has a fold's score but not these, reading
            them trains that fold again.
    """

    results: list[dict[str, Any]]
    best_params: dict[str, Any]
    best_score: float
    best_module: Any

    @property
    def probabilities(self) -> np.ndarray:
        found = vars(self).get("_probabilities")
        if found is None:
            raise AttributeError("This result has no probabilities: call cross_validate again.")
        return found() if callable(found) else found

    def __getstate__(self) -> dict[str, Any]:
        """What would train the folds again cannot be pickled."""
        return {k: v for k, v in vars(self).items() if k != "_probabilities" or not callable(v)}

    def __str__(self) -> str:
        lines = []
        for row in self.results:
            setting = ", ".join(f"{name}={value}" for name, value in list(row.items())[:-3])
            lines.append(f"{row['mean_score']:.4f} ± {row['std_score']:.4f}  {setting}")
        return "\n".join(lines)


def cross_validate(
    make_module: Callable[..., LightningModule],
    dataset: Any,
    grid: Any,
    *,
    cv: int = 5,
    batch_size: int | None = None,
    monitor: str = "val_acc",
    mode: str = "max",
    directory: str | PathLike[str] | None = None,
    random_state: int = 0,
    collate_fn: Callable[[list[Any]], Batch] | None = None,
    groups: ArrayLike | None = None,
    **trainer_options: Any,
) -> CrossValidation:
    """Score each setting of ``grid`` on ``cv`` folds, then train the best on all of ``dataset``.

    Every fold gets new weights, a new optimiser, a new ``Trainer`` and its own copy of the
    callbacks.

    Args:
        make_module: builds a ``ConicSVMModule`` from one setting's keyword arguments.
        dataset: an indexable dataset, of any samples whose batches the module can unpack. Or a
            ``LightningDataModule``, whose training loader has one; its other loaders are not used.
        grid: such as ``{"kappa": [0.05, 0.2], "lr": [1e-3]}``, or a list of such dictionaries.
        cv: the number of stratified folds.
        batch_size: for training and validation. The default is the datamodule's, or 128.
        monitor: the logged validation metric that scores a fold after its last epoch.
        mode: whether its ``"max"`` or its ``"min"`` is best.
        directory: finished folds are recorded here, and a second call skips them.
        random_state: seeds the folds, the weights and the shuffling.
        collate_fn: makes a batch from a list of samples, as for a ``DataLoader``. The default is
            the datamodule's.
        groups: a group for each sample, such as its patient. No group is split between folds.
        trainer_options: passed to each ``Trainer``. The default is ten epochs on one device.
    """
    require_count("cv", cv, least=2)
    if batch_size is not None:
        require_count("batch_size", batch_size)
    require_choice("mode", mode, ("max", "min"))
    settings = list(ParameterGrid(grid))
    options = TRAINER_DEFAULTS | trainer_options
    if not settings:
        raise ValueError(f"grid must hold at least one setting; got {grid!r}.")
    names = []
    renamed = {}
    with torch.random.fork_rng([], device_type="cpu"):  # a bad setting fails now, not hours in
        for setting in settings:
            module = make_module(**setting)
            names.append(f"{describe(setting)} {module_key(module)}")
            first_hash = migrations.first_hash(module, default_arguments(module))
            renamed[f"{describe(setting)} {first_hash}"] = names[-1]
    data = fold_data(dataset, batch_size, collate_fn)
    dataset, collate = data.dataset, data.collate_fn
    targets = np.array([_target(module, collate([dataset[i]])) for i in range(len(dataset))])
    folds = _split(targets, groups, cv, random_state)

    fold_options: list[object] = [cv, random_state, data.batch_size, monitor]
    if groups is not None:
        fold_options.append(split_key(folds))
    if collate_fn is not None or collate is not default_collate:
        fold_options.append(batch_key(collate, dataset))
    decisive = sorted(item for item in options.items() if item[0] not in TRAINER_OBSERVERS)
    run = {
        "data": data_key(module, dataset.__getitem__, targets),
        "folds": describe(tuple(fold_options)),
        "trainer options": describe(decisive),
    }
    folder = None if directory is None else Path(directory)
    trainings = Trainings(make_module, data, folds, options, random_state)
    details = {}
    if folder is not None:
        details = {"rows": rows_key(module, dataset), "stopping": stopping_key(trainings.stoppers)}
    journal = FoldScores(folder and folder / "folds.json", run | details, renamed)
    stored = FoldArrays(folder and folder / "probabilities", run)
    lengths = FoldArrays(folder and folder / "epochs", run)

    results = []
    keys = []
    for setting, name in zip(settings, names, strict=True):
        keys.append([f"{name} fold {k}" for k in range(cv)])
        for k, key in enumerate(keys[-1]):
            if key not in journal.results:
                module, trainer = trainings.fold(setting, k)
                require_choice("monitor", monitor, list(trainer.callback_metrics))
                score = float(trainer.callback_metrics[monitor])
                # A module need not give logits. The error is raised to whoever asks for them.
                with suppress(Exception):
                    stored.put(key, trainings.held_out_probabilities(module, trainer, k))
                if trainings.stoppers:
                    lengths.put(key, np.array(epochs_so_far(trainer)))
                journal.record(key, score)
        scores = [journal.results[key] for key in keys[-1]]
        summary = {"mean_score": float(np.mean(scores)), "std_score": float(np.std(scores))}
        results.append({**setting, "fold_scores": scores, **summary})

    means = [row["mean_score"] for row in results]
    best = int(np.nanargmax(means) if mode == "max" else np.nanargmin(means))
    epochs = _usual_length(trainings, settings[best], keys[best], lengths)
    module = trainings.whole(settings[best], epochs)
    found = CrossValidation(results, settings[best], results[best]["mean_score"], module)
    gather = cache(partial(_out_of_fold, trainings, settings[best], keys[best], stored))
    is_complete = all(stored.get(key) is not None for key in keys[best])
    vars(found)["_probabilities"] = gather() if is_complete else gather
    return found


def _usual_length(
    trainings: Trainings, setting: dict[str, Any], keys: list[str], lengths: FoldArrays
) -> float | None:
    """The median of the folds' epochs, if they can stop early. Lost ones are trained again."""
    if not trainings.stoppers:
        return None
    found = []
    for k, key in enumerate(keys):
        if (epochs := lengths.get(key)) is None:
            epochs = np.array(epochs_so_far(trainings.fold(setting, k)[1]))
            lengths.put(key, epochs)
        found.append(epochs)
    return float(np.median(found))


def _out_of_fold(
    trainings: Trainings, setting: dict[str, Any], keys: list[str], stored: FoldArrays
) -> np.ndarray:
    parts = []
    for k, key in enumerate(keys):
        if (part := stored.get(key)) is None:
            part = trainings.held_out_probabilities(*trainings.fold(setting, k), k)
            stored.put(key, part)
        parts.append(part)
    rows = np.concatenate([held_out for _, held_out in trainings.folds])
    return np.concatenate(parts)[rows.argsort()]


def _split(
    targets: np.ndarray, groups: ArrayLike | None, cv: int, random_state: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each fold's training rows and held-out rows."""
    if groups is None:
        splitter = StratifiedKFold(cv, shuffle=True, random_state=random_state)
        return list(splitter.split(targets, targets))
    groups = np.asarray(on_host(groups))
    if groups.shape != targets.shape:
        raise ValueError(
            f"groups must have one entry for each of the {len(targets)} samples; "
            f"got the shape {groups.shape}."
        )
    for row, group in enumerate(groups.tolist()):
        if not isinstance(group, str | bytes) and str(group) in MISSING_VALUES:
            raise ValueError(f"Every sample needs a group, but groups[{row}] is {group}.")
    if len(set(groups.tolist())) < cv:
        raise ValueError(f"cv={cv} needs at least {cv} groups; got {len(set(groups.tolist()))}.")
    splitter = StratifiedGroupKFold(cv, shuffle=True, random_state=random_state)
    return list(splitter.split(targets, targets, groups))


def _target(module: LightningModule, batch: Batch) -> int:
    """The class in a batch of one sample, found as the module finds it."""
    return int(likeliest(checked_target(unpacked_by(module, batch)[1], batch)))
