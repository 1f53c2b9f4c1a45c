"""Stratified k-fold cross-validation of a Lightning module over a grid of settings."""

import copy
import re
from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import torch
from lightning.pytorch import LightningModule, Trainer
from sklearn.model_selection import ParameterGrid, StratifiedKFold
from torch.utils.data import DataLoader, Subset

from rsvm_torch.checks import require_choice, require_count
from rsvm_torch.lightning.journal import Journal

TRAINER_DEFAULTS = {
    "max_epochs": 10,
    "devices": 1,
    "logger": False,
    "enable_checkpointing": False,
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
}
TRAINER_OBSERVERS = ("callbacks", "logger", "enable_progress_bar")  # may change on a resumed run
SAMPLED_ROWS = 16  # whose inputs identify a dataset that does no random augmentation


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
    **trainer_options: Any,
) -> CrossValidation:
    """Score each setting of ``grid`` on ``cv`` folds, then train the best on all of ``dataset``.

    Every fold gets new weights, a new optimiser, a new ``Trainer`` and its own copy of the
    callbacks.

    Args:
        make_module: builds a ``ConicSVMModule`` from one setting's keyword arguments.
        dataset: an indexable dataset of ``(input, target)``.
        grid: such as ``{"kappa": [0.05, 0.2], "lr": [1e-3]}``, or a list of such dictionaries.
        cv: the number of stratified folds.
        batch_size: for training and validation.
        monitor: the logged validation metric that scores a fold after its last epoch.
        mode: whether its ``"max"`` or its ``"min"`` is best.
        directory: finished folds are recorded here, and a second call skips them.
        random_state: seeds the folds, the weights and the shuffling.
        trainer_options: passed to each ``Trainer``. The default is ten epochs on one device.
    """
    require_count("cv", cv, least=2)
    require_count("batch_size", batch_size)
    require_choice("mode", mode, ("max", "min"))
    settings, options = list(ParameterGrid(grid)), TRAINER_DEFAULTS | trainer_options
    targets = np.array([int(dataset[i][1]) for i in range(len(dataset))])
    folds = list(
        StratifiedKFold(cv, shuffle=True, random_state=random_state).split(targets, targets)
    )
    with torch.random.fork_rng(devices=[]):  # a bad setting fails now, not hours in
        modules = [
            _describe((module := make_module(**setting), module.hparams)) for setting in settings
        ]

    run = {
        "data": _identify(dataset, targets),
        "folds": _describe((cv, random_state, batch_size, monitor)),
        "trainer options": _describe(
            sorted(i for i in options.items() if i[0] not in TRAINER_OBSERVERS)
        ),
    }
    journal = Journal(None if directory is None else Path(directory) / "folds.json", run)

    def train(setting: dict[str, Any], rows: Any, held_out: Any, seed: int) -> tuple[Any, Trainer]:
        with torch.random.fork_rng(range(torch.cuda.device_count())):
            torch.manual_seed(seed)
            module = copy.deepcopy(make_module(**setting))  # in case it reuses one backbone
            loaders: list[Any] = [DataLoader(Subset(dataset, rows), batch_size, shuffle=True)]
            if held_out is not None:
                loaders.append(DataLoader(Subset(dataset, held_out), batch_size))
            trainer = _new_trainer(options, validating=held_out is not None)
            trainer.fit(module, *loaders)
            if held_out is not None:
                trainer.validate(module, loaders[1], verbose=False)
        return module, trainer

    results = []
    for setting, described in zip(settings, modules, strict=True):
        keys = [f"{_describe(setting)} {joblib.hash(described)} fold {k}" for k in range(cv)]
        for k, (rows, held_out) in enumerate(folds):
            if keys[k] not in journal.results:
                metrics = train(setting, rows.tolist(), held_out.tolist(), random_state + k)[
                    1
                ].callback_metrics
                require_choice("monitor", monitor, list(metrics))
                journal.record(keys[k], float(metrics[monitor]))
        scores = [journal.results[key] for key in keys]
        summary = {"mean_score": float(np.mean(scores)), "std_score": float(np.std(scores))}
        results.append({**setting, "fold_scores": scores, **summary})

    best = int(
        (np.nanargmax if mode == "max" else np.nanargmin)([row["mean_score"] for row in results])
    )
    module = train(settings[best], range(len(targets)), None, random_state + cv)[0]
    return CrossValidation(results, settings[best], results[best]["mean_score"], module)


def _new_trainer(options: dict[str, Any], validating: bool) -> Trainer:
    """Without validation data, callbacks that watch a validation metric are left out."""
    callbacks = copy.deepcopy(options.get("callbacks") or [])
    callbacks = callbacks if isinstance(callbacks, list) else [callbacks]
    if not validating:
        callbacks = [c for c in callbacks if not str(getattr(c, "monitor", "")).startswith("val")]
        options = options | {"limit_val_batches": 0}
    options = options | {"callbacks": callbacks}
    return Trainer(**options)


def _describe(value: Any) -> str:
    """A ``repr`` that is the same in the next process."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def _identify(dataset: Any, targets: np.ndarray) -> str:
    def sample() -> str:
        inputs = (dataset[i][0] for i in range(0, len(targets), len(targets) // SAMPLED_ROWS + 1))
        return joblib.hash([x.tolist() if isinstance(x, torch.Tensor) else x for x in inputs])

    inputs = sample()
    return joblib.hash((targets, inputs if inputs == sample() else None))
