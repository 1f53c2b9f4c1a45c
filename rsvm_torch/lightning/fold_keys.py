"""What tells one cross-validation run, and one of its settings, from another on disk.

A setting's key covers only what the user chose: their own submodules, and the arguments that differ
from their defaults. So a release may add arguments or rearrange its own modules, and stored folds
are still found.
"""

import hashlib
import inspect
import random
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import joblib
import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor
from torch.utils._pytree import tree_map_only
from torchmetrics import MetricCollection

from rsvm_torch.lightning.modes import remember_random
from rsvm_torch.lightning.module import ConicSVMModule
from rsvm_torch.lightning.unpacking import Batch
from rsvm_torch.nn.head import ConicSVMHead
from rsvm_torch.nn.loss import ConicLoss

SAMPLED_ROWS = 16
STOPPING_RULE = ("monitor", "mode", "patience", "min_delta", "stopping_threshold")
RANDOMNESS_TRIALS = 20  # a collate_fn may augment only some of its batches


def describe(value: object) -> str:
    """A ``repr`` that is the same in the next process."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def data_key(module: LightningModule, read: Callable[[int], Batch], targets: np.ndarray) -> str:
    """A hash of all the targets, and of a few inputs if reading them twice gives the same."""
    usual = _unpacks_as_usual(module)

    def sample() -> str:
        samples = map(read, _sampled_rows(len(targets)))
        inputs = [row[0] if usual and isinstance(row, tuple | list) else row for row in samples]
        return joblib.hash(tree_map_only(Tensor, Tensor.tolist, inputs))

    inputs = sample()
    return joblib.hash((targets, inputs if inputs == sample() else None))


def rows_key(module: LightningModule, dataset: Any) -> str:
    """A hash of every sample, read with fixed seeds so that an augmentation repeats itself.

    A dataset that draws from a generator of its own has none.
    """
    usual = _unpacks_as_usual(module)

    def all_rows() -> str:
        random.seed(0)
        np.random.seed(0)
        torch.default_generator.manual_seed(0)
        digest = hashlib.sha256()
        for row in range(len(dataset)):
            sample = dataset[row]
            used = sample[:2] if usual and isinstance(sample, tuple | list) else sample
            digest.update(joblib.hash(_plain(used)).encode())
        return digest.hexdigest()[:32]

    restore_random = remember_random(torch.device("cpu"))
    try:
        first = all_rows()
        return first if all_rows() == first else "random"
    finally:
        restore_random()


def stopping_key(callbacks: Iterable[object]) -> str:
    """The rules of these callbacks, which may end a fold early."""
    return describe([[getattr(own, name, None) for name in STOPPING_RULE] for own in callbacks])


def split_key(folds: list[tuple[np.ndarray, np.ndarray]]) -> str:
    """A hash of the rows that each fold holds out."""
    return joblib.hash([held_out.tolist() for _, held_out in folds])


def batch_key(collate_fn: Callable[[list[Any]], Batch], dataset: Any) -> str:
    """A hash of one batch, or the name of the function if its batches are random."""

    def batch() -> str:
        samples = [dataset[row] for row in _sampled_rows(len(dataset))]
        return joblib.hash(_plain(collate_fn(samples)))

    first = batch()
    if all(batch() == first for _ in range(RANDOMNESS_TRIALS)):
        return first
    return getattr(collate_fn, "__qualname__", type(collate_fn).__qualname__)


def module_key(module: LightningModule) -> str:
    """A hash of the module's class, its user's submodules and the arguments that were chosen."""
    defaults = default_arguments(module)
    chosen = {k: v for k, v in module.hparams.items() if not _is_default(k, v, defaults)}
    chosen |= {k: v for k in ("make_optimizer", "make_scheduler") if (v := vars(module).get(k))}
    children = [
        (name, child)
        for name, child in module.named_children()
        if not (defaults and isinstance(child, ConicSVMHead | ConicLoss | MetricCollection))
    ]
    text = describe((type(module).__name__, children, sorted(chosen.items())))
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _unpacks_as_usual(module: LightningModule) -> bool:
    return getattr(type(module), "unpack_batch", None) in (None, ConicSVMModule.unpack_batch)


def _sampled_rows(n_rows: int) -> range:
    return range(0, n_rows, n_rows // SAMPLED_ROWS + 1)


def _plain(value: object) -> object:
    """Without tensors, whose pickles differ from one process to the next."""
    if isinstance(value, Tensor):
        return value.detach().cpu().double().numpy()
    if isinstance(value, Mapping):  # such as a tokeniser's output, which torch does not look into
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(entry) for entry in value]
    return value


def default_arguments(module: LightningModule) -> dict[str, object]:
    """Those of ``ConicSVMModule``, if it is one."""
    if not isinstance(module, ConicSVMModule):
        return {}
    parameters = inspect.signature(ConicSVMModule).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


def _is_default(name: str, value: object, defaults: dict[str, object]) -> bool:
    return name in defaults and describe(value) == describe(defaults[name])
