"""Stratified k-fold cross-validation of a Lightning module over a grid of settings."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule, Trainer
from numpy.typing import ArrayLike
from sklearn.model_selection import ParameterGrid, StratifiedGroupKFold, StratifiedKFold
from torch.utils.data import DataLoader, Subset, default_collate

from rsvm_torch.lightning.fold_keys import (
    batch_key,
    data_key,
    describe,
    module_key,
    split_key,
    version_1_key,
)
from rsvm_torch.lightning.module import ConicSVMModule
from rsvm_torch.lightning.unpacking import Batch, checked_target, unpack
from rsvm_torch.nn.targets import likeliest
from rsvm_torch.support.checks import require_choice, require_count
from rsvm_torch.support.journal import Journal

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
        best_module: a module with that setting, trained on all the data.
    """

    results: list[dict[str, Any]]
    best_params: dict[str, Any]
    best_score: float
    best_module: Any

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
    batch_size: int = 128,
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
        dataset: an indexable dataset, of any samples whose batches the module can unpack.
        grid: such as ``{"kappa": [0.05, 0.2], "lr": [1e-3]}``, or a list of such dictionaries.
        cv: the number of stratified folds.
        batch_size: for training and validation.
        monitor: the logged validation metric that scores a fold after its last epoch.
        mode: whether its ``"max"`` or its ``"min"`` is best.
        directory: finished folds are recorded here, and a second call skips them.
        random_state: seeds the folds, the weights and the shuffling.
        collate_fn: makes a batch from a list of samples, as for a ``DataLoader``.
        groups: a group for each sample, such as its patient. No group is split between folds.
        trainer_options: passed to each ``Trainer``. The default is ten epochs on one device.
    """
    require_count("cv", cv, least=2)
    require_count("batch_size", batch_size)
    require_choice("mode", mode, ("max", "min"))
    settings, options = list(ParameterGrid(grid)), TRAINER_DEFAULTS | trainer_options
    if not settings:
        raise ValueError(f"grid must hold at least one setting; got {grid!r}.")
    hashes = []
    with torch.random.fork_rng(devices=[]):  # a bad setting fails now, not hours in
        for setting in settings:
            module = make_module(**setting)
            hashes.append((module_key(module), version_1_key(module)))
    collate = collate_fn or default_collate
    targets = np.array([_target(module, collate([dataset[i]])) for i in range(len(dataset))])
    folds = _split(targets, groups, cv, random_state)

    fold_options: list[object] = [cv, random_state, batch_size, monitor]
    if groups is not None:  # only if given, so that the folds of earlier releases are found
        fold_options.append(split_key(folds))
    if collate_fn is not None:
        fold_options.append(batch_key(collate_fn, dataset))
    decisive = sorted(item for item in options.items() if item[0] not in TRAINER_OBSERVERS)
    run = {
        "data": data_key(module, dataset.__getitem__, targets),
        "folds": describe(tuple(fold_options)),
        "trainer options": describe(decisive),
    }
    journal = Journal(None if directory is None else Path(directory) / "folds.json", run)
    loader: Any = partial(DataLoader, batch_size=batch_size, collate_fn=collate)

    def train(setting: dict[str, Any], rows: Any, held_out: Any, seed: int) -> tuple[Any, Trainer]:
        with torch.random.fork_rng(range(torch.cuda.device_count())):
            torch.manual_seed(seed)
            module = copy.deepcopy(make_module(**setting))  # in case it reuses one backbone
            loaders = [loader(Subset(dataset, rows), shuffle=True)]
            if held_out is not None:
                loaders.append(loader(Subset(dataset, held_out)))
            trainer = _new_trainer(options, validating=held_out is not None)
            trainer.fit(module, *loaders)
            if held_out is not None:
                trainer.validate(module, loaders[1], verbose=False)
        return module, trainer

    results = []
    for setting, names in zip(settings, hashes, strict=True):
        scores = []
        for k, (rows, held_out) in enumerate(folds):
            key, old_key = (f"{describe(setting)} {name} fold {k}" for name in names)
            if old_key in journal.results:
                journal.results[key] = journal.results.pop(old_key)
            if key not in journal.results:
                trainer = train(setting, rows.tolist(), held_out.tolist(), random_state + k)[1]
                require_choice("monitor", monitor, list(trainer.callback_metrics))
                journal.record(key, float(trainer.callback_metrics[monitor]))
            scores.append(journal.results[key])
        summary = {"mean_score": float(np.mean(scores)), "std_score": float(np.std(scores))}
        results.append({**setting, "fold_scores": scores, **summary})

    means = [row["mean_score"] for row in results]
    best = int(np.nanargmax(means) if mode == "max" else np.nanargmin(means))
    module = train(settings[best], range(len(targets)), None, random_state + cv)[0]
    return CrossValidation(results, settings[best], results[best]["mean_score"], module)


def _split(
    targets: np.ndarray, groups: ArrayLike | None, cv: int, random_state: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each fold's training rows and held-out rows."""
    if groups is None:
        splitter = StratifiedKFold(cv, shuffle=True, random_state=random_state)
        return list(splitter.split(targets, targets))
    groups = np.asarray(groups)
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


def _new_trainer(options: dict[str, Any], validating: bool) -> Trainer:
    """Without validation data, callbacks that watch a validation metric are left out."""
    callbacks = copy.deepcopy(options.get("callbacks") or [])
    callbacks = callbacks if isinstance(callbacks, list) else [callbacks]
    if not validating:
        callbacks = [c for c in callbacks if not str(getattr(c, "monitor", "")).startswith("val")]
        options = options | {"limit_val_batches": 0}
    options = options | {"callbacks": callbacks}
    return Trainer(**options)


def _target(module: LightningModule, batch: Batch) -> int:
    """The class in a batch of one sample, found as the module finds it."""
    found = (
        module.unpack_batch(batch) if isinstance(module, ConicSVMModule) else unpack(batch, module)
    )
    return int(likeliest(checked_target(found[1], batch)))
